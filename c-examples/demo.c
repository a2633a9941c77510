// Sends a photo, chat and position reports over a simulated radio link that also goes down for a
// while. It does so twice, side by side: in one ordered stream, as over TCP, and with what Mockets
// adds. All ends run in this process. Arguments change the link:
//
//     demo SimulatedLoss=30 SimulatedDelay=300

#include <inttypes.h>
#include <mockets.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { PHOTO, CHAT, POSITIONS, KINDS };  // the messages' tags
enum { ONE_STREAM, WITH_LANES, TRIALS };
enum { PHOTO_BYTES = 80000, MOST_MESSAGES = 60, OUTAGE_FROM_MS = 2000, OUTAGE_UNTIL_MS = 3000 };

static const struct {
    const char *name;
    int count, interval_ms;
    uint8_t priority;
} kinds[KINDS] = {{"photo", 1, 0, 1}, {"chat", 20, 300, 7}, {"positions", MOST_MESSAGES, 100, 9}};

// A node that sends to a hub, over a link of their own.
static struct trial {
    mocket_t *node, *hub;
    bool has_lanes;
    mocket_lane_t *sending[POSITIONS], *receiving[POSITIONS];  // for the photo and the chat
    int accepted, sent[KINDS], delivered[KINDS], delays_ms[KINDS][MOST_MESSAGES];
} trials[TRIALS];

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

// For calls with a time-out of 0: false if the call would have waited.
static bool succeeds(int64_t result, const char *what) {
    return result != MOCKET_ERROR_TIMED_OUT && check(result, what) >= 0;
}

static int64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

// Each message starts with its number, so the hub knows when it was due and what it should hold.
static size_t compose(int kind, int number, char *message) {
    int length = sprintf(message, "%d ", number);
    if (kind == PHOTO) {
        for (uint32_t noise = 1; length < PHOTO_BYTES; length++) {
            noise = noise * 1664525 + 1013904223;
            message[length] = (char)(noise >> 24);
        }
    } else if (kind == CHAT) {
        length += sprintf(message + length, "alpha to hq: checkpoint %d is clear", number);
    } else {
        length += sprintf(message + length,
                          "<event version='2.0' uid='alpha' type='a-f-G-U-C' how='m-g'><point "
                          "lat='30.41%04d' lon='-87.21%04d' hae='12.0' ce='4.5' le='9.0'/><detail>"
                          "<contact callsign='ALPHA'/><track course='41.0'/></detail></event>",
                          37 * number, 29 * number);
    }
    return (size_t)length;
}

static void set_on_both(mocket_t *node, mocket_server_t *server, const char *key, const char *value) {
    check(mocket_set(node, key, value), "set");
    check(mocket_server_set(server, key, value), "set");
}

static void open_trial(struct trial *trial, char **settings) {
    mocket_t *node = trial->node = mocket_new();
    mocket_server_t *server = mocket_server_new();
    set_on_both(node, server, "SimulatedRate", "32000");
    set_on_both(node, server, "SimulatedDelay", "50");
    set_on_both(node, server, "SimulatedLoss", "15");
    set_on_both(node, server, "Compression", trial->has_lanes ? "true" : "false");
    for (; *settings != NULL; settings++) {
        char key[100], *equals = strchr(*settings, '=');
        if (equals == NULL) {
            fprintf(stderr, "usage: demo [KEY=VALUE]...\n");
            exit(2);
        }
        snprintf(key, sizeof key, "%.*s", (int)(equals - *settings), *settings);
        set_on_both(node, server, key, equals + 1);
    }
    uint16_t port = (uint16_t)check(mocket_server_listen(server, "127.0.0.1", 0), "listen");
    check(mocket_connect(node, "127.0.0.1", port, -1), "connect");
    check(mocket_server_accept(server, 0, -1, &trial->hub), "accept");
    mocket_server_free(server);
    for (int kind = PHOTO; trial->has_lanes && kind <= CHAT; kind++) {
        mocket_lane_t **lane = &trial->sending[kind];
        check(mocket_open_lane(node, kinds[kind].name, kinds[kind].priority, -1, lane), "open");
    }
}

// False if there is no room yet.
static bool send_next(struct trial *trial, int kind) {
    static char message[PHOTO_BYTES];
    size_t length = compose(kind, trial->sent[kind], message);
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.tag = (uint16_t)kind;
    options.enqueue_timeout_ms = 0;
    if (trial->has_lanes && kind != POSITIONS) {
        return succeeds(mocket_lane_send(trial->sending[kind], message, length, &options), "send");
    }
    if (trial->has_lanes) {
        // An old position is not worth the wait for it.
        options.flow = MOCKET_FLOW_UNRELIABLE_SEQUENCED;
        options.priority = kinds[kind].priority;
        options.time_to_live_ms = 500;
    }
    return succeeds(mocket_send(trial->node, message, length, &options), "send");
}

