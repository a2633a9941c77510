// Sending and receiving in each of their forms, and the counters that follow them.

#include <arpa/inet.h>
#include <net/if.h>

#include "harness.h"

TEST(messages_tell_their_flow_and_tag_and_are_counted) {
    struct pair pair = connect_pair();
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.tag = 65535;
    for (options.flow = 0; options.flow < 4; options.flow++) {
        EQUAL(send_text(pair.client, "hello", &options), options.flow + 1);
        mocket_message_info_t info = expect_text(pair.accepted, "hello");
        EQUAL(info.flow, options.flow);
        EQUAL(info.tag, 65535);
        EQUAL(info.length, 5);
    }
    send_text(pair.client, "untagged", NULL);
    EQUAL(expect_text(pair.accepted, "untagged").flow, MOCKET_FLOW_RELIABLE_SEQUENCED);

    mocket_stats_t stats = {.size = sizeof stats};
    OK(mocket_stats_get(pair.client, &stats));
    EQUAL(stats.size, sizeof stats);
    EQUAL(stats.sent_bytes, 28);
    EQUAL(stats.highest_tag, 65535);
    EQUAL(stats.messages.sent[MOCKET_FLOW_RELIABLE_SEQUENCED], 2);
    mocket_message_counts_t counts;
    EQUAL(mocket_stats_for_tag(pair.accepted, 65535, &counts), 1);
    EQUAL(counts.received[MOCKET_FLOW_UNRELIABLE_UNSEQUENCED], 1);
    EQUAL(mocket_stats_for_tag(pair.accepted, 7, &counts), 0);
    EQUAL(counts.received[MOCKET_FLOW_UNRELIABLE_UNSEQUENCED], 0);
    free_pair(pair);
}

TEST(a_short_buffer_keeps_the_message_unless_told_to_truncate) {
    struct pair pair = connect_pair();
    char buffer[] = "......";
    mocket_message_info_t info = {.size = sizeof info};
    send_text(pair.client, "abcdefgh", NULL);
    FAILS(mocket_receive(pair.accepted, buffer, 4, PATIENCE_MS, 0, &info), BUFFER_TOO_SMALL, "8");
    EQUAL(info.length, 8);
    EQUAL(mocket_available_bytes(pair.accepted), 8);
    EQUAL(mocket_receive(pair.accepted, buffer, 4, 0, MOCKET_RECEIVE_TRUNCATE, &info), 4);
    EQUAL(info.length, 8);
    EQUAL(strcmp(buffer, "abcd.."), 0);
    EQUAL(mocket_receive(pair.accepted, buffer, 4, 0, 0, NULL), MOCKET_ERROR_TIMED_OUT);
    free_pair(pair);
}

TEST(gather_and_scatter_skip_empty_pieces) {
    struct pair pair = connect_pair();
    struct iovec out[] = {{"ab", 2}, {NULL, 0}, {"cdefg", 5}};
    CHECK(mocket_gsend(pair.client, out, 3, NULL) > 0);
    char head[4] = "", tail[8] = ".......";
    struct iovec in[] = {{head, 3}, {NULL, 0}, {tail, 7}};
    EQUAL(mocket_sreceive(pair.accepted, in, 3, PATIENCE_MS, 0, NULL), 7);
    EQUAL(strcmp(head, "abc"), 0);
    EQUAL(strcmp(tail, "defg..."), 0);
    free_pair(pair);
}

TEST(a_large_message_arrives_in_a_buffer_from_malloc) {
    enum { LENGTH = 3 << 20 };
    struct pair pair = connect_pair();
    unsigned char *sent = malloc(LENGTH);
    for (size_t i = 0; i < LENGTH; i++) {
        sent[i] = (unsigned char)(i % 251);
    }
    void *received = NULL;
    EQUAL(mocket_receive_alloc(pair.accepted, &received, 1, NULL), MOCKET_ERROR_TIMED_OUT);
    CHECK(received == NULL);
    CHECK(mocket_send(pair.client, sent, LENGTH, NULL) > 0);
    EQUAL(mocket_receive_alloc(pair.accepted, &received, PATIENCE_MS, NULL), LENGTH);
    EQUAL(memcmp(sent, received, LENGTH), 0);
    free(sent);
    free(received);
    free_pair(pair);
}

TEST(replaced_and_cancelled_messages_do_not_arrive) {
    struct pair pair = connect_pair();
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    cut_link(pair.client, 1);
    options.tag = 1;
    send_text(pair.client, "cancelled", &options);
    options.tag = 2;
    send_text(pair.client, "replaced", &options);
    EQUAL(mocket_cancel(pair.client, MOCKET_FLOW_RELIABLE_UNSEQUENCED, 1), 0);
    EQUAL(mocket_cancel(pair.client, MOCKET_FLOW_RELIABLE_SEQUENCED, 1), 1);
    CHECK(mocket_replace(pair.client, 2, "fresh", 5, &options) > 0);
    cut_link(pair.client, 0);
    expect_text(pair.accepted, "fresh");
    free_pair(pair);
}

