// Bad arguments give an error that names them, and lose nothing.

#include "harness.h"

#define INVALID(call, text) FAILS(call, INVALID_ARGUMENT, text)

TEST(every_call_refuses_a_null_connection) {
    char text[8] = "text";
    struct iovec piece = {text, sizeof text};
    void *data;
    mocket_address_t address;
    mocket_progress_t progress = {.size = sizeof progress};
    mocket_event_t event = {.size = sizeof event};
    mocket_health_t health = {.size = sizeof health};
    mocket_stats_t stats = {.size = sizeof stats};
#define REFUSED(call) INVALID(call, "connection is null")
    REFUSED(mocket_set(NULL, "MTU", "500"));
    REFUSED(mocket_get(NULL, "MTU", text, sizeof text));
    REFUSED(mocket_read_config(NULL, "file"));
    REFUSED(mocket_set_identifier(NULL, text));
    REFUSED(mocket_get_identifier(NULL, text, sizeof text));
    REFUSED(mocket_bind(NULL, "127.0.0.1", 0));
    REFUSED(mocket_connect(NULL, "127.0.0.1", 0, 0));
    REFUSED(mocket_connect_async(NULL, "127.0.0.1", 0));
    REFUSED(mocket_finish_connect(NULL, 0));
    REFUSED(mocket_state(NULL));
    REFUSED(mocket_local_address(NULL, &address));
    REFUSED(mocket_peer_address(NULL, &address));
    REFUSED(mocket_close(NULL));
    REFUSED(mocket_close_within(NULL, 0));
    REFUSED(mocket_wait_closed(NULL, 0, NULL));
    REFUSED(mocket_abort(NULL));
    REFUSED(mocket_send(NULL, text, 1, NULL));
    REFUSED(mocket_gsend(NULL, &piece, 1, NULL));
    REFUSED(mocket_replace(NULL, 1, text, 1, NULL));
    REFUSED(mocket_cancel(NULL, 0, 1));
    REFUSED(mocket_send_room(NULL));
    REFUSED(mocket_progress(NULL, 1, &progress));
    REFUSED(mocket_flush(NULL, 0));
    REFUSED(mocket_receive(NULL, text, 1, 0, 0, NULL));
    REFUSED(mocket_sreceive(NULL, &piece, 1, 0, 0, NULL));
    REFUSED(mocket_receive_alloc(NULL, &data, 0, NULL));
    REFUSED(mocket_next_message_size(NULL, 0));
    REFUSED(mocket_available_bytes(NULL));
    REFUSED(mocket_event_fd(NULL));
    REFUSED(mocket_next_event(NULL, 0, &event));
    REFUSED(mocket_on_peer_unreachable(NULL, NULL, NULL));
    REFUSED(mocket_on_peer_reachable(NULL, NULL, NULL));
    REFUSED(mocket_health(NULL, &health));
    REFUSED(mocket_paths(NULL, NULL, 0));
    REFUSED(mocket_stats_get(NULL, &stats));
    REFUSED(mocket_stats_for_tag(NULL, 1, NULL));
    REFUSED(mocket_reset_transmission_counters(NULL));
    CHECK(mocket_sender_new(NULL, NULL) == NULL);
    mocket_free(NULL);
}

TEST(every_call_refuses_a_null_sender_or_server) {
    char text[8] = "text";
    struct iovec piece = {text, sizeof text};
    mocket_t *accepted;
    INVALID(mocket_sender_send(NULL, text, 1, NULL), "sender is null");
    INVALID(mocket_sender_gsend(NULL, &piece, 1, NULL), "sender is null");
    INVALID(mocket_sender_replace(NULL, 1, text, 1, NULL), "sender is null");
    INVALID(mocket_sender_cancel(NULL, 1), "sender is null");
    INVALID(mocket_server_set(NULL, "MTU", "500"), "server is null");
    INVALID(mocket_server_get(NULL, "MTU", text, sizeof text), "server is null");
    INVALID(mocket_server_read_config(NULL, "file"), "server is null");
    INVALID(mocket_server_set_identifier(NULL, text), "server is null");
    INVALID(mocket_server_get_identifier(NULL, text, sizeof text), "server is null");
    INVALID(mocket_server_listen(NULL, "127.0.0.1", 0), "server is null");
    INVALID(mocket_server_accept(NULL, 0, 0, &accepted), "server is null");
    INVALID(mocket_server_event_fd(NULL), "server is null");
    INVALID(mocket_server_close(NULL), "server is null");
    mocket_sender_free(NULL);
    mocket_server_free(NULL);
}

TEST(null_and_malformed_arguments_are_named) {
    mocket_t *connection = mocket_new();
    INVALID(mocket_set(connection, NULL, "1"), "key is null");
    INVALID(mocket_set(connection, "MTU", NULL), "value is null");
    INVALID(mocket_get(connection, "MTU", NULL, 8), "buffer is null");
    INVALID(mocket_read_config(connection, NULL), "file is null");
    INVALID(mocket_bind(connection, NULL, 0), "host is null");
    INVALID(mocket_connect(connection, NULL, 1, -1), "host is null");
    INVALID(mocket_connect_async(connection, "\xff", 1), "host is not UTF-8");
    INVALID(mocket_local_address(connection, NULL), "address is null");
    INVALID(mocket_health(connection, NULL), "health is null");
    INVALID(mocket_paths(connection, NULL, 1), "paths is null");
    INVALID(mocket_stats_get(connection, NULL), "stats is null");
    INVALID(mocket_next_event(connection, 0, NULL), "event is null");
    INVALID(mocket_progress(connection, 1, NULL), "progress is null");
    INVALID(mocket_flush(connection, -2), "timeout_ms");
    INVALID(mocket_close_within(connection, -1), "deadline_ms");
    INVALID(mocket_cancel(connection, 4, 0), "MOCKET_FLOW");
    INVALID(mocket_cancel(connection, -1, 0), "MOCKET_FLOW");
    mocket_free(connection);
}