// Takes a message from the lane, or without one from the flows. False if there is none.
static bool receive_next(struct trial *trial, mocket_lane_t *lane, int elapsed_ms) {
    static char message[PHOTO_BYTES], expected[PHOTO_BYTES];
    mocket_message_info_t info = {.size = sizeof info};
    int length = lane ? mocket_lane_receive(lane, message, sizeof message, 0, 0, &info)
                      : mocket_receive(trial->hub, message, sizeof message, 0, 0, &info);
    if (!succeeds(length, "receive")) {
        return false;
    }
    int kind = info.tag, number = atoi(message);
    if (compose(kind, number, expected) != info.length || memcmp(message, expected, info.length)) {
        fprintf(stderr, "a message arrived damaged\n");
        exit(1);
    }
    trial->delays_ms[kind][trial->delivered[kind]++] = elapsed_ms - number * kinds[kind].interval_ms;
    return true;
}

// Sends what is due and takes what has come. False once all reliable messages are through.
static bool step(struct trial *trial, int elapsed_ms) {
    bool has_more = false;
    for (int kind = 0; kind < KINDS; kind++) {
        int *sent = &trial->sent[kind];
        while (*sent < kinds[kind].count && *sent * kinds[kind].interval_ms <= elapsed_ms &&
               send_next(trial, kind)) {
            ++*sent;
        }
        bool is_reliable = !trial->has_lanes || kind != POSITIONS;
        has_more |= (is_reliable ? trial->delivered[kind] : *sent) < kinds[kind].count;
    }
    if (trial->has_lanes && trial->accepted <= CHAT) {
        mocket_lane_t **lane = &trial->receiving[trial->accepted];
        trial->accepted += succeeds(mocket_accept_lane(trial->hub, 0, lane), "accept");
    }
    for (int lane = -1; lane < trial->accepted; lane++) {
        while (receive_next(trial, lane < 0 ? NULL : trial->receiving[lane], elapsed_ms)) {
        }
    }
    return has_more;
}

// Returns a moment after the last reliable message, so that the last position can arrive.
static void run(const char *usual_loss) {
    bool was_down = false;
    int64_t start = now_ms();
    for (int elapsed = 0, busy_at = 0; elapsed < busy_at + 200; elapsed = (int)(now_ms() - start)) {
        bool is_down = elapsed >= OUTAGE_FROM_MS && elapsed < OUTAGE_UNTIL_MS;
        for (struct trial *trial = trials; trial < trials + TRIALS; trial++) {
            if (is_down != was_down) {
                check(mocket_set(trial->node, "SimulatedLoss", is_down ? "100" : usual_loss), "set");
                check(mocket_set(trial->hub, "SimulatedLoss", is_down ? "100" : usual_loss), "set");
            }
            busy_at = step(trial, elapsed) ? (int)(now_ms() - start) : busy_at;
        }
        was_down = is_down;
        nanosleep(&(struct timespec){.tv_nsec = 2000000}, NULL);
    }
}

static int compare(const void *one, const void *other) {
    return *(const int *)one - *(const int *)other;
}

static void print_results(struct trial *trial, const char *title) {
    printf("\n%s\n", title);
    for (int kind = 0; kind < KINDS; kind++) {
        int count = trial->delivered[kind], *delays = trial->delays_ms[kind];
        qsort(delays, (size_t)count, sizeof *delays, compare);
        printf("  %-10s %2d of %2d delivered, median delay %5d ms\n", kinds[kind].name, count,
               trial->sent[kind], delays[count / 2]);
    }
    mocket_stats_t out = {.size = sizeof out}, in = {.size = sizeof in};
    check(mocket_stats_get(trial->node, &out), "stats");
    check(mocket_stats_get(trial->hub, &in), "stats");
    // A packet that is rebuilt is acknowledged, so its sender does not count it as lost.
    printf("  packets    %" PRIu64 " lost on the link, %" PRIu64 " rebuilt without a round trip\n",
           out.lost_packets + in.repaired_packets, in.repaired_packets);
}

int main(int argc, char **argv) {
    trials[WITH_LANES].has_lanes = true;
    for (int index = 0; index < TRIALS; index++) {
        open_trial(&trials[index], argv + (argc > 0));
    }
    char rate[32], delay[32], loss[32];
    check(mocket_get(trials->node, "SimulatedRate", rate, sizeof rate), "get");
    check(mocket_get(trials->node, "SimulatedDelay", delay, sizeof delay), "get");
    check(mocket_get(trials->node, "SimulatedLoss", loss, sizeof loss), "get");
    printf("The link, each way: %s bytes a second, %s ms of delay, %s%% of packets lost,\n"
           "and down for %d ms. A photo of %d bytes leaves first, then chat and positions.\n",
           rate, delay, loss, OUTAGE_UNTIL_MS - OUTAGE_FROM_MS, PHOTO_BYTES);
    fflush(stdout);

    run(loss);
    print_results(&trials[ONE_STREAM], "All in one ordered stream, as over TCP");
    print_results(&trials[WITH_LANES], "Photo and chat on lanes, positions unreliable, compressed");

    for (struct trial *trial = trials; trial < trials + TRIALS; trial++) {
        for (int kind = PHOTO; kind <= CHAT; kind++) {
            mocket_lane_free(trial->sending[kind]);
            mocket_lane_free(trial->receiving[kind]);
        }
        mocket_free(trial->node);
        mocket_free(trial->hub);
    }
    return 0;
}