TEST(a_sender_keeps_its_flow_and_may_outlive_its_connection) {
    struct pair pair = connect_pair();
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.flow = MOCKET_FLOW_RELIABLE_UNSEQUENCED;
    options.tag = 3;
    mocket_sender_t *sender = mocket_sender_new(pair.client, &options);
    CHECK(mocket_sender_send(sender, "own", 3, NULL) > 0);
    EQUAL(expect_text(pair.accepted, "own").tag, 3);

    options.flow = MOCKET_FLOW_UNRELIABLE_SEQUENCED;
    options.tag = 4;
    CHECK(mocket_sender_gsend(sender, (struct iovec[]){{"gi", 2}, {"ven", 3}}, 2, &options) > 0);
    mocket_message_info_t info = expect_text(pair.accepted, "given");
    EQUAL(info.tag, 4);
    EQUAL(info.flow, MOCKET_FLOW_RELIABLE_UNSEQUENCED);

    OK(mocket_flush(pair.client, PATIENCE_MS));
    cut_link(pair.client, 1);
    CHECK(mocket_sender_send(sender, "old", 3, NULL) > 0);
    CHECK(mocket_sender_replace(sender, 3, "new", 3, NULL) > 0);
    EQUAL(mocket_sender_cancel(sender, 3), 1);

    free_pair(pair);
    EQUAL(mocket_sender_send(sender, "late", 4, NULL), MOCKET_ERROR_ABORTED);
    mocket_sender_free(sender);
}

TEST(health_and_addresses_describe_the_connection) {
    struct pair pair = connect_pair();
    send_text(pair.client, "measure", NULL);
    OK(mocket_flush(pair.client, PATIENCE_MS));
    mocket_health_t health = {.size = sizeof health};
    OK(mocket_health(pair.client, &health));
    EQUAL(health.state, MOCKET_STATE_CONNECTED);
    EQUAL(health.close_reason, 0);
    EQUAL(health.backlog.messages, 0);
    CHECK(health.round_trip_ms >= 0 && health.path_mtu >= 128);

    mocket_address_t peer, peers_own;
    char text[INET6_ADDRSTRLEN];
    OK(mocket_peer_address(pair.client, &peer));
    OK(mocket_local_address(pair.accepted, &peers_own));
    EQUAL(memcmp(&peer, &health.peer, sizeof peer), 0);
    EQUAL(peer.port, peers_own.port);
    EQUAL(strcmp(inet_ntop(peer.family, peer.bytes, text, sizeof text), "127.0.0.1"), 0);

    OK(mocket_set(pair.client, "InitialAssumedRTT", "600"));
    cut_link(pair.accepted, 1);
    OK(mocket_reset_transmission_counters(pair.client));
    OK(mocket_health(pair.client, &health));
    CHECK(health.round_trip_ms == -1);
    free_pair(pair);
}

TEST(paths_describe_each_way_to_the_peer) {
    struct pair pair = connect_pair();
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.flags = MOCKET_SEND_EVERY_PATH;
    send_text(pair.client, "measure", &options);
    expect_text(pair.accepted, "measure");
    OK(mocket_flush(pair.client, PATIENCE_MS));

    mocket_path_t paths[2] = {{.size = sizeof *paths}};
    mocket_address_t peer;
    OK(mocket_peer_address(pair.client, &peer));
    EQUAL(mocket_paths(pair.client, NULL, 0), 1);
    EQUAL(mocket_paths(pair.client, paths, 2), 1);
    EQUAL(paths[0].state, MOCKET_PATH_ACTIVE);
    EQUAL(memcmp(&peer, &paths[0].peer, sizeof peer), 0);
    CHECK(paths[0].round_trip_ms >= 0 && paths[0].wire_bytes_sent > 0 && !paths[0].is_standby);
    EQUAL(paths[0].interface_name[0], 0);
    EQUAL(paths[1].size, 0);

    const char *loopback = if_nametoindex("lo") ? "lo" : "lo0";
    OK(mocket_set(pair.client, "Interfaces", loopback));
    EQUAL(mocket_paths(pair.client, paths, 2), 1);
    EQUAL(strcmp(paths[0].interface_name, loopback), 0);
    FAILS(mocket_paths(pair.client, &paths[1], 1), INVALID_ARGUMENT, "paths->size is 0");
    free_pair(pair);
}
