// Stands in for a static OpenSSL 1.0.2: it has the names that all versions share, none that came
// later, and it crashes if it is called in place of the system's.

#include <stdlib.h>

void own_openssl(void) {}

#ifdef LIBSSL
void SSL_CTX_new(void) { abort(); }
#else
void CRYPTO_malloc(void) { abort(); }
#endif
