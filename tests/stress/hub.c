// What a hub spends on each step of its clients' lives, for a few clients and for ten times as many.

#include <time.h>

#include "support.h"

enum { FEW = 200, MANY = 2000, RUNS = 5 };
enum step { ACCEPTING, IDLING, SENDING, CLOSING, STEPS };
static const char *const STEP_NAMES[STEPS] = {"Accepting", "Two idle seconds", "A message to each",
                                              "Closing"};

// The processor time of all threads since the last call.
static double lap_ms(void) {
    static double last;
    struct timespec time;
    OK(clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time));
    double before = last;
    last = time.tv_sec * 1e3 + time.tv_nsec / 1e6;
    return last - before;
}

static void run_clients(int count, uint16_t port) {
    static mocket_t *clients[MANY];
    for (int i = 0; i < count; i++) {
        clients[i] = mocket_new();
        OK(mocket_connect(clients[i], "127.0.0.1", port, PATIENCE_MS));
    }
    for (int i = 0; i < count; i++) {
        OK(mocket_wait_closed(clients[i], -1, NULL));
    }
}

// The clients have a process of their own, so that their time does not count.
static void run_hub(int count, double spent_ms[STEPS]) {
    static mocket_t *accepted[MANY];
    uint16_t port;
    mocket_server_t *server = listener_with("ShareListenerPort", &port);
    pid_t child = fork();
    if (child == 0) {
        run_clients(count, port);
        _exit(0);
    }
    lap_ms();
    for (int i = 0; i < count; i++) {
        OK(mocket_server_accept(server, 0, PATIENCE_MS, &accepted[i]));
    }
    spent_ms[ACCEPTING] = lap_ms();
    sleep_ms(1000);
    lap_ms();
    sleep_ms(2000);
    spent_ms[IDLING] = lap_ms();
    for (int i = 0; i < count; i++) {
        CHECK(mocket_send(accepted[i], &i, sizeof i, NULL) > 0);
    }
    for (int i = 0; i < count; i++) {
        OK(mocket_flush(accepted[i], PATIENCE_MS));
    }
    spent_ms[SENDING] = lap_ms();
    for (int i = 0; i < count; i++) {
        OK(mocket_close(accepted[i]));
    }
    for (int i = 0; i < count; i++) {
        OK(mocket_wait_closed(accepted[i], PATIENCE_MS, NULL));
        mocket_free(accepted[i]);
    }
    spent_ms[CLOSING] = lap_ms();
    expect_success(child);
    mocket_server_free(server);
}

TEST(bench_hub) {
    allow_descriptors(MANY + 64);
    double few[STEPS] = {0}, many[STEPS] = {0}, spent_ms[2][STEPS];
    for (int run = 0; run < RUNS; run++) {
        run_hub(FEW, spent_ms[0]);
        run_hub(MANY, spent_ms[1]);
        for (int step = 0; step < STEPS; step++) {
            few[step] += spent_ms[0][step] / RUNS;
            many[step] += spent_ms[1][step] / RUNS;
        }
    }
    printf("| Step | %d clients | %d clients | Ratio |\n|---|--:|--:|--:|\n", FEW, MANY);
    for (int step = 0; step < STEPS; step++) {
        printf("| %s | %.1f ms | %.0f ms | %.0f |\n", STEP_NAMES[step], few[step], many[step],
               many[step] / few[step]);
    }
}
