#include "harness.h"

#include <inttypes.h>
#include <time.h>

enum { MOST_TESTS = 256 };

static struct {
    const char *name;
    void (*body)(void);
} tests[MOST_TESTS];
static int test_count;

const char filler[FILLER_BYTES] = "filler";

void add_test(const char *name, void (*body)(void)) {
    CHECK(test_count < MOST_TESTS);
    tests[test_count].name = name;
    tests[test_count++].body = body;
}

void expect_equal(int64_t actual, int64_t expected, const char *text, const char *file, int line) {
    if (actual != expected) {
        fprintf(stderr, "%s:%d: %s is %" PRId64 ", not %" PRId64 "\nlast error: %s\n", file, line,
                text, actual, expected, mocket_last_error());
        exit(1);
    }
}

void sleep_ms(int milliseconds) {
    nanosleep(&(struct timespec){milliseconds / 1000, milliseconds % 1000 * 1000000L}, NULL);
}

pthread_t start_thread(void *(*body)(void *), void *argument) {
    pthread_t thread;
    EQUAL(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

uint16_t listen_on_loopback(mocket_server_t *server) {
    int port = mocket_server_listen(server, "127.0.0.1", 0);
    CHECK(port > 0);
    return (uint16_t)port;
}

struct pair connect_pair(void) {
    mocket_server_t *server = mocket_server_new();
    struct pair pair = {mocket_new(), NULL};
    OK(mocket_connect(pair.client, "127.0.0.1", listen_on_loopback(server), PATIENCE_MS));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    mocket_server_free(server);
    return pair;
}

void free_pair(struct pair pair) {
    mocket_abort(pair.client);
    mocket_abort(pair.accepted);
    mocket_free(pair.client);
    mocket_free(pair.accepted);
}

void cut_link(mocket_t *connection, int cut) {
    OK(mocket_set(connection, "SimulatedLoss", cut ? "100" : "0"));
}

int64_t send_text(mocket_t *connection, const char *text, const mocket_send_options_t *options) {
    int64_t id = mocket_send(connection, text, strlen(text), options);
    CHECK(id > 0);
    return id;
}

mocket_message_info_t expect_text(mocket_t *connection, const char *text) {
    char buffer[256] = "";
    mocket_message_info_t info = {.size = sizeof info};
    EQUAL(mocket_receive(connection, buffer, sizeof buffer - 1, PATIENCE_MS, 0, &info), strlen(text));
    EQUAL(strcmp(buffer, text), 0);
    return info;
}

mocket_event_t await_event(mocket_t *connection, int kind) {
    mocket_event_t event = {.size = sizeof event};
    while (event.kind != kind) {
        OK(mocket_next_event(connection, PATIENCE_MS, &event));
    }
    return event;
}

int fill_queue(mocket_t *connection) {
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.enqueue_timeout_ms = 0;
    int sent = 0;
    int64_t result;
    while ((result = mocket_send(connection, filler, sizeof filler, &options)) > 0) {
        CHECK(++sent < 10000);
    }
    EQUAL(result, MOCKET_ERROR_TIMED_OUT);
    return sent;
}

int main(int argc, char **argv) {
    for (int i = 0; i < test_count; i++) {
        if (argc == 1) {
            puts(tests[i].name);
        } else if (strcmp(argv[1], tests[i].name) == 0) {
            tests[i].body();
            return 0;
        }
    }
    return argc == 1 ? 0 : 2;
}
