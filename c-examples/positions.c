// A vehicle reports its position ten times a second, through an outage. Each report replaces the
// one before, so when the link returns the hub gets the present position, not a queue of old ones.
// Both ends run in this process.

#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { POSITION_TAG = 1, REPORTS = 25, OUTAGE_STARTS = 5, OUTAGE_ENDS = 20 };

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

// Callbacks run on one of the connection's own threads.
static int on_unreachable(void *name, int64_t silence_ms) {
    printf("%s: the hub has been silent for %d ms\n", (const char *)name, (int)silence_ms);
    return silence_ms > 60000;  // Anything but 0 gives the connection up.
}

static void on_reachable(void *name, int64_t silence_ms) {
    printf("%s: the hub is back after %d ms\n", (const char *)name, (int)silence_ms);
}

static void set_on_both(mocket_t *vehicle, mocket_t *hub, const char *key, const char *value) {
    check(mocket_set(vehicle, key, value), key);
    check(mocket_set(hub, key, value), key);
}

static void print_reports(mocket_t *hub) {
    char report[64];
    int length;
    while ((length = mocket_receive(hub, report, sizeof report, 0, 0, NULL)) > 0) {
        printf("hub: %.*s\n", length, report);
    }
}

int main(void) {
    mocket_server_t *server = mocket_server_new();
    uint16_t port = (uint16_t)check(mocket_server_listen(server, "127.0.0.1", 0), "listen");
    mocket_t *vehicle = mocket_new(), *hub;
    check(mocket_on_peer_unreachable(vehicle, on_unreachable, "vehicle"), "callback");
    check(mocket_on_peer_reachable(vehicle, on_reachable, "vehicle"), "callback");
    check(mocket_connect(vehicle, "127.0.0.1", port, -1), "connect");
    check(mocket_server_accept(server, 0, -1, &hub), "accept");
    // Notice a silence sooner than by default, to keep the example short.
    set_on_both(vehicle, hub, "KeepAliveTimeout", "200");
    set_on_both(vehicle, hub, "UDPReceiveTimeout", "500");

    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.tag = POSITION_TAG;
    for (int step = 1; step <= REPORTS; step++) {
        if (step == OUTAGE_STARTS || step == OUTAGE_ENDS) {
            set_on_both(vehicle, hub, "SimulatedLoss", step == OUTAGE_STARTS ? "100" : "0");
        }
        char report[64];
        int length = snprintf(report, sizeof report, "%d m along the road", step * 2);
        check(mocket_replace(vehicle, POSITION_TAG, report, (size_t)length, &options), "replace");
        nanosleep(&(struct timespec){.tv_nsec = 100000000}, NULL);
        print_reports(hub);
    }

    check(mocket_close(vehicle), "close");
    check(mocket_wait_closed(hub, -1, NULL), "wait");
    print_reports(hub);
    mocket_free(vehicle);
    mocket_free(hub);
    mocket_server_free(server);
    return 0;
}
