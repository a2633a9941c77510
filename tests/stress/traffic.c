#include "traffic.h"

enum { FLOWS = 4, MOST_PER_FLOW = 1 << 20 };

struct direction {
    mocket_t *from, *to;
    int pause_ms;
    atomic_bool stopping;
    pthread_t sender, receiver;
    uint32_t sent[FLOWS], next[FLOWS];
    atomic_long received[FLOWS];
    uint8_t seen[FLOWS][MOST_PER_FLOW / 8];
};

struct traffic {
    struct direction directions[2];
};

size_t compose(uint8_t *message, int flow, uint32_t number) {
    uint64_t random = (uint64_t)number * FLOWS + flow;
    size_t longest = next_random(&random) % 32 ? 1000 : LONGEST_COMPOSED;
    size_t length = sizeof number + next_random(&random) % (longest - sizeof number);
    memcpy(message, &number, sizeof number);
    for (size_t i = sizeof number; i < length; i++) {
        message[i] = next_random(&random) % 16;
    }
    return length;
}

static void *send_all(void *argument) {
    struct direction *direction = argument;
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    uint8_t message[LONGEST_COMPOSED];
    for (; !direction->stopping; options.flow = (options.flow + 1) % FLOWS) {
        uint32_t number = direction->sent[options.flow]++;
        CHECK(number < MOST_PER_FLOW);
        CHECK(mocket_send(direction->from, message, compose(message, options.flow, number),
                          &options) > 0);
        sleep_ms(direction->pause_ms);
    }
    return NULL;
}

static void check_number(struct direction *direction, int flow, uint32_t number) {
    CHECK(number < MOST_PER_FLOW);
    uint8_t *seen = &direction->seen[flow][number / 8], bit = 1 << number % 8;
    CHECK(!(*seen & bit));
    *seen |= bit;
    if (flow == MOCKET_FLOW_RELIABLE_SEQUENCED) {
        EQUAL(number, direction->next[flow]);
    } else if (flow == MOCKET_FLOW_UNRELIABLE_SEQUENCED) {
        CHECK(number >= direction->next[flow]);
    }
    direction->next[flow] = number + 1;
    direction->received[flow]++;
}

static void *receive_all(void *argument) {
    struct direction *direction = argument;
    mocket_message_info_t info = {.size = sizeof info};
    uint8_t message[LONGEST_COMPOSED], expected[LONGEST_COMPOSED];
    int length;
    while ((length = mocket_receive(direction->to, message, sizeof message, -1, 0, &info)) > 0) {
        uint32_t number;
        memcpy(&number, message, sizeof number);
        EQUAL(length, compose(expected, info.flow, number));
        EQUAL(memcmp(message, expected, length), 0);
        check_number(direction, info.flow, number);
    }
    EQUAL(length, MOCKET_ERROR_CLOSED);
    return NULL;
}

struct traffic *start_traffic(struct pair pair, int pause_ms) {
    struct traffic *traffic = calloc(1, sizeof *traffic);
    CHECK(traffic);
    for (int i = 0; i < 2; i++) {
        struct direction *direction = &traffic->directions[i];
        direction->from = i ? pair.accepted : pair.client;
        direction->to = i ? pair.client : pair.accepted;
        direction->pause_ms = pause_ms;
        direction->sender = start_thread(send_all, direction);
        direction->receiver = start_thread(receive_all, direction);
    }
    return traffic;
}

void await_progress(struct traffic *traffic) {
    for (int i = 0; i < 2; i++) {
        atomic_long *received = &traffic->directions[i].received[MOCKET_FLOW_RELIABLE_SEQUENCED];
        long before = *received;
        EVENTUALLY(*received > before + 2);
    }
}

long finish_traffic(struct traffic *traffic) {
    struct direction *directions = traffic->directions;
    directions[0].stopping = directions[1].stopping = true;
    pthread_join(directions[0].sender, NULL);
    pthread_join(directions[1].sender, NULL);
    OK(mocket_close(directions[0].from));
    long total = 0;
    for (struct direction *direction = directions; direction < directions + 2; direction++) {
        OK(mocket_wait_closed(direction->to, 4 * PATIENCE_MS, NULL));
        pthread_join(direction->receiver, NULL);
        for (int flow = 0; flow < FLOWS; flow++) {
            if (flow <= MOCKET_FLOW_RELIABLE_UNSEQUENCED) {
                EQUAL(direction->received[flow], direction->sent[flow]);
            }
            total += direction->received[flow];
        }
    }
    free_pair((struct pair){directions[0].from, directions[0].to});
    free(traffic);
    return total;
}
