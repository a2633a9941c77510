// A connection over the application's own carrier: here, a pair of local sockets.

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "harness.h"

struct wire_end {
    int descriptor;
    mocket_address_t own, peer;
    int closes, releases;
};

static int bind_end(void *context, const mocket_address_t *local) {
    (void)context, (void)local;
    return 0;
}

static int refuse_to_bind(void *context, const mocket_address_t *local) {
    (void)context, (void)local;
    return -EADDRINUSE;
}

static int tell_address(void *context, mocket_address_t *local) {
    *local = ((struct wire_end *)context)->own;
    return 0;
}

static int send_to(void *context, const void *datagram, size_t length, const mocket_address_t *to) {
    struct wire_end *end = context;
    EQUAL(memcmp(to, &end->peer, sizeof *to), 0);
    return send(end->descriptor, datagram, length, MSG_DONTWAIT) < 0 ? -errno : 0;
}

static int receive(void *context, void *buffer, size_t capacity, int64_t timeout_ms,
                   mocket_address_t *from) {
    struct wire_end *end = context;
    if (poll(&(struct pollfd){.fd = end->descriptor, .events = POLLIN}, 1, (int)timeout_ms) <= 0) {
        return 0;
    }
    *from = end->peer;
    ssize_t length = recv(end->descriptor, buffer, capacity, 0);
    return length < 0 ? -errno : (int)length;
}

static void count_close(void *context) {
    ((struct wire_end *)context)->closes++;
}

static void count_release(void *context) {
    ((struct wire_end *)context)->releases++;
}

static const mocket_carrier_t wire = {
    .size = sizeof wire,
    .bind = bind_end,
    .local_address = tell_address,
    .send_to = send_to,
    .receive = receive,
    .close = count_close,
    .release = count_release,
};

TEST(messages_cross_a_carrier_which_is_then_released) {
    int sockets[2];
    EQUAL(socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets), 0);
    mocket_address_t node = {AF_INET6, 1, 0, {[15] = 1}}, hub = {AF_INET6, 2, 0, {[15] = 1}};
    struct wire_end ends[] = {{sockets[0], node, hub, 0, 0}, {sockets[1], hub, node, 0, 0}};
    struct pair pair = {mocket_new_with_carrier(&wire, &ends[0]), NULL};
    mocket_server_t *server = mocket_server_new_with_carrier(&wire, &ends[1]);

    EQUAL(mocket_server_listen(server, "::1", hub.port), hub.port);
    OK(mocket_connect(pair.client, "::1", hub.port, PATIENCE_MS));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    send_text(pair.client, "there", NULL);
    expect_text(pair.accepted, "there");
    send_text(pair.accepted, "back", NULL);
    expect_text(pair.client, "back");

    free_pair(pair);
    mocket_server_free(server);
    for (int i = 0; i < 2; i++) {
        EQUAL(ends[i].closes, 1);
        EQUAL(ends[i].releases, 1);
        close(sockets[i]);
    }
}

TEST(a_faulty_carrier_is_refused) {
    struct wire_end end = {.descriptor = -1};
    mocket_carrier_t faulty = wire;
    CHECK(mocket_new_with_carrier(NULL, &end) == NULL);
    faulty.receive = NULL;
    CHECK(mocket_server_new_with_carrier(&faulty, &end) == NULL);
    CHECK(strstr(mocket_last_error(), "carrier->receive is null"));
    faulty = wire, faulty.reserved = 1;
    CHECK(mocket_new_with_carrier(&faulty, &end) == NULL);
    CHECK(strstr(mocket_last_error(), "carrier->reserved"));
    EQUAL(end.releases, 0);

    faulty = wire, faulty.bind = refuse_to_bind;
    mocket_t *connection = mocket_new_with_carrier(&faulty, &end);
    FAILS(mocket_bind(connection, "127.0.0.1", 1), BIND, strerror(EADDRINUSE));
    mocket_free(connection);
    EQUAL(end.releases, 1);
}
