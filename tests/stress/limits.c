// The stated limits: what comes past them, and what work costs below them.

#include <sys/resource.h>
#include <sys/wait.h>

#include "load.h"

enum { LARGEST_MESSAGE = 64 << 20, LARGEST_FILE = 256 << 10, BACKLOG = 256 };
enum { MOST_LANES = 10000, LONGEST_LABEL = 255, MOST_PATHS = 8 };

static void pass_message_over(struct pair pair, int length) {
    char *sent = malloc(length);
    void *received;
    for (int i = 0; i < length; i++) {
        sent[i] = i % 251;
    }
    CHECK(mocket_send(pair.client, sent, length, NULL) > 0);
    EQUAL(mocket_receive_alloc(pair.accepted, &received, 4 * PATIENCE_MS, NULL), length);
    EQUAL(memcmp(sent, received, length), 0);
    free(sent);
    free(received);
    free_pair(pair);
}

static void pass_message(int length) { pass_message_over(connect_pair(), length); }

TEST(the_largest_message_passes_and_a_larger_one_is_refused) {
    struct pair pair = connect_pair();
    char *larger = calloc(LARGEST_MESSAGE + 1, 1);
    FAILS(mocket_send(pair.client, larger, LARGEST_MESSAGE + 1, NULL), MESSAGE_TOO_LARGE, "67108864");
    expect_talk(pair);
    free(larger);
    free_pair(pair);
    pass_message(LARGEST_MESSAGE);
}

// Reads a file of settings that has exactly this length.
static int read_file_of(int length) {
    FILE *file = tmpfile();
    for (int i = 0; i < length; i++) {
        fputc(i < length / 9 * 9 ? "MTU=1000\n"[i % 9] : '\n', file);
    }
    OK(fflush(file));
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fileno(file));
    // Freeing it would clear the error's message.
    static mocket_t *reader;
    reader = reader ? reader : mocket_new();
    int result = mocket_read_config(reader, path);
    fclose(file);
    return result;
}

TEST(the_largest_file_is_read_and_a_larger_one_is_refused) {
    OK(read_file_of(LARGEST_FILE));
    FAILS(read_file_of(LARGEST_FILE + 1), CONFIG, "256 KiB");
}

static mocket_server_t *leave_unaccepted(int count, uint16_t *port) {
    allow_descriptors(1024);
    mocket_server_t *server = listener_with(NULL, port);
    for (int i = 0; i < count; i++) {
        mocket_t *client = mocket_new();
        OK(mocket_connect(client, "127.0.0.1", *port, PATIENCE_MS));
    }
    return server;
}

TEST(a_full_backlog_admits_nobody_until_an_accept) {
    uint16_t port;
    mocket_server_t *server = leave_unaccepted(BACKLOG, &port);
    mocket_t *late = mocket_new(), *accepted;
    OK(mocket_connect_async(late, "127.0.0.1", port));
    EQUAL(mocket_finish_connect(late, 300), MOCKET_ERROR_TIMED_OUT);
    OK(mocket_server_accept(server, 0, 0, &accepted));
    OK(mocket_finish_connect(late, PATIENCE_MS));
}

TEST(a_reader_that_stops_holds_the_sender_back) {
    for (int classic = 0; classic < 2; classic++) {
        uint16_t port;
        mocket_server_t *server = listener_with(classic ? "UseClassicFraming" : NULL, &port);
        struct pair pair = connect_through(server, port, mocket_new());
        mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
        options.enqueue_timeout_ms = 300;
        long before = usage().heap, sent = 0;
        while (mocket_send(pair.client, filler, 1000, &options) > 0) {
            CHECK(++sent < 20000);
        }
        CHECK(usage().heap < before + (16 << 20));
        for (char buffer[1000]; sent > 0; sent--) {
            EQUAL(mocket_receive(pair.accepted, buffer, sizeof buffer, PATIENCE_MS, 0, NULL), 1000);
        }
        free_pair(pair);
        mocket_server_free(server);
    }
}

// The lanes stay open, each with a message that has arrived and is unread.
static struct pair hold_lanes(int count, int label_length, int message_length) {
    struct pair pair = connect_pair();
    char *label = memset(calloc(label_length + 1, 1), 'x', label_length);
    mocket_lane_t *lane;
    for (int i = 0; i < count; i++) {
        OK(mocket_open_lane(pair.client, label, 5, 0, &lane));
        CHECK(mocket_lane_send(lane, filler, message_length, NULL) > 0);
    }
    for (int i = 0; i < count; i++) {
        OK(mocket_accept_lane(pair.accepted, PATIENCE_MS, &lane));
        EQUAL(mocket_lane_label(lane, label, label_length + 1), label_length);
        EQUAL(mocket_lane_next_message_size(lane, PATIENCE_MS), message_length);
    }
    free(label);
    return pair;
}

