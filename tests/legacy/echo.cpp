// A program that uses only what IHMC's library has, and knows nothing of keys.
// With no arguments it prints its port and echoes one message; with HOST PORT TEXT it sends one.

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "MessageSender.h"
#include "Mocket.h"
#include "ServerMocket.h"

static char buffer[1000];

static int serve() {
    ServerMocket server;
    printf("%d\n", server.listen(0, "127.0.0.1"));
    fflush(stdout);
    Mocket *mocket = server.accept();
    if (!mocket) return 1;
    const int size = mocket->receive(buffer, sizeof buffer);
    mocket->getSender(true, true).send(buffer, static_cast<uint32>(size));
    mocket->receive(buffer, sizeof buffer);
    delete mocket;
    return 0;
}

static int ask(const char *host, const char *port, const char *text) {
    Mocket mocket;
    const int result = mocket.connect(host, static_cast<uint16>(atoi(port)));
    if (result == 0) {
        mocket.getSender(true, true).send(text, static_cast<uint32>(strlen(text)));
        mocket.receive(buffer, sizeof buffer - 1);
    }
    printf("%d %d %s\n", result, mocket.isEncrypted(), buffer);
    return 0;
}

int main(int argc, char **argv) { return argc == 4 ? ask(argv[1], argv[2], argv[3]) : serve(); }
