/* Runs a server and a client on two hosts joined by an impaired IP link:
 *
 *   link --rate 2000 --delay 50 --loss 10 'SERVER COMMAND' 'CLIENT COMMAND'
 *
 * Any IP protocol crosses, so every transport meets the same link. The run ends when the server
 * does; its exit status is passed on, and the link's counters are printed as one line of JSON.
 */
#define _GNU_SOURCE
#include "direction.h"
#include "host.h"
#include "options.h"

#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { SERVER_HEAD_START_US = 300000, TIMER_SLACK_NS = 1000, READ_BATCH = 64, SIGNAL_STATUS_BASE = 128 };
static const double EXIT_CHECK_INTERVAL = 0.02;

typedef struct {
    Host server, client;
    Direction up, down;
    double start;
} Link;

static volatile sig_atomic_t caught_signal;

static void note_signal(int number) { caught_signal = number; }

static double monotonic_seconds(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

static double elapsed(const Link *link) { return monotonic_seconds() - link->start; }

/* Stops after a batch, so that a flood in one direction delays no delivery. */
static void read_packets(const Link *link, const Host *from, Direction *direction) {
    char bytes[65536];
    for (int count = 0; count < READ_BATCH; count++) {
        ssize_t length = read(from->tun, bytes, sizeof bytes);
        if (length <= 0) return;
        direction_send(direction, bytes, (size_t)length, elapsed(link));
    }
}

/* Delivers what has arrived, then sleeps until the next arrival or until a host sends. */
static void carry_packets(Link *link, double now) {
    double next_up = direction_deliver(&link->up, link->server.tun, now);
    double next_down = direction_deliver(&link->down, link->client.tun, now);
    double wait = fmin(fmin(next_up, next_down) - now, EXIT_CHECK_INTERVAL);
    struct timespec timeout = {.tv_nsec = (long)(wait * 1e9)};
    struct pollfd devices[] = {{.fd = link->client.tun, .events = POLLIN}, {.fd = link->server.tun, .events = POLLIN}};
    ppoll(devices, 2, &timeout, NULL);
    if (devices[0].revents) read_packets(link, &link->client, &link->up);
    if (devices[1].revents) read_packets(link, &link->server, &link->down);
}

/* Returns the exit status for the whole run. */
static int carry_until_exit(Link *link, pid_t awaited, double timeout) {
    double next_check = 0;
    for (double now = 0; now < timeout; now = elapsed(link)) {
        if (caught_signal) return SIGNAL_STATUS_BASE + caught_signal;
        if (now >= next_check) {
            int status;
            if (waitpid(awaited, &status, WNOHANG) > 0)
                return WIFEXITED(status) ? WEXITSTATUS(status) : SIGNAL_STATUS_BASE + WTERMSIG(status);
            next_check = now + EXIT_CHECK_INTERVAL;
        }
        carry_packets(link, now);
    }
    return EXIT_TIMED_OUT;
}

static void print_counters(const Direction *up, const Direction *down) {
    printf("{\"up_packets\":%lu,\"up_bytes\":%lu,\"up_lost\":%lu,\"up_overflowed\":%lu,"
           "\"down_packets\":%lu,\"down_bytes\":%lu,\"down_lost\":%lu,\"down_overflowed\":%lu}\n",
           up->packets, up->bytes, up->lost, up->overflowed, down->packets, down->bytes, down->lost, down->overflowed);
}

int main(int argc, char **argv) {
    const Options options = parse_options(argc, argv);
    srand48((long)fmod(options.seed, 0x1p31));
    double up_busy_until = 0, down_busy_until = 0;
    Link link = {
        .up = {.options = &options, .busy_until = &up_busy_until},
        .down = {.options = &options,
                 .fixed_rate = options.back_rate,
                 .busy_until = options.half_duplex ? &up_busy_until : &down_busy_until},
    };
    link.server = host_create("10.77.0.2");
    link.client = host_create("10.77.0.1");

    /* The commands are outside the terminal's process group, so only we can stop them. */
    signal(SIGINT, note_signal);
    signal(SIGTERM, note_signal);
    signal(SIGHUP, note_signal);
    pid_t server = host_run(&link.server, options.server_command);
    usleep(SERVER_HEAD_START_US);
    link.start = monotonic_seconds();
    pid_t client = host_run(&link.client, options.client_command);
    prctl(PR_SET_TIMERSLACK, TIMER_SLACK_NS); /* only now: the commands would inherit it */

    int status = carry_until_exit(&link, options.until_client ? client : server, options.timeout);
    kill(-server, SIGKILL);
    kill(-client, SIGKILL);
    print_counters(&link.up, &link.down);
    return status;
}