TEST(a_bad_send_sends_nothing) {
    struct pair pair = connect_pair();
    const mocket_send_options_t defaults = MOCKET_SEND_OPTIONS_INIT;
    mocket_send_options_t options = defaults;
    INVALID(mocket_send(pair.client, NULL, 1, NULL), "data is null");
    INVALID(mocket_send(pair.client, "x", (size_t)-1, NULL), "impossible length");
    INVALID(mocket_gsend(pair.client, NULL, 1, NULL), "pieces is null");
    INVALID(mocket_gsend(pair.client, (struct iovec[]){{"x", 1}, {NULL, 1}}, 2, NULL), "is null");
    options.size = 0;
    INVALID(mocket_send(pair.client, "x", 1, &options), "options->size");
    options = defaults, options.flow = 4;
    INVALID(mocket_send(pair.client, "x", 1, &options), "MOCKET_FLOW");
    options = defaults, options.time_to_live_ms = -5;
    INVALID(mocket_send(pair.client, "x", 1, &options), "time_to_live_ms");
    options = defaults, options.flags = (uint64_t)1 << 63;
    FAILS(mocket_send(pair.client, "x", 1, &options), UNSUPPORTED, "flag");
    OK(mocket_set(pair.client, "MaximumMessageSize", "100"));
    EQUAL(mocket_send(pair.client, filler, 101, NULL), MOCKET_ERROR_MESSAGE_TOO_LARGE);
    CHECK(mocket_send(pair.client, NULL, 0, NULL) > 0);

    send_text(pair.client, "first", NULL);
    expect_text(pair.accepted, "first");
    free_pair(pair);
}

TEST(a_bad_receive_loses_nothing) {
    struct pair pair = connect_pair();
    char buffer[8];
    mocket_message_info_t unsized = {0};
    send_text(pair.client, "kept", NULL);
    EQUAL(mocket_next_message_size(pair.accepted, PATIENCE_MS), 4);
    INVALID(mocket_receive(pair.accepted, NULL, 8, 0, 0, NULL), "is null");
    INVALID(mocket_receive(pair.accepted, buffer, 8, -2, 0, NULL), "timeout_ms");
    INVALID(mocket_receive(pair.accepted, buffer, 8, 0, 0, &unsized), "info->size");
    INVALID(mocket_sreceive(pair.accepted, NULL, 1, 0, 0, NULL), "pieces is null");
    INVALID(mocket_receive_alloc(pair.accepted, NULL, 0, NULL), "data is null");
    FAILS(mocket_receive(pair.accepted, buffer, 8, 0, 2, NULL), UNSUPPORTED, "flag");
    expect_text(pair.accepted, "kept");
    free_pair(pair);
}

TEST(the_longest_times_do_not_overflow) {
    mocket_server_t *server = mocket_server_new();
    struct pair pair = {mocket_new(), NULL};
    OK(mocket_connect(pair.client, "127.0.0.1", listen_on_loopback(server), INT64_MAX));
    OK(mocket_server_accept(server, 0, INT64_MAX, &pair.accepted));
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.enqueue_timeout_ms = options.retry_timeout_ms = options.time_to_live_ms = INT64_MAX;
    send_text(pair.client, "late", &options);
    EQUAL(mocket_next_message_size(pair.accepted, INT64_MAX), 4);
    OK(mocket_flush(pair.client, INT64_MAX));
    OK(mocket_close_within(pair.client, INT64_MAX));
    OK(mocket_wait_closed(pair.client, INT64_MAX, NULL));
    free_pair(pair);
    mocket_server_free(server);
}

TEST(calls_before_connecting_fail_without_waiting) {
    mocket_t *connection = mocket_new();
    mocket_server_t *server = mocket_server_new();
    mocket_t *accepted = NULL;
    mocket_address_t address;
    char buffer[8];
    EQUAL(mocket_state(connection), MOCKET_STATE_NEW);
    EQUAL(mocket_send(connection, "x", 1, NULL), MOCKET_ERROR_WRONG_STATE);
    EQUAL(mocket_receive(connection, buffer, 8, -1, 0, NULL), MOCKET_ERROR_WRONG_STATE);
    EQUAL(mocket_finish_connect(connection, -1), MOCKET_ERROR_WRONG_STATE);
    EQUAL(mocket_peer_address(connection, &address), MOCKET_ERROR_WRONG_STATE);
    EQUAL(mocket_send_room(connection), 0);
    EQUAL(mocket_server_accept(server, 0, -1, &accepted), MOCKET_ERROR_WRONG_STATE);
    CHECK(accepted == NULL);
    mocket_free(connection);
    mocket_server_free(server);
}

TEST(every_code_has_a_text_of_its_own) {
    for (int code = MOCKET_OK; code >= MOCKET_ERROR_INTERNAL; code--) {
        for (int other = code - 1; other >= MOCKET_ERROR_INTERNAL - 1; other--) {
            CHECK(strcmp(mocket_strerror(code), mocket_strerror(other)) != 0);
        }
    }
    EQUAL(strcmp(mocket_version(), MOCKET_VERSION), 0);
}
