// Sends every message back, to one client at a time. It stops after CLIENTS of them, if given.
//
//     server 127.0.0.1 7000

#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

static void echo(mocket_t *connection) {
    int64_t result;
    void *message;
    while ((result = mocket_receive_alloc(connection, &message, -1, NULL)) > 0) {
        result = mocket_send(connection, message, (size_t)result, NULL);
        free(message);
        if (result < 0) {
            break;
        }
    }
    printf("client gone: %s\n", mocket_strerror((int)result));
}

int main(int argc, char **argv) {
    if (argc < 3) {
        fprintf(stderr, "usage: %s HOST PORT [CLIENTS]\n", argv[0]);
        return 2;
    }
    int clients = argc > 3 ? atoi(argv[3]) : -1;
    setvbuf(stdout, NULL, _IOLBF, 0);

    mocket_server_t *server = mocket_server_new();
    // Without this, a client that vanished would be waited for without end.
    check(mocket_server_set(server, "SilenceTimeout", "60000"), "set");
    int port = mocket_server_listen(server, argv[1], (uint16_t)atoi(argv[2]));
    printf("listening on port %d\n", (int)check(port, "listen"));

    while (clients < 0 || clients-- > 0) {
        mocket_t *connection;
        check(mocket_server_accept(server, 0, -1, &connection), "accept");
        echo(connection);
        mocket_free(connection);
    }

    mocket_server_free(server);
    return 0;
}
