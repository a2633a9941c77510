// Sends chat, positions and an image over a simulated radio link, and shows what was sent, lost,
// repaired and delivered. Both ends run in this process. Arguments change the link:
//
//     demo SimulatedLoss=30 SimulatedDelay=300

#include <inttypes.h>
#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

// The image is through early: repair packets use the room that the link has to spare.
enum { TICKS = 100, TICK_MS = 50, IMAGE_BYTES = 20000 };

struct traffic {
    const char *name, *service;
    uint8_t flow, priority;
    size_t length;
    int ticks_apart;
    int sent, delivered;
    double total_delay_ms;
};

// A message's tag is its place in this table.
static struct traffic traffic[] = {
    {"positions", "unreliable, in order", MOCKET_FLOW_UNRELIABLE_SEQUENCED, 9, 40, 1, 0, 0, 0},
    {"chat", "reliable, in order", MOCKET_FLOW_RELIABLE_SEQUENCED, 7, 100, 5, 0, 0, 0},
    {"image", "reliable", MOCKET_FLOW_RELIABLE_UNSEQUENCED, 1, IMAGE_BYTES, TICKS, 0, 0, 0},
};
enum { KINDS = sizeof traffic / sizeof *traffic };

// Every message is the start of this, with the time of sending written over its first bytes.
static unsigned char content[IMAGE_BYTES];

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

static double now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static void set_on_both(mocket_t *node, mocket_server_t *server, const char *key, const char *value) {
    check(mocket_set(node, key, value), "set");
    check(mocket_server_set(server, key, value), "set");
}

static void print_setting(mocket_t *node, const char *key, const char *unit) {
    char value[32];
    check(mocket_get(node, key, value, sizeof value), key);
    printf("%s%s", value, unit);
}

static void send_what_is_due(mocket_t *node, int tick) {
    for (uint16_t tag = 0; tag < KINDS; tag++) {
        struct traffic *kind = &traffic[tag];
        if (tick % kind->ticks_apart == 0) {
            mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
            options.tag = tag;
            options.flow = kind->flow;
            options.priority = kind->priority;
            double now = now_ms();
            memcpy(content, &now, sizeof now);
            check(mocket_send(node, content, kind->length, &options), "send");
            kind->sent++;
        }
    }
}

// Gives 0 if no message came in time, or the connection has closed.
static int receive_one(mocket_t *hub, int64_t timeout_ms) {
    static unsigned char message[IMAGE_BYTES];
    mocket_message_info_t info = {.size = sizeof info};
    int length = mocket_receive(hub, message, sizeof message, timeout_ms, 0, &info);
    if (length == MOCKET_ERROR_TIMED_OUT || length == MOCKET_ERROR_CLOSED) {
        return 0;
    }
    check(length, "receive");
    double sent_at;
    if (info.tag >= KINDS || info.length != traffic[info.tag].length ||
        memcmp(message + sizeof sent_at, content + sizeof sent_at, info.length - sizeof sent_at)) {
        fprintf(stderr, "a message arrived damaged\n");
        exit(1);
    }
    memcpy(&sent_at, message, sizeof sent_at);
    traffic[info.tag].delivered++;
    traffic[info.tag].total_delay_ms += now_ms() - sent_at;
    return 1;
}

static void print_results(mocket_t *node, mocket_t *hub) {
    printf("%-10s %-21s %6s %5s %10s %11s\n", "messages", "service", "bytes", "sent", "delivered",
           "mean delay");
    for (const struct traffic *kind = traffic; kind < traffic + KINDS; kind++) {
        printf("%-10s %-21s %6zu %5d %10d %8.0f ms\n", kind->name, kind->service, kind->length,
               kind->sent, kind->delivered,
               kind->delivered ? kind->total_delay_ms / kind->delivered : 0);
    }
    mocket_stats_t out = {.size = sizeof out}, in = {.size = sizeof in};
    check(mocket_stats_get(node, &out), "stats");
    check(mocket_stats_get(hub, &in), "stats");
    printf("\npackets\n");
    printf("%6" PRIu64 " sent with new data\n", out.sent_packets);
    // A packet that is rebuilt is acknowledged, so its sender does not count it as lost.
    printf("%6" PRIu64 " lost on the link\n", out.lost_packets + in.repaired_packets);
    printf("%6" PRIu64 " sent again\n", out.retransmitted_packets);
    printf("%6" PRIu64 " repaired without a round trip, from %" PRIu64 " repair packets\n",
           in.repaired_packets, out.repair_packets);
}

int main(int argc, char **argv) {
    mocket_t *node = mocket_new(), *hub;
    mocket_server_t *server = mocket_server_new();
    set_on_both(node, server, "SimulatedRate", "32000");
    set_on_both(node, server, "SimulatedDelay", "50");
    set_on_both(node, server, "SimulatedLoss", "15");
    for (int i = 1; i < argc; i++) {
        char *equals = strchr(argv[i], '=');
        if (equals == NULL) {
            fprintf(stderr, "usage: %s [KEY=VALUE]...\n", argv[0]);
            return 2;
        }
        *equals = '\0';
        set_on_both(node, server, argv[i], equals + 1);
    }
    printf("The link, each way: ");
    print_setting(node, "SimulatedRate", " bytes a second, ");
    print_setting(node, "SimulatedDelay", " ms of delay, ");
    print_setting(node, "SimulatedLoss", "% of packets lost.\n\n");
    fflush(stdout);

    uint16_t port = (uint16_t)check(mocket_server_listen(server, "127.0.0.1", 0), "listen");
    check(mocket_connect(node, "127.0.0.1", port, -1), "connect");
    check(mocket_server_accept(server, 0, -1, &hub), "accept");

    for (size_t i = 0; i < sizeof content; i++) {
        content[i] = (unsigned char)(i % 251);
    }
    for (int tick = 0; tick < TICKS; tick++) {
        send_what_is_due(node, tick);
        for (double end = now_ms() + TICK_MS, left; (left = end - now_ms()) > 0;) {
            receive_one(hub, (int64_t)left + 1);
        }
    }
    check(mocket_close(node), "close");
    while (receive_one(hub, -1)) {
    }

    print_results(node, hub);
    mocket_free(node);
    mocket_free(hub);
    mocket_server_free(server);
    return 0;
}
