// Many connections, and a listener that is flooded.

#include "load.h"

#include <poll.h>

void hold_connections(int count, const char *listener_key) {
    uint16_t port;
    allow_descriptors(2 * count + 64);
    mocket_server_t *server = listener_with(listener_key, &port);
    struct pair *pairs = calloc(count, sizeof *pairs);
    for (int i = 0; i < count; i++) {
        pairs[i] = connect_through(server, port, mocket_new());
    }
    for (int i = 0; i < count; i++) {
        expect_talk(pairs[i]);
    }
    for (int i = 0; i < count; i++) {
        mocket_free(pairs[i].client);
        mocket_free(pairs[i].accepted);
    }
    free(pairs);
    mocket_server_free(server);
}

TEST(many_connections_live_in_one_process) {
    struct usage before = usage();
    hold_connections(sized(100, 1000), NULL);
    hold_connections(sized(100, 1000), "ShareListenerPort");
    await_usage(before);
}

TEST(a_crowd_connects_at_once_at_20_percent_loss) {
    enum { MOST = 200 };
    int count = sized(40, MOST);
    mocket_t *clients[MOST], *accepted[MOST];
    bool heard[MOST] = {false};
    uint16_t port;
    mocket_server_t *server = listener_with(NULL, &port);
    OK(mocket_server_set(server, "SimulatedLoss", "20"));
    double start = seconds();
    for (int i = 0; i < count; i++) {
        clients[i] = client_with(i % 2 ? NULL : "UseTwoWayHandshake");
        set_number(clients[i], "SimulatedLoss", 20);
        OK(mocket_connect_async(clients[i], "127.0.0.1", port));
    }
    for (int i = 0; i < count; i++) {
        OK(mocket_finish_connect(clients[i], -1));
        CHECK(mocket_send(clients[i], &i, sizeof i, NULL) > 0);
    }
    for (int i = 0, who; i < count; i++) {
        OK(mocket_server_accept(server, 0, PATIENCE_MS, &accepted[i]));
        EQUAL(mocket_receive(accepted[i], &who, sizeof who, PATIENCE_MS, 0, NULL), sizeof who);
        CHECK(!heard[who]);
        heard[who] = true;
    }
    printf("all %d were heard after %.1f s\n", count, seconds() - start);
    EQUAL(mocket_server_accept(server, 0, 0, &accepted[0]), MOCKET_ERROR_TIMED_OUT);
    for (int i = 0; i < count; i++) {
        free_pair((struct pair){clients[i], accepted[i]});
    }
    mocket_server_free(server);
}

struct datagram first_datagram(const char *client_key) {
    uint16_t port = 0;
    int catcher = udp_socket(&port);
    mocket_t *client = client_with(client_key);
    OK(mocket_connect_async(client, "127.0.0.1", port));
    struct datagram first;
    first.length = recv(catcher, first.bytes, sizeof first.bytes, 0);
    mocket_free(client);
    close(catcher);
    return first;
}

static void send_datagram(int from, const struct datagram *datagram, uint16_t port) {
    struct sockaddr_in to = loopback(port);
    EQUAL(sendto(from, datagram->bytes, datagram->length, 0, (struct sockaddr *)&to, sizeof to),
          datagram->length);
}

void begin_handshake(int from, const struct datagram *request, uint16_t port) {
    char reply;
    while (recv(from, &reply, 1, MSG_DONTWAIT) >= 0) {
    }
    double end = seconds() + PATIENCE_MS / 1000;
    do {
        CHECK(seconds() < end);
        send_datagram(from, request, port);
    } while (poll(&(struct pollfd){from, POLLIN, 0}, 1, 100) == 0);
}

struct flood {
    uint16_t port;
    atomic_long rounds;
    atomic_bool stopping;
};

// More sources than the listener keeps handshakes for.
enum { SOURCES = 400, MOST_HALF_OPEN = 256, DATAGRAMS_PER_ROUND = 5 };

static void *run_flood(void *argument) {
    struct flood *flood = argument;
    struct datagram requests[] = {first_datagram(NULL), first_datagram("UseTwoWayHandshake")};
    int sources[SOURCES];
    for (int i = 0; i < SOURCES; i++) {
        sources[i] = udp_socket(&(uint16_t){0});
    }
    for (uint64_t random = 3; !flood->stopping; flood->rounds++) {
        int source = sources[flood->rounds % SOURCES];
        struct datagram junk = {.length = next_random(&random) % sizeof junk.bytes};
        for (size_t i = 0; i < junk.length; i++) {
            junk.bytes[i] = next_random(&random);
        }
        send_datagram(source, &junk, flood->port);
        for (int i = 0; i < 2; i++) {
            junk = requests[i];
            junk.bytes[next_random(&random) % junk.length] = next_random(&random);
            send_datagram(source, &junk, flood->port);
        }
        send_datagram(source, &requests[0], flood->port);
        // Waiting for an answer makes the listener see it all, where the kernel would drop most.
        begin_handshake(source, &requests[1], flood->port);
    }
    for (int i = 0; i < SOURCES; i++) {
        close(sources[i]);
    }
    return NULL;
}

TEST(a_flooded_listener_stays_flat_and_serves_real_clients) {
    allow_descriptors(1024);
    struct usage before = usage(), warm = {0};
    struct flood flood = {0};
    mocket_server_t *server = listener_with(NULL, &flood.port);
    pthread_t flooder = start_thread(run_flood, &flood);
    for (int tenth = 1; tenth <= 10; tenth++) {
        EVENTUALLY(flood.rounds >= tenth * sized(SOURCES, 5000));
        struct pair pair = connect_through(server, flood.port, mocket_new());
        expect_talk(pair);
        free_pair(pair);
        struct usage now = usage();
        warm = tenth == 1 ? now : warm;
        CHECK(now.descriptors < before.descriptors + SOURCES + MOST_HALF_OPEN + 8);
        CHECK(now.heap < warm.heap + (512 << 10));
    }
    printf("heap %ld KiB after a tenth of %ld datagrams, %ld KiB after all\n", warm.heap >> 10,
           flood.rounds * DATAGRAMS_PER_ROUND, usage().heap >> 10);
    flood.stopping = true;
    pthread_join(flooder, NULL);
    mocket_server_free(server);
    await_usage(before);
}
