// The ready Airhook endpoint, on loopback.

#include <airhook.h>
#include <pthread.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

static mocket_airhook_t *open_towards(int local_port, int peer_port) {
    mocket_airhook_t *endpoint;
    const char *peer = peer_port ? "127.0.0.1" : NULL;
    CHECK(mocket_airhook_open("127.0.0.1", local_port, peer, peer_port, 20, &endpoint) == 0);
    return endpoint;
}

static int receive_number(mocket_airhook_t *endpoint) {
    int number;
    CHECK(mocket_airhook_receive(endpoint, &number, sizeof number, PATIENCE_MS) == sizeof number);
    return number;
}

TEST(airhook_endpoint_a_slow_reader_holds_the_sender_back_and_loses_nothing) {
    enum { TOO_MANY = 10000 };
    static int arrivals[TOO_MANY];
    mocket_airhook_t *reader = open_towards(0, 0);
    mocket_airhook_t *sender = open_towards(0, mocket_airhook_local_port(reader));
    int sent = 0, result;
    while ((result = mocket_airhook_send(sender, &sent, sizeof sent, 200)) == MOCKET_OK) {
        CHECK(++sent < TOO_MANY);
    }
    CHECK(result == MOCKET_ERROR_TIMED_OUT);
    for (int i = 0; i < sent; i++) CHECK(++arrivals[receive_number(reader)] == 1);
    CHECK(mocket_airhook_close(sender, PATIENCE_MS) == MOCKET_OK);
    CHECK(mocket_airhook_receive(reader, &sent, sizeof sent, 0) == MOCKET_ERROR_TIMED_OUT);
    CHECK(mocket_airhook_send(sender, "x", 1, 0) == MOCKET_ERROR_CLOSED);
    mocket_airhook_free(sender);
    mocket_airhook_free(reader);
}

TEST(airhook_endpoint_messages_wait_for_a_peer_to_restart) {
    mocket_airhook_t *peer = open_towards(0, 0);
    int port = mocket_airhook_local_port(peer), first = 1, second = 2;
    mocket_airhook_t *sender = open_towards(0, port);
    CHECK(mocket_airhook_send(peer, &first, sizeof first, 0) == MOCKET_OK);
    CHECK(mocket_airhook_close(peer, PATIENCE_MS) == MOCKET_OK);
    mocket_airhook_free(peer);

    CHECK(mocket_airhook_send(sender, &second, sizeof second, 0) == MOCKET_OK);
    CHECK(mocket_airhook_close(sender, 50) == MOCKET_ERROR_TIMED_OUT);
    CHECK(strstr(mocket_last_error(), "1 message"));
    peer = open_towards(port, mocket_airhook_local_port(sender));
    CHECK(receive_number(peer) == second);
    CHECK(mocket_airhook_close(sender, PATIENCE_MS) == MOCKET_OK);

    CHECK(mocket_airhook_receive(sender, &first, 3, 0) == MOCKET_ERROR_BUFFER_TOO_SMALL);
    CHECK(receive_number(sender) == first);
    CHECK(mocket_airhook_receive(sender, &first, 4, -1) == MOCKET_ERROR_CLOSED);
    mocket_airhook_free(sender);
    mocket_airhook_free(peer);
}

static void *receive_until_closed(void *endpoint) {
    CHECK(mocket_airhook_receive(endpoint, NULL, 0, -1) == MOCKET_ERROR_CLOSED);
    return NULL;
}

TEST(airhook_endpoint_closing_wakes_a_reader) {
    pthread_t reader;
    mocket_airhook_t *endpoint = open_towards(0, 0);
    CHECK(pthread_create(&reader, NULL, receive_until_closed, endpoint) == 0);
    CHECK(mocket_airhook_receive(endpoint, NULL, 0, 50) == MOCKET_ERROR_TIMED_OUT);
    CHECK(mocket_airhook_close(endpoint, 0) == MOCKET_OK);
    pthread_join(reader, NULL);
    mocket_airhook_free(endpoint);
}

TEST(airhook_endpoint_misuse_is_refused) {
    static const char large[257];
    mocket_airhook_t *endpoint = open_towards(0, 0), *other = NULL;
    int port = mocket_airhook_local_port(endpoint), status;
    CHECK(mocket_airhook_send(endpoint, large, 257, 0) == MOCKET_ERROR_MESSAGE_TOO_LARGE);
    CHECK(mocket_airhook_send(endpoint, large, 0, 0) == MOCKET_ERROR_INVALID_ARGUMENT);
    CHECK(mocket_airhook_send(NULL, large, 1, 0) == MOCKET_ERROR_INVALID_ARGUMENT);
    CHECK(mocket_airhook_open("127.0.0.1", port, NULL, 0, 0, &other) == MOCKET_ERROR_BIND);
    CHECK(mocket_airhook_open("127.0.0.1", 0, NULL, port, 0, &other) < 0 && other == NULL);
    CHECK(mocket_airhook_open("127.0.0.1", 0, "::1", port, 0, &other) < 0);
    if (fork() == 0) {
        int result = mocket_airhook_send(endpoint, large, 1, -1);
        mocket_airhook_free(endpoint);
        _exit(result != MOCKET_ERROR_WRONG_STATE);
    }
    CHECK(wait(&status) > 0 && status == 0);
    mocket_airhook_free(endpoint);
    mocket_airhook_free(NULL);
}
