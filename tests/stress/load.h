// Loads that both the tests and the benchmark of the limits apply.

#ifndef LOAD_H
#define LOAD_H

#include "support.h"

struct datagram {
    size_t length;
    uint8_t bytes[2100];
};

// Opens this many connections, both ends here, then talks on each and closes it.
void hold_connections(int count, const char *listener_key);
// The request that a client with this switch begins with.
struct datagram first_datagram(const char *client_key);
// Sends a request from a plain socket until the listener answers.
void begin_handshake(int from, const struct datagram *request, uint16_t port);

#endif
