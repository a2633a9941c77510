// A host that sleeps for an hour. These tests need helpers/clock_step.c preloaded.

#define RSOCKET_NO_SHORT_NAMES

#include <airhook.h>
#include <dlfcn.h>
#include <rsocket.h>

#include "support.h"

enum { HALF_AN_HOUR_MS = 30 * 60 * 1000 };

static void sleep_an_hour(void) {
    atomic_long *seconds_asleep = dlsym(RTLD_DEFAULT, "seconds_asleep");
    CHECK(seconds_asleep);
    *seconds_asleep += 3600;
}

static atomic_int timed_out;

static void *wait_to_receive(void *connection) {
    EQUAL(mocket_next_message_size(connection, HALF_AN_HOUR_MS), MOCKET_ERROR_TIMED_OUT);
    timed_out++;
    return NULL;
}

static void *wait_to_accept(void *server) {
    mocket_t *accepted;
    EQUAL(mocket_server_accept(server, 0, HALF_AN_HOUR_MS, &accepted), MOCKET_ERROR_TIMED_OUT);
    timed_out++;
    return NULL;
}

static void *wait_for_airhook(void *unused) {
    char buffer[8];
    mocket_airhook_t *endpoint;
    OK(mocket_airhook_open("127.0.0.1", 0, NULL, 0, 0, &endpoint));
    EQUAL(mocket_airhook_receive(endpoint, buffer, 8, HALF_AN_HOUR_MS), MOCKET_ERROR_TIMED_OUT);
    timed_out++;
    return unused;
}

static void *wait_for_mrp(void *unused) {
    char buffer[8];
    int mrp = mocket_mrp_socket(AF_INET, SOCK_MRP, 0);
    EQUAL(mocket_mrp_recvfrom_within(mrp, buffer, 8, 0, NULL, NULL, HALF_AN_HOUR_MS), -1);
    EQUAL(errno, EAGAIN);
    timed_out++;
    return unused;
}

TEST(time_outs_count_the_time_asleep) {
    uint16_t port;
    struct pair pair = connect_pair();
    start_thread(wait_to_receive, pair.client);
    start_thread(wait_to_accept, listener_with(NULL, &port));
    start_thread(wait_for_airhook, NULL);
    start_thread(wait_for_mrp, NULL);
    // A thread may begin its wait only after the first hour.
    sleep_ms(200);
    EVENTUALLY((sleep_an_hour(), sleep_ms(500), timed_out == 4));
    expect_talk(pair);
}

TEST(times_to_live_and_silences_count_the_time_asleep) {
    struct pair pair = connect_pair();
    // No heartbeat is due, so nothing but the sleep can wake the timers.
    set_number(pair.client, "KeepAliveTimeout", HALF_AN_HOUR_MS);
    set_number(pair.accepted, "KeepAliveTimeout", HALF_AN_HOUR_MS);
    cut_link(pair.client, 1);
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.time_to_live_ms = HALF_AN_HOUR_MS;
    options.flags = MOCKET_SEND_RECEIPT;
    send_text(pair.client, "stale", &options);
    set_number(pair.accepted, "SilenceTimeout", HALF_AN_HOUR_MS);
    // Lets what was under way arrive.
    sleep_ms(200);
    sleep_an_hour();
    EQUAL(await_event(pair.client, MOCKET_EVENT_RECEIPT).fate, MOCKET_FATE_EXPIRED);
    EVENTUALLY((sleep_an_hour(), sleep_ms(500), mocket_state(pair.accepted) == MOCKET_STATE_CLOSED));
}
