// The C API's tests. Each runs in a process of its own: `api-tests NAME`. No name lists them.

#ifndef HARNESS_H
#define HARNESS_H

#include <mockets.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Only a guard against hanging, so generous.
enum { PATIENCE_MS = 30000 };

#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void add_##name(void) { add_test(#name, name); }           \
    static void name(void)

#define EQUAL(actual, expected)                                                                    \
    expect_equal((int64_t)(actual), (int64_t)(expected), #actual, __FILE__, __LINE__)
#define CHECK(condition) EQUAL(!!(condition), 1)
#define OK(call) EQUAL(call, MOCKET_OK)
// The call gives MOCKET_ERROR_<code>, and its message holds the text.
#define FAILS(call, code, text)                                                                    \
    (EQUAL(call, MOCKET_ERROR_##code), CHECK(strstr(mocket_last_error(), text)))

struct pair {
    mocket_t *client, *accepted;
};

void add_test(const char *name, void (*body)(void));
void expect_equal(int64_t actual, int64_t expected, const char *text, const char *file, int line);

void sleep_ms(int milliseconds);
pthread_t start_thread(void *(*body)(void *), void *argument);

uint16_t listen_on_loopback(mocket_server_t *server);
// Two connected ends. Their listener is gone already.
struct pair connect_pair(void);
// Aborts both ends first, so that it never waits. Either may be NULL.
void free_pair(struct pair pair);
// Nothing that this end sends arrives, until it is called again with 0.
void cut_link(mocket_t *connection, int cut);

int64_t send_text(mocket_t *connection, const char *text, const mocket_send_options_t *options);
mocket_message_info_t expect_text(mocket_t *connection, const char *text);
// Skips events of other kinds.
mocket_event_t await_event(mocket_t *connection, int kind);
// Sends without waiting until there is no room, and gives the number of messages sent.
int fill_queue(mocket_t *connection);

enum { FILLER_BYTES = 50000 };
extern const char filler[FILLER_BYTES];

#endif
