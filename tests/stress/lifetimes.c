// Ending connections at random moments, many times over.

#include <malloc.h>
#include <semaphore.h>

#include "support.h"

static const char *const CLIENT_KEYS[] = {NULL, "UseTwoWayHandshake", "UseClassicFraming"};

static void open_and_close(int round) {
    uint16_t port;
    mocket_server_t *server = listener_with(round % 4 ? NULL : "ShareListenerPort", &port);
    struct pair pair = connect_through(server, port, client_with(CLIENT_KEYS[round % 3]));
    CHECK(mocket_event_fd(pair.client) >= 0);
    expect_talk(pair);
    if (round % 5 == 0) {
        free_pair(pair);
    } else {
        mocket_free(round % 2 ? pair.client : pair.accepted);
        mocket_free(round % 2 ? pair.accepted : pair.client);
    }
    mocket_server_free(server);
}

TEST(rounds_of_open_and_close_leave_nothing) {
    // Each further arena would count as memory in use.
    mallopt(M_ARENA_MAX, 1);
    struct usage start = usage();
    for (int round = 0; round < 60; round++) {
        open_and_close(round);
    }
    await_usage(start);
    long warm = usage().heap;
    for (int round = 0; round < sized(300, 10000); round++) {
        open_and_close(round);
    }
    await_usage(start);
    printf("the heap grew by %ld bytes\n", usage().heap - warm);
    CHECK(usage().heap < warm + (64 << 10));
}

static void *expect_an_end(int64_t result) {
    CHECK(result == MOCKET_ERROR_CLOSED || result == MOCKET_ERROR_ABORTED ||
          result == MOCKET_ERROR_CONNECTION_LOST);
    return NULL;
}

static void *keep_sending(void *connection) {
    int64_t result;
    while ((result = mocket_send(connection, filler, 5000, NULL)) > 0) {
    }
    return expect_an_end(result);
}

static void *keep_receiving(void *connection) {
    char buffer[5000];
    int result;
    while ((result = mocket_receive(connection, buffer, sizeof buffer, -1, 0, NULL)) > 0) {
    }
    return expect_an_end(result);
}

static void *await_the_end(void *connection) {
    OK(mocket_wait_closed(connection, -1, NULL));
    return NULL;
}

static void pause_briefly(uint64_t *random) { usleep(next_random(random) % 3000); }

static void end(mocket_t *connection, uint64_t *random) {
    OK(next_random(random) % 2 ? mocket_abort(connection) : mocket_close_within(connection, 20));
}

TEST(close_and_abort_race_with_sends_and_receives) {
    enum { CALLS = 5 };
    void *(*const calls[CALLS])(void *) = {keep_sending, keep_sending, keep_receiving,
                                           keep_receiving, await_the_end};
    uint64_t random = 1;
    struct usage before = usage();
    for (int round = 0; round < sized(40, 2000); round++) {
        uint16_t port;
        mocket_server_t *server = listener_with(round % 4 ? NULL : "ShareListenerPort", &port);
        struct pair pair = connect_through(server, port, client_with(CLIENT_KEYS[round % 3]));
        pthread_t threads[2 * CALLS];
        for (int i = 0; i < 2 * CALLS; i++) {
            threads[i] = start_thread(calls[i / 2], i % 2 ? pair.client : pair.accepted);
        }
        pause_briefly(&random);
        if (round % 2) {
            // With no deadline, only the close itself ends the calls at both ends.
            OK(mocket_close(next_random(&random) % 2 ? pair.client : pair.accepted));
        } else {
            end(pair.client, &random);
            end(pair.accepted, &random);
        }
        for (int i = 0; i < 2 * CALLS; i++) {
            pthread_join(threads[i], NULL);
        }
        free_pair(pair);
        mocket_server_free(server);
    }
    await_usage(before);
}

static void *keep_accepting(void *server) {
    mocket_t *accepted;
    int result;
    while ((result = mocket_server_accept(server, 0, -1, &accepted)) == MOCKET_OK) {
        free_pair((struct pair){NULL, accepted});
    }
    return expect_an_end(result);
}

static void *finish_connecting(void *client) {
    int result = mocket_finish_connect(client, -1);
    return result == MOCKET_OK ? NULL : expect_an_end(result);
}

TEST(close_and_abort_race_with_handshakes) {
    uint64_t random = 2;
    struct usage before = usage();
    for (int round = 0; round < sized(12, 300); round++) {
        uint16_t port;
        mocket_server_t *server = listener_with(round % 4 ? NULL : "ShareListenerPort", &port);
        mocket_t *client = client_with(CLIENT_KEYS[round % 3]);
        pthread_t acceptor = start_thread(keep_accepting, server);
        set_number(client, "SimulatedDelay", next_random(&random) % 2);
        OK(mocket_connect_async(client, round % 2 ? "localhost" : "127.0.0.1", port));
        pthread_t connector = start_thread(finish_connecting, client);
        pause_briefly(&random);
        end(client, &random);
        OK(mocket_server_close(server));
        pthread_join(connector, NULL);
        pthread_join(acceptor, NULL);
        mocket_free(client);
        mocket_server_free(server);
    }
    await_usage(before);
}

struct watched {
    mocket_t *connection;
    bool frees_itself;
    sem_t called;
    atomic_bool is_freed;
};

static int on_silence(void *context, int64_t silence_ms) {
    struct watched *watched = context;
    if (watched->frees_itself) {
        mocket_free(watched->connection);
    }
    CHECK(silence_ms > 0 && !watched->is_freed);
    watched->is_freed = watched->frees_itself;
    sem_post(&watched->called);
    if (!watched->frees_itself) {
        usleep(500);
        CHECK(!watched->is_freed);
    }
    return 0;
}

TEST(freeing_during_and_inside_callbacks_leaves_nothing) {
    static struct watched all[400];
    struct usage before = usage();
    int count = sized(40, 400);
    for (struct watched *watched = all; watched < all + count; watched++) {
        struct pair pair = connect_pair();
        watched->connection = pair.client;
        watched->frees_itself = (watched - all) % 2;
        sem_init(&watched->called, 0, 0);
        free_pair((struct pair){NULL, pair.accepted});
        set_number(pair.client, "LingerTime", 5);
        OK(mocket_on_peer_unreachable(pair.client, on_silence, watched));
        set_number(pair.client, "UDPReceiveTimeout", 500);
        set_number(pair.client, "KeepAliveTimeout", 100);
    }
    for (struct watched *watched = all; watched < all + count; watched++) {
        sem_wait(&watched->called);
        if (!watched->frees_itself) {
            mocket_free(watched->connection);
            watched->is_freed = true;
        }
    }
    await_usage(before);
}
