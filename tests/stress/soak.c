// Three kinds of connection carry traffic while their links keep changing.

#include "traffic.h"

enum { PAIRS = 3 };

#define PICK(random, ...)                                                                          \
    ((int[]){__VA_ARGS__}[next_random(random) % (sizeof(int[]){__VA_ARGS__} / sizeof(int))])

static void change_link(mocket_t *end, uint64_t *random) {
    set_number(end, "SimulatedLoss", PICK(random, 0, 0, 1, 5, 10, 20, 40, 100));
    set_number(end, "SimulatedBurst", PICK(random, 1, 1, 4));
    set_number(end, "SimulatedDuplicates", PICK(random, 0, 0, 5));
    set_number(end, "SimulatedDelay", PICK(random, 0, 10, 50, 300) / sized(10, 1));
    set_number(end, "SimulatedJitter", PICK(random, 0, 0, 30));
    set_number(end, "SimulatedRate", PICK(random, 0, 0, 30000, 250000));
}

static void mend_link(mocket_t *end) {
    cut_link(end, 0);
    set_number(end, "SimulatedRate", 0);
}

static struct pair connect_encrypted(void) {
    static const uint8_t key[MOCKET_KEY_SIZE] = {1};
    mocket_server_t *server = mocket_server_new();
    mocket_t *client = mocket_new();
    OK(mocket_server_add_key(server, "soak", key, sizeof key));
    OK(mocket_server_set(server, "ShareListenerPort", "true"));
    OK(mocket_set_key(client, key, sizeof key));
    struct pair pair = connect_through(server, listen_on_loopback(server), client);
    mocket_server_free(server);
    return pair;
}

TEST(soak) {
    uint16_t port;
    struct usage before = usage();
    mocket_server_t *server = listener_with(NULL, &port);
    struct pair pairs[PAIRS] = {
        connect_through(server, port, client_with(NULL)),
        connect_through(server, port, client_with("UseClassicFraming")),
        connect_encrypted(),
    };
    struct traffic *traffic[PAIRS];
    for (int i = 0; i < PAIRS; i++) {
        traffic[i] = start_traffic(pairs[i], 20);
    }

    // Queues fill and drain with the link, so only a leak raises a quarter's lowest reading.
    long lowest[4];
    uint64_t random = 1;
    double start = seconds(), quarter_length = sized(2, 1200) / 4.0;
    for (int quarter = 0; quarter < 4; quarter++) {
        lowest[quarter] = usage().heap;
        while (seconds() < start + (quarter + 1) * quarter_length) {
            struct pair pair = pairs[next_random(&random) % PAIRS];
            change_link(next_random(&random) % 2 ? pair.client : pair.accepted, &random);
            sleep_ms(sized(50, 1000));
            long heap = usage().heap;
            lowest[quarter] = heap < lowest[quarter] ? heap : lowest[quarter];
        }
        printf("%4.0f s: lowest heap %ld KiB, resident %ld KiB\n", seconds() - start,
               lowest[quarter] >> 10, usage().resident >> 10);
        fflush(stdout);
    }

    for (int i = 0; i < PAIRS; i++) {
        mend_link(pairs[i].client);
        mend_link(pairs[i].accepted);
    }
    for (int i = 0; i < PAIRS; i++) {
        printf("connection %d: %ld messages checked\n", i, finish_traffic(traffic[i]));
    }
    CHECK(lowest[3] < lowest[1] + (1 << 20));
    mocket_server_free(server);
    await_usage(before);
}
