#include "exchanges.h"

#include "traffic.h"

enum { AT_A_TIME = 3, RESET_CODE = 7 };

struct exchanges {
    struct pair pair;
    atomic_bool stop_asking, stop_answering;
    atomic_uint lanes;
    pthread_t askers[AT_A_TIME], answerers[AT_A_TIME];
};

// Some lanes end with a reset, while a request is under way.
static void *ask(void *argument) {
    struct exchanges *exchanges = argument;
    uint8_t request[LONGEST_COMPOSED], answer[LONGEST_COMPOSED];
    while (!exchanges->stop_asking) {
        mocket_lane_t *lane;
        uint64_t random = exchanges->lanes++;
        OK(mocket_open_lane(exchanges->pair.client, "echo", 4 + random % 3, -1, &lane));
        for (int left = next_random(&random) % 5; left >= 0; left--) {
            size_t length = compose(request, 0, next_random(&random));
            CHECK(mocket_lane_send(lane, request, length, NULL) > 0);
            if (next_random(&random) % 20 == 0) {
                OK(mocket_lane_reset(lane, RESET_CODE));
                break;
            }
            EQUAL(mocket_lane_receive(lane, answer, sizeof answer, -1, 0, NULL), length);
            EQUAL(memcmp(request, answer, length), 0);
        }
        mocket_lane_free(lane);
        sleep_ms(20);
    }
    return NULL;
}

static void echo(mocket_lane_t *lane) {
    uint8_t message[LONGEST_COMPOSED];
    int64_t result;
    while ((result = mocket_lane_receive(lane, message, sizeof message, -1, 0, NULL)) > 0 &&
           (result = mocket_lane_send(lane, message, result, NULL)) > 0) {
    }
    CHECK(result == MOCKET_ERROR_CLOSED || result == MOCKET_ERROR_LANE_RESET);
    mocket_lane_free(lane);
}

static void *answer(void *argument) {
    struct exchanges *exchanges = argument;
    while (!exchanges->stop_answering) {
        mocket_lane_t *lane;
        int result = mocket_accept_lane(exchanges->pair.accepted, 100, &lane);
        if (result != MOCKET_ERROR_TIMED_OUT) {
            OK(result);
            echo(lane);
        }
    }
    return NULL;
}

struct exchanges *start_exchanges(struct pair pair) {
    struct exchanges *exchanges = calloc(1, sizeof *exchanges);
    CHECK(exchanges);
    exchanges->pair = pair;
    for (int i = 0; i < AT_A_TIME; i++) {
        exchanges->askers[i] = start_thread(ask, exchanges);
        exchanges->answerers[i] = start_thread(answer, exchanges);
    }
    return exchanges;
}

long finish_exchanges(struct exchanges *exchanges) {
    exchanges->stop_asking = true;
    for (int i = 0; i < AT_A_TIME; i++) {
        pthread_join(exchanges->askers[i], NULL);
    }
    exchanges->stop_answering = true;
    for (int i = 0; i < AT_A_TIME; i++) {
        pthread_join(exchanges->answerers[i], NULL);
    }
    long lanes = exchanges->lanes;
    free(exchanges);
    return lanes;
}
