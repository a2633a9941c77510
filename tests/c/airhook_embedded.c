// The original's API, with packets carried by hand.

#include <airhook.h>
#include <limits.h>
#include <string.h>

#include "harness.h"

static struct airhook_socket a, b;
static struct airhook_time now = {100, 0};
static unsigned char packet[1500];

static struct airhook_data bytes(const void *start, size_t size) {
    struct airhook_data data = {start, (const unsigned char *)start + size};
    return data;
}

static void queue(struct airhook_outgoing *outgoing, const char *text) {
    airhook_init_outgoing(outgoing, &a, bytes(text, strlen(text)), outgoing);
}

static enum airhook_state state_of(const struct airhook_outgoing *outgoing) {
    return airhook_outgoing_status(outgoing).state;
}

static size_t lose(struct airhook_socket *from) {
    now.second++;
    return airhook_transmit(from, now, sizeof packet, packet);
}

static void carry(struct airhook_socket *from, struct airhook_socket *to) {
    size_t size = lose(from);
    CHECK(airhook_receive(to, now, bytes(packet, size)) == 1);
}

/* Whether b's unread messages, joined, are `expected`. */
static int arrived(const char *expected) {
    char joined[1500] = "";
    struct airhook_data message;
    while (airhook_next_incoming(&b, &message)) {
        strncat(joined, (const char *)message.begin, message.end - message.begin);
    }
    return strcmp(joined, expected) == 0;
}

static struct airhook_outgoing *next_changed(void) {
    struct airhook_outgoing *changed;
    return airhook_next_changed(&a, &changed) ? changed : NULL;
}

static void connect_both(void) {
    airhook_init(&a, 0xfedcba98);
    airhook_init(&b, 0);
    for (int round = 0; round < 2; round++) {
        carry(&a, &b);
        carry(&b, &a);
    }
}

TEST(airhook_status_follows_the_connection) {
    airhook_init(&a, 7);
    struct airhook_status status = airhook_status(&a);
    CHECK(status.session == 7 && status.remote_session == 0 && status.state == ah_pending);
    CHECK(status.settings.retransmit.second == 1 && status.wanted == 32768);
    CHECK(status.next_transmit.second == 0);

    struct airhook_settings settings = {{2, 500}, 10};
    airhook_settings(&a, settings);
    lose(&a);
    status = airhook_status(&a);
    CHECK(status.last_transmit.second == now.second && status.wanted == 10);
    CHECK(status.next_transmit.second == now.second + 2 && status.next_transmit.nanosecond == 500);

    connect_both();
    status = airhook_status(&a);
    CHECK(status.state == ah_confirmed && status.remote_state == ah_confirmed);
    CHECK(status.remote_session != 0 && status.remote_session == airhook_status(&b).session);
    CHECK(airhook_status(&b).remote_session == 0xfedcba98);
    CHECK(status.next_transmit.second == ULONG_MAX && status.last_response.second == now.second - 1);
}

TEST(airhook_missed_messages_keep_their_place_and_discarded_ones_stay_lost) {
    struct airhook_outgoing one, two, three, four;
    connect_both();
    queue(&one, "1");
    queue(&two, "2");
    queue(&three, "3");
    lose(&a);
    CHECK(state_of(&two) == ah_sent && airhook_status(&a).wanted == 32768 - 3);
    airhook_discard_outgoing(&two);
    airhook_discard_outgoing(&two);
    CHECK(state_of(&two) == ah_discarded && airhook_outgoing_status(&two).user == &two);
    CHECK(next_changed() == &one && next_changed() == &three && next_changed() == NULL);

    carry(&a, &b);
    CHECK(arrived(""));
    queue(&four, "4");
    queue(&two, "5");
    carry(&b, &a);
    CHECK(state_of(&one) == ah_pending);
    airhook_discard_outgoing(&four);
    carry(&a, &b);
    CHECK(arrived("135"));
    carry(&b, &a);

    struct airhook_outgoing_status status = airhook_outgoing_status(&one);
    CHECK(status.state == ah_confirmed && status.transmit_count == 2);
    CHECK(status.last_change.second == now.second && *status.data.begin == '1');
    CHECK(next_changed() == &two && next_changed() == &one && next_changed() == &three);
    CHECK(next_changed() == NULL && airhook_status(&a).wanted == 32768);
}

TEST(airhook_heap_messages_arrive_once_through_loss_and_are_freed) {
    enum { COUNT = 3000 };
    static int numbers[COUNT], arrivals[COUNT];
    int freed = 0;
    connect_both();
    for (int i = 0; i < COUNT; i++) {
        numbers[i] = i;
        airhook_init_outgoing(malloc(sizeof(struct airhook_outgoing)), &a,
                              bytes(&numbers[i], sizeof(int)), NULL);
    }
    for (int round = 0; round < 1000 && freed < COUNT; round++) {
        struct airhook_data message;
        struct airhook_outgoing *changed;
        round % 3 ? carry(&a, &b) : (void)lose(&a);
        while (airhook_next_incoming(&b, &message)) {
            int number;
            memcpy(&number, message.begin, sizeof number);
            arrivals[number]++;
        }
        round % 4 ? carry(&b, &a) : (void)lose(&b);
        while ((changed = next_changed()) != NULL) {
            if (state_of(changed) == ah_confirmed) {
                memset(changed, 0xff, sizeof *changed);
                free(changed);
                freed++;
            }
        }
    }
    CHECK(freed == COUNT);
    for (int i = 0; i < COUNT; i++) CHECK(arrivals[i] == 1);
}

TEST(airhook_bad_input_is_refused) {
    static const unsigned char large[257];
    struct airhook_outgoing outgoing;
    connect_both();
    CHECK(airhook_receive(&a, now, bytes("\x80own", 4)) == 0);
    CHECK(strstr(mocket_last_error(), "out of band"));
    CHECK(airhook_receive(&a, now, bytes("", 0)) == 0);

    airhook_init_outgoing(&outgoing, &a, bytes(large, 0), NULL);
    CHECK(state_of(&outgoing) == ah_discarded);
    airhook_init_outgoing(&outgoing, &a, bytes(large, 257), NULL);
    CHECK(state_of(&outgoing) == ah_discarded && strstr(mocket_last_error(), "257"));
    CHECK(next_changed() == NULL);

    airhook_init_outgoing(&outgoing, &a, bytes(large, 256), NULL);
    CHECK(airhook_transmit(&a, now, 0, NULL) == 4 + 257 && state_of(&outgoing) == ah_pending);
    CHECK(airhook_transmit(&a, now, 4 + 257, packet) == 4 + 257 && state_of(&outgoing) == ah_sent);

    airhook_init(NULL, 1);
    airhook_discard_outgoing(NULL);
    CHECK(airhook_transmit(NULL, now, sizeof packet, packet) == 0);
    CHECK(airhook_next_incoming(&a, NULL) == 0 && airhook_next_changed(NULL, NULL) == 0);
    CHECK(airhook_status(NULL).next_transmit.second == ULONG_MAX);
}

TEST(airhook_structs_have_the_originals_sizes) {
    AIRHOOK_ASSERT(sizeof a == 12744 && sizeof(struct airhook_outgoing) == 104);
}
