// Sends every message back, to any number of clients at once, from one thread that only ever waits
// in epoll. It stops after CLIENTS of them, if given.
//
//     epoll_server 127.0.0.1 7000

#include <errno.h>
#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

struct client {
    mocket_t *connection;
    // A message that found no room. Nothing more is read meanwhile, which slows the client down.
    void *reply;
    int reply_length;
};

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

static void watch(int epoll, int operation, int descriptor, struct client *client) {
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = client};
    if (epoll_ctl(epoll, operation, descriptor, &event) != 0) {
        perror("epoll_ctl");
        exit(1);
    }
}

static void accept_clients(int epoll, mocket_server_t *server) {
    mocket_t *connection;
    while (mocket_server_accept(server, 0, 0, &connection) == MOCKET_OK) {
        int descriptor = mocket_event_fd(connection);
        struct client *client = descriptor < 0 ? NULL : calloc(1, sizeof *client);
        if (client == NULL) {
            mocket_abort(connection);
            mocket_free(connection);
            continue;
        }
        client->connection = connection;
        watch(epoll, EPOLL_CTL_ADD, descriptor, client);
    }
}

// Goes on until a receive or a send would block. Each then gives an event when it no longer would.
static void echo(struct client *client) {
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.enqueue_timeout_ms = 0;
    for (;;) {
        if (client->reply == NULL) {
            client->reply_length = mocket_receive_alloc(client->connection, &client->reply, 0, NULL);
            if (client->reply_length < 0) {
                return;
            }
        }
        size_t length = (size_t)client->reply_length;
        if (mocket_send(client->connection, client->reply, length, &options) ==
            MOCKET_ERROR_TIMED_OUT) {
            return;
        }
        free(client->reply);
        client->reply = NULL;
    }
}

// Gives 1 once the client has gone.
static int serve(int epoll, struct client *client) {
    mocket_event_t event = {.size = sizeof event};
    while (mocket_next_event(client->connection, 0, &event) == MOCKET_OK) {
        switch (event.kind) {
        case MOCKET_EVENT_MESSAGE:
        case MOCKET_EVENT_WRITABLE:
            echo(client);
            break;
        case MOCKET_EVENT_PEER_SILENT:
            printf("client silent for %d ms\n", (int)event.silence_ms);
            break;
        case MOCKET_EVENT_CLOSED:
            printf("client gone: %s\n", event.close_reason == MOCKET_CLOSE_PEER ? "closed" : "lost");
            watch(epoll, EPOLL_CTL_DEL, mocket_event_fd(client->connection), NULL);
            mocket_free(client->connection);  // After this event it has nothing to wait for.
            free(client->reply);
            free(client);
            return 1;
        }
    }
    return 0;
}

int main(int argc, char **argv) {
    if (argc < 3) {
        fprintf(stderr, "usage: %s HOST PORT [CLIENTS]\n", argv[0]);
        return 2;
    }
    long clients = argc > 3 ? atol(argv[3]) : -1;
    setvbuf(stdout, NULL, _IOLBF, 0);

    mocket_server_t *server = mocket_server_new();
    check(mocket_server_set(server, "SilenceTimeout", "60000"), "set");
    int port = mocket_server_listen(server, argv[1], (uint16_t)atoi(argv[2]));
    printf("listening on port %d\n", (int)check(port, "listen"));
    int epoll = epoll_create1(EPOLL_CLOEXEC);
    watch(epoll, EPOLL_CTL_ADD, (int)check(mocket_server_event_fd(server), "descriptor"), NULL);

    for (long gone = 0; clients < 0 || gone < clients;) {
        struct epoll_event ready[64];
        int count = epoll_wait(epoll, ready, 64, -1);
        if (count < 0 && errno != EINTR) {
            perror("epoll_wait");
            return 1;
        }
        for (int i = 0; i < count; i++) {
            if (ready[i].data.ptr == NULL) {
                accept_clients(epoll, server);
            } else {
                gone += serve(epoll, ready[i].data.ptr);
            }
        }
    }

    close(epoll);
    mocket_server_free(server);
    return 0;
}
