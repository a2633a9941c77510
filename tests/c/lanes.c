// Lanes, as far as the C API adds to them: handles, buffers, codes and events.

#include "harness.h"

struct lanes {
    struct pair pair;
    mocket_lane_t *near, *far;
};

static struct lanes open_lanes(const char *label) {
    struct lanes it = {connect_pair(), NULL, NULL};
    OK(mocket_open_lane(it.pair.client, label, 9, 0, &it.near));
    EQUAL(mocket_lane_next_message_size(it.near, 0), MOCKET_ERROR_TIMED_OUT);
    await_event(it.pair.accepted, MOCKET_EVENT_LANE_OPENED);
    OK(mocket_accept_lane(it.pair.accepted, 0, &it.far));
    return it;
}

// The connections go first, which their lanes must outlive.
static void free_lanes(struct lanes it) {
    free_pair(it.pair);
    mocket_lane_free(it.near);
    mocket_lane_free(it.far);
}

TEST(a_lane_has_a_label_an_id_and_a_priority) {
    struct lanes it = open_lanes("chat");
    char label[5];
    EQUAL(mocket_lane_label(it.far, label, 4), MOCKET_ERROR_BUFFER_TOO_SMALL);
    EQUAL(mocket_lane_label(it.far, label, sizeof label), 4);
    CHECK(strcmp(label, "chat") == 0);
    EQUAL(mocket_lane_id(it.far), mocket_lane_id(it.near));
    EQUAL(mocket_lane_priority(it.far), 9);
    OK(mocket_lane_set_priority(it.far, 200));
    EQUAL(mocket_lane_priority(it.far), 200);
    FAILS(mocket_open_lane(it.pair.client, NULL, 5, 0, NULL), INVALID_ARGUMENT, "lane is null");
    FAILS(mocket_open_lane(it.pair.client, "\xff", 5, 0, &it.near), INVALID_ARGUMENT, "UTF-8");
    FAILS(mocket_lane_finish(NULL), INVALID_ARGUMENT, "lane is null");
    free_lanes(it);
}

TEST(a_lane_gives_messages_and_bytes_and_then_its_end) {
    struct lanes it = open_lanes(NULL);
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.tag = 7;
    CHECK(mocket_lane_send(it.near, "message", 7, &options) > 0);
    EQUAL(mocket_lane_write(it.near, "abc", 3, -1), 3);
    OK(mocket_lane_write_all(it.near, "def", 3, -1));
    OK(mocket_lane_finish(it.near));
    EQUAL(mocket_lane_write(it.near, "late", 4, -1), MOCKET_ERROR_CLOSED);
    OK(mocket_flush(it.pair.client, PATIENCE_MS));
    EQUAL(await_event(it.pair.accepted, MOCKET_EVENT_LANE_READABLE).id, mocket_lane_id(it.far));

    char buffer[16] = "";
    mocket_message_info_t info = {.size = sizeof info};
    FAILS(mocket_lane_receive(it.far, buffer, 6, 0, 0, &info), BUFFER_TOO_SMALL, "7 bytes");
    CHECK(info.length == 7 && info.tag == 7);
    EQUAL(mocket_lane_receive(it.far, buffer, 4, 0, MOCKET_RECEIVE_TRUNCATE, NULL), 4);
    EQUAL(mocket_lane_read(it.far, buffer + 4, 4, 0), 4);
    EQUAL(mocket_lane_next_message_size(it.far, 0), 2);
    EQUAL(mocket_lane_receive(it.far, buffer + 8, 7, 0, 0, NULL), 2);
    CHECK(strcmp(buffer, "messabcdef") == 0);
    EQUAL(mocket_lane_read(it.far, buffer, sizeof buffer, PATIENCE_MS), MOCKET_ERROR_CLOSED);
    free_lanes(it);
}

TEST(a_lanes_messages_can_be_cancelled_and_replaced) {
    struct lanes it = open_lanes(NULL);
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    cut_link(it.pair.client, 1);
    for (options.tag = 1; options.tag <= 2; options.tag++) {
        CHECK(mocket_lane_send(it.near, "old", 3, &options) > 0);
    }
    EQUAL(mocket_lane_cancel(it.near, 1), 1);
    CHECK(mocket_lane_replace(it.near, 2, "newer", 5, NULL) > 0);
    cut_link(it.pair.client, 0);
    EQUAL(mocket_lane_next_message_size(it.far, PATIENCE_MS), 5);
    free_lanes(it);
}

TEST(each_direction_of_a_lane_has_its_own_reset_code) {
    struct lanes it = open_lanes(NULL);
    while (mocket_lane_write(it.near, filler, FILLER_BYTES, 200) > 0) {
    }
    OK(mocket_lane_reset(it.far, 0xfffffffe));
    OK(mocket_lane_stop(it.far, 2));
    EQUAL(await_event(it.pair.client, MOCKET_EVENT_LANE_WRITABLE).id, mocket_lane_id(it.near));
    while (mocket_lane_write(it.near, filler, FILLER_BYTES, PATIENCE_MS) > 0) {
    }
    EQUAL(mocket_last_reset_code(), 2);
    EQUAL(mocket_lane_next_message_size(it.near, PATIENCE_MS), MOCKET_ERROR_LANE_RESET);
    EQUAL(mocket_last_reset_code(), 0xfffffffe);
    free_lanes(it);
}

static void *receive_until_freed(void *lane) {
    EQUAL(mocket_lane_next_message_size(lane, -1), MOCKET_ERROR_CLOSED);
    return NULL;
}

TEST(freeing_a_lane_wakes_its_calls_and_still_delivers) {
    struct lanes it = open_lanes(NULL);
    pthread_t reader = start_thread(receive_until_freed, it.near);
    sleep_ms(500);
    CHECK(mocket_lane_send(it.near, filler, FILLER_BYTES, NULL) > 0);
    mocket_lane_free(it.near);
    it.near = NULL;
    pthread_join(reader, NULL);
    EQUAL(mocket_lane_next_message_size(it.far, PATIENCE_MS), FILLER_BYTES);
    free_lanes(it);
}
