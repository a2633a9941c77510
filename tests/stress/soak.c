// Four kinds of connection carry traffic while their links keep changing.

#include "exchanges.h"
#include "traffic.h"

enum { CLASSIC, NATIVE, ENCRYPTED, RADIOS, PAIRS };

#define PICK(random, ...)                                                                          \
    ((int[]){__VA_ARGS__}[next_random(random) % (sizeof(int[]){__VA_ARGS__} / sizeof(int))])

static void change_link(mocket_t *end, uint64_t *random) {
    set_number(end, "SimulatedLoss", PICK(random, 0, 0, 1, 5, 10, 20, 40, 100));
    set_number(end, "SimulatedBurst", PICK(random, 1, 1, 4));
    set_number(end, "SimulatedDuplicates", PICK(random, 0, 0, 5));
    set_number(end, "SimulatedDelay", PICK(random, 0, 10, 50, 300) / sized(10, 1));
    set_number(end, "SimulatedJitter", PICK(random, 0, 0, 30));
    set_number(end, "SimulatedRate", PICK(random, 0, 0, 30000, 250000));
    OK(mocket_set(end, "RadioSilence", next_random(random) % 16 ? "false" : "true"));
    OK(mocket_set(end, "Compression", next_random(random) % 2 ? "false" : "true"));
}

static void mend_link(mocket_t *end) {
    cut_link(end, 0);
    set_number(end, "SimulatedRate", 0);
    set_number(end, "SimulatedDelay", 0);
    set_number(end, "SimulatedJitter", 0);
    OK(mocket_set(end, "RadioSilence", "false"));
}

// Takes one of the two radios down, or neither.
static void change_radios(int down) {
    char command[96];
    snprintf(command, sizeof command, "ip link set client1 %s && ip link set client2 %s",
             down == 1 ? "down" : "up", down == 2 ? "down" : "up");
    OK(system(command));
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

static void disturb_for(double length, struct pair *pairs, uint64_t *random) {
    for (double end = seconds() + length; seconds() < end; sleep_ms(sized(50, 750))) {
        struct pair pair = pairs[next_random(random) % PAIRS];
        change_link(next_random(random) % 2 ? pair.client : pair.accepted, random);
        if (next_random(random) % 8 == 0) {
            change_radios(next_random(random) % 3);
        }
    }
}

// Mends the links, and gives the lowest heap reading while the traffic goes on. Queues drain
// meanwhile, so it shows what the connections keep.
static long heap_after_calm_of(double length, struct pair *pairs) {
    change_radios(0);
    for (int i = 0; i < PAIRS; i++) {
        mend_link(pairs[i].client);
        mend_link(pairs[i].accepted);
    }
    OK(mocket_reestablish(pairs[NATIVE].client, PATIENCE_MS));
    long lowest = usage().heap;
    for (double end = seconds() + length; seconds() < end; sleep_ms(50)) {
        long heap = usage().heap;
        lowest = heap < lowest ? heap : lowest;
    }
    return lowest;
}

TEST(as_root_soak) {
    // In the warm rounds the queues reach their size. Data under way moves a reading by 300 KiB.
    enum { ROUNDS = 10, WARM_ROUNDS = 5, MOST_GROWTH = 512 << 10 };
    enter_new_namespace();
    uint16_t port;
    struct usage before = usage();
    mocket_server_t *server = listener_with(NULL, &port);
    struct pair pairs[PAIRS] = {
        [CLASSIC] = connect_through(server, port, client_with("UseClassicFraming")),
        [NATIVE] = connect_through(server, port, client_with(NULL)),
        [ENCRYPTED] = connect_encrypted(),
        [RADIOS] = connect_over_radios(2),
    };
    struct traffic *traffic[PAIRS];
    struct exchanges *exchanges[PAIRS];
    for (int i = 0; i < PAIRS; i++) {
        traffic[i] = start_traffic(pairs[i], 20);
        exchanges[i] = i == CLASSIC ? NULL : start_exchanges(pairs[i]);
    }

    long heap[ROUNDS];
    uint64_t random = 1;
    int rounds = sized(2, ROUNDS);
    for (int round = 0; round < rounds; round++) {
        disturb_for(sized(1, 100), pairs, &random);
        heap[round] = heap_after_calm_of(sized(100, 20000) / 1e3, pairs);
        printf("round %d: heap %ld KiB, resident %ld KiB\n", round + 1, heap[round] >> 10,
               usage().resident >> 10);
        fflush(stdout);
    }

    for (int i = 0; i < PAIRS; i++) {
        long lanes = exchanges[i] ? finish_exchanges(exchanges[i]) : 0;
        printf("connection %d: %ld messages and %ld lanes checked\n", i, finish_traffic(traffic[i]),
               lanes);
    }
    for (int round = WARM_ROUNDS; round < rounds; round++) {
        CHECK(heap[round] < heap[WARM_ROUNDS - 1] + MOST_GROWTH);
    }
    mocket_server_free(server);
    await_usage(before);
    EVENTUALLY(usage().heap < before.heap + (64 << 10));
}
