// What an event loop uses: descriptors, events, receipts and calls that never block.

#include <poll.h>

#include "harness.h"

static int is_readable(int descriptor, int timeout_ms) {
    CHECK(descriptor >= 0);
    return poll(&(struct pollfd){.fd = descriptor, .events = POLLIN}, 1, timeout_ms);
}

static void expect_receipt(mocket_t *connection, int64_t id, uint16_t tag, int fate) {
    mocket_event_t event = await_event(connection, MOCKET_EVENT_RECEIPT);
    EQUAL(event.id, id);
    EQUAL(event.tag, tag);
    EQUAL(event.fate, fate);
}

TEST(descriptors_follow_a_connection_from_start_to_end) {
    mocket_server_t *server = mocket_server_new();
    struct pair pair = {mocket_new(), NULL};
    uint16_t port = listen_on_loopback(server);
    CHECK(!is_readable(mocket_server_event_fd(server), 0));
    EQUAL(mocket_server_accept(server, 0, 0, &pair.accepted), MOCKET_ERROR_TIMED_OUT);

    OK(mocket_connect_async(pair.client, "127.0.0.1", port));
    CHECK(is_readable(mocket_server_event_fd(server), PATIENCE_MS));
    OK(mocket_server_accept(server, 0, 0, &pair.accepted));
    int descriptor = mocket_event_fd(pair.client);
    CHECK(is_readable(descriptor, PATIENCE_MS));
    await_event(pair.client, MOCKET_EVENT_CONNECTED);
    OK(mocket_finish_connect(pair.client, 0));
    CHECK(!is_readable(descriptor, 0));

    send_text(pair.accepted, "news", NULL);
    CHECK(is_readable(descriptor, PATIENCE_MS));
    await_event(pair.client, MOCKET_EVENT_MESSAGE);
    expect_text(pair.client, "news");

    OK(mocket_close(pair.accepted));
    EQUAL(await_event(pair.client, MOCKET_EVENT_CLOSED).close_reason, MOCKET_CLOSE_PEER);
    EQUAL(await_event(pair.accepted, MOCKET_EVENT_CLOSED).close_reason, MOCKET_CLOSE_LOCAL);
    EQUAL(mocket_next_message_size(pair.client, -1), MOCKET_ERROR_CLOSED);
    free_pair(pair);
    mocket_server_free(server);
}

TEST(a_connect_that_gets_no_answer_can_be_polled_and_repeated) {
    mocket_server_t *server = mocket_server_new();
    mocket_t *client = mocket_new();
    uint16_t port = listen_on_loopback(server);
    cut_link(client, 1);
    EQUAL(mocket_connect(client, "127.0.0.1", port, 50), MOCKET_ERROR_NO_ANSWER);
    EQUAL(await_event(client, MOCKET_EVENT_CLOSED).close_reason, MOCKET_CLOSE_CONNECT_FAILED);

    EQUAL(mocket_connect(client, "127.0.0.1", port, 0), MOCKET_ERROR_TIMED_OUT);
    EQUAL(mocket_state(client), MOCKET_STATE_CONNECTING);
    cut_link(client, 0);
    OK(mocket_finish_connect(client, PATIENCE_MS));
    free_pair((struct pair){client, NULL});
    mocket_server_free(server);
}

TEST(receipts_tell_each_fate) {
    struct pair pair = connect_pair();
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.flags = MOCKET_SEND_RECEIPT;
    options.tag = 9;
    expect_receipt(pair.client, send_text(pair.client, "a", &options), 9, MOCKET_FATE_ACKNOWLEDGED);

    cut_link(pair.client, 1);
    int64_t id = send_text(pair.client, "b", &options);
    EQUAL(mocket_cancel(pair.client, options.flow, 9), 1);
    expect_receipt(pair.client, id, 9, MOCKET_FATE_CANCELLED);

    options.time_to_live_ms = 20;
    expect_receipt(pair.client, send_text(pair.client, "c", &options), 9, MOCKET_FATE_EXPIRED);

    options.time_to_live_ms = 0;
    id = send_text(pair.client, "d", &options);
    OK(mocket_abort(pair.client));
    expect_receipt(pair.client, id, 9, MOCKET_FATE_UNKNOWN);
    EQUAL(await_event(pair.client, MOCKET_EVENT_CLOSED).close_reason, MOCKET_CLOSE_ABORTED);
    free_pair(pair);
}

TEST(progress_and_flush_follow_a_message) {
    struct pair pair = connect_pair();
    mocket_progress_t progress = {.size = sizeof progress};
    cut_link(pair.client, 1);
    int64_t id = mocket_send(pair.client, filler, sizeof filler, NULL);
    EQUAL(mocket_flush(pair.client, 20), MOCKET_ERROR_TIMED_OUT);
    EQUAL(mocket_progress(pair.client, id, &progress), 1);
    EQUAL(progress.length, sizeof filler);
    EQUAL(progress.acknowledged, 0);
    cut_link(pair.client, 0);
    OK(mocket_flush(pair.client, PATIENCE_MS));
    EQUAL(mocket_progress(pair.client, id, &progress), 0);
    free_pair(pair);
}

TEST(a_full_queue_tells_when_it_has_room) {
    struct pair pair = connect_pair();
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.enqueue_timeout_ms = 0;
    cut_link(pair.client, 1);
    fill_queue(pair.client);
    CHECK(mocket_send_room(pair.client) <= FILLER_BYTES);
    CHECK(mocket_cancel(pair.client, options.flow, 0) > 0);
    await_event(pair.client, MOCKET_EVENT_WRITABLE);
    CHECK(mocket_send(pair.client, filler, sizeof filler, &options) > 0);
    free_pair(pair);
}

TEST(a_close_with_a_deadline_tells_what_stayed_undelivered) {
    struct pair pair = connect_pair();
    mocket_backlog_t undelivered;
    mocket_health_t health = {.size = sizeof health};
    cut_link(pair.client, 1);
    send_text(pair.client, "never", NULL);
    OK(mocket_close(pair.client));
    EQUAL(mocket_send(pair.client, "x", 1, NULL), MOCKET_ERROR_CLOSED);
    EQUAL(mocket_wait_closed(pair.client, 0, NULL), MOCKET_ERROR_TIMED_OUT);
    OK(mocket_close_within(pair.client, 20));
    OK(mocket_wait_closed(pair.client, PATIENCE_MS, &undelivered));
    EQUAL(undelivered.messages, 1);
    EQUAL(undelivered.bytes, 5);
    OK(mocket_health(pair.client, &health));
    EQUAL(health.close_reason, MOCKET_CLOSE_LINGER_EXPIRED);
    free_pair(pair);
}

TEST(an_outage_is_told_and_a_long_one_ends_the_connection) {
    struct pair pair = connect_pair();
    OK(mocket_set(pair.client, "KeepAliveTimeout", "50"));
    OK(mocket_set(pair.client, "UDPReceiveTimeout", "50"));
    cut_link(pair.accepted, 1);
    CHECK(await_event(pair.client, MOCKET_EVENT_PEER_SILENT).silence_ms >= 100);
    cut_link(pair.accepted, 0);
    CHECK(await_event(pair.client, MOCKET_EVENT_PEER_BACK).silence_ms >= 100);
    cut_link(pair.accepted, 1);
    OK(mocket_set(pair.client, "SilenceTimeout", "100"));
    EQUAL(await_event(pair.client, MOCKET_EVENT_CLOSED).close_reason, MOCKET_CLOSE_PEER_SILENT);
    EQUAL(mocket_next_message_size(pair.client, -1), MOCKET_ERROR_CONNECTION_LOST);
    free_pair(pair);
}
