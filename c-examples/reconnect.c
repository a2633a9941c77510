// Sends each line of its input as a request, prints the reply, and outlives restarts of the server.
//
//     reconnect 127.0.0.1 7000
//
// An outage needs no code: the connection waits it out. But a restarted server has lost the
// connection, so the client makes a new one and asks again. The old server may have acted on the
// request already, so a request must be safe to repeat.

#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void fail(const char *what) {
    fprintf(stderr, "%s: %s\n", what, mocket_last_error());
    exit(1);
}

// A connection that has ended cannot connect again, so each one gets a new handle.
static mocket_t *connect_to(const char *host, uint16_t port) {
    mocket_t *connection = mocket_new();
    int result;
    do {
        result = mocket_connect(connection, host, port, -1);
    } while (result == MOCKET_ERROR_NO_ANSWER || result == MOCKET_ERROR_HANDSHAKE_INCOMPLETE);
    if (result < 0) {
        fail("connect");
    }
    return connection;
}

// Gives 1 once it has printed the reply, or 0 if the server was restarted.
static int ask(mocket_t *connection, const char *request) {
    void *reply;
    int length;
    if (mocket_send(connection, request, strlen(request), NULL) > 0 &&
        (length = mocket_receive_alloc(connection, &reply, -1, NULL)) > 0) {
        fwrite(reply, 1, (size_t)length, stdout);
        fflush(stdout);
        free(reply);
        return 1;
    }
    mocket_health_t health = {.size = sizeof health};
    mocket_health(connection, &health);
    if (health.close_reason != MOCKET_CLOSE_PEER_RESTARTED) {
        fail("request");
    }
    return 0;
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: %s HOST PORT\n", argv[0]);
        return 2;
    }
    uint16_t port = (uint16_t)atoi(argv[2]);
    mocket_t *connection = connect_to(argv[1], port);

    char line[1024];
    while (fgets(line, sizeof line, stdin)) {
        while (!ask(connection, line)) {
            fprintf(stderr, "the server was restarted; connecting again\n");
            mocket_free(connection);
            connection = connect_to(argv[1], port);
        }
    }

    mocket_free(connection);
    return 0;
}
