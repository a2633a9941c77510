// Sends each argument as one message, and prints the replies. Its peer is server or epoll_server.
//
//     client 127.0.0.1 7000 hello world

#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

int main(int argc, char **argv) {
    if (argc < 4) {
        fprintf(stderr, "usage: %s HOST PORT MESSAGE...\n", argv[0]);
        return 2;
    }
    mocket_t *connection = mocket_new();
    // Without this, a connection waits out a silence of any length.
    check(mocket_set(connection, "SilenceTimeout", "60000"), "set");
    check(mocket_connect(connection, argv[1], (uint16_t)atoi(argv[2]), -1), "connect");

    for (int i = 3; i < argc; i++) {
        size_t length = strlen(argv[i]);
        if (length == 0) {
            continue;  // An empty message is never sent, so it would get no reply.
        }
        check(mocket_send(connection, argv[i], length, NULL), "send");

        void *reply;
        int received = (int)check(mocket_receive_alloc(connection, &reply, -1, NULL), "receive");
        printf("%.*s\n", received, (const char *)reply);
        free(reply);
    }

    mocket_free(connection);
    return 0;
}