TEST(the_most_lanes_open_with_the_longest_label_and_one_more_is_refused_without_a_wait) {
    struct pair pair = hold_lanes(MOST_LANES, LONGEST_LABEL, 1);
    mocket_lane_t *lane;
    char longer[LONGEST_LABEL + 2] = "";
    memset(longer, 'x', LONGEST_LABEL + 1);
    FAILS(mocket_open_lane(pair.client, NULL, 5, -1, &lane), TOO_MANY_LANES, "MaximumLanes");
    FAILS(mocket_open_lane(pair.accepted, longer, 5, -1, &lane), INVALID_ARGUMENT, "255");
    OK(mocket_open_lane(pair.accepted, NULL, 5, -1, &lane));
    expect_talk(pair);
}

TEST(as_root_the_most_paths_open_and_another_interface_is_refused) {
    enter_new_namespace();
    struct pair pair = connect_over_radios(MOST_PATHS);
    FAILS(mocket_set(pair.client, "Interfaces", "a,b,c,d,e,f,g,h,i"), CONFIG, "up to 8");
    EQUAL(mocket_paths(pair.client, NULL, 0), MOST_PATHS);
    pass_message_over(pair, 1000000);
}

static void open_lanes(int count) { hold_lanes(count, 0, 1); }

static void label_lanes(int length) { hold_lanes(1000, length, 1); }

static void leave_unread_in_lanes(int length) { hold_lanes(length / 16000, 0, 16000); }

static void pass_compressed_message(int length) {
    struct pair pair = connect_pair();
    OK(mocket_set(pair.client, "Compression", "true"));
    pass_message_over(pair, length);
}

static void pass_message_over_radios(int count) {
    enter_new_namespace();
    pass_message_over(connect_over_radios(count), 64000000);
}

static void pass_message_at_loss(int length) {
    struct pair pair = connect_pair();
    set_number(pair.client, "SimulatedLoss", 5);
    set_number(pair.client, "SimulatedJitter", 2);
    void *data = calloc(length, 1);
    CHECK(mocket_send(pair.client, data, length, NULL) > 0);
    EQUAL(mocket_next_message_size(pair.accepted, 20 * PATIENCE_MS), length);
}

static void open_connections(int count) { hold_connections(count, NULL); }

static void open_on_one_port(int count) { hold_connections(count, "ShareListenerPort"); }

static void fill_backlog(int count) { leave_unaccepted(count, &(uint16_t){0}); }

static void leave_half_open(int count) {
    uint16_t port;
    struct datagram request = first_datagram("UseTwoWayHandshake");
    listener_with(NULL, &port);
    for (int i = 0; i < count; i++) {
        begin_handshake(udp_socket(&(uint16_t){0}), &request, port);
    }
}

static void read_file(int length) { OK(read_file_of(length)); }

// In a process of its own, whose end frees what the work leaves.
static void measure(void (*work)(int), int amount) {
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        work(amount);
        _exit(0);
    }
    int status;
    struct rusage used;
    EQUAL(wait4(child, &status, 0, &used), child);
    EQUAL(status, 0);
    double processor_ms = (used.ru_utime.tv_sec + used.ru_stime.tv_sec) * 1e3 +
                          (used.ru_utime.tv_usec + used.ru_stime.tv_usec) / 1e3;
    printf(" %d | %.0f ms | %.1f MiB |", amount, processor_ms, used.ru_maxrss / 1024.0);
}

TEST(bench_limits) {
    const struct {
        const char *name;
        void (*work)(int);
        int few, many;
    } loads[] = {
        {"Bytes in one message", pass_message, 6400000, 64000000},
        {"The same, lost and reordered", pass_message_at_loss, 6400000, 64000000},
        {"Connections", open_connections, 100, 1000},
        {"Connections on one port", open_on_one_port, 200, 2000},
        {"Unaccepted connections", fill_backlog, 25, 250},
        {"Half-open connections", leave_half_open, 25, 250},
        {"Bytes in a configuration file", read_file, 25000, 250000},
        {"Open lanes", open_lanes, 1000, 10000},
        {"Bytes in each label of 1,000 lanes", label_lanes, 25, 250},
        {"Unread bytes in lanes, 16,000 in each", leave_unread_in_lanes, 6400000, 64000000},
        {"Bytes in one compressed message", pass_compressed_message, 6400000, 64000000},
        {"Paths that carry one message of 64 MB", pass_message_over_radios, 1, MOST_PATHS},
    };
    puts("| Work | 1× | Processor | Memory | 10× | Processor | Memory |");
    puts("|---|--:|--:|--:|--:|--:|--:|");
    for (size_t i = 0; i < sizeof loads / sizeof *loads; i++) {
        printf("| %s |", loads[i].name);
        measure(loads[i].work, loads[i].few);
        measure(loads[i].work, loads[i].many);
        puts("");
    }
}
