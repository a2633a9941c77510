/* Runs a server and a client on two hosts joined by an impaired IP link:
 *
 *   link --rate 2000 --delay 50 --loss 10 'SERVER COMMAND' 'CLIENT COMMAND'
 *
 * Any IP protocol crosses, so every transport meets the same link. The run ends when the server
 * does; its exit status is passed on, and the link's counters are printed as one line of JSON.
 */
#define _GNU_SOURCE
#include "host.h"
#include "link.h"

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

/* With --stall, the client's processes are stopped and continued in turn. */
typedef struct {
    pid_t group;
    bool is_stopped;
    double until;
    unsigned short random[3]; /* apart from the link's, so that the traffic has no say in it */
} Stall;

typedef struct {
    Link link;
    Host senders[2]; /* by Way */
    Stall stall;
    double start;
} Run;

static volatile sig_atomic_t caught_signal;

static void note_signal(int number) { caught_signal = number; }

static double monotonic_seconds(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

static double elapsed(const Run *run) { return monotonic_seconds() - run->start; }

/* Returns when to call again. */
static double stall_client(Stall *stall, const Options *options, double now) {
    if (options->stall_stopped == 0) return INFINITY;
    if (now >= stall->until) {
        stall->is_stopped = !stall->is_stopped;
        kill(-stall->group, stall->is_stopped ? SIGSTOP : SIGCONT);
        double mean = stall->is_stopped ? options->stall_stopped : options->stall_running;
        stall->until = now + 2 * mean * erand48(stall->random);
    }
    return stall->until;
}

/* Stops after a batch, so that a flood in one direction delays no delivery. */
static void read_packets(Run *run, Way way) {
    char bytes[65536];
    for (int count = 0; count < READ_BATCH; count++) {
        ssize_t length = read(run->senders[way].tun, bytes, sizeof bytes);
        if (length <= 0) return;
        link_send(&run->link, way, bytes, (size_t)length, elapsed(run));
    }
}

static void deliver_packets(Run *run, Way way, double now) {
    int tun = run->senders[way == UP ? DOWN : UP].tun;
    for (Packet *packet; (packet = link_receive(&run->link, way, now)); free(packet))
        if (write(tun, packet->bytes, packet->length) < 0) run->link.directions[way].lost++;
}

/* Delivers what has arrived, then sleeps until the next event or until a host sends. */
static void carry_packets(Run *run, double now) {
    deliver_packets(run, UP, now);
    deliver_packets(run, DOWN, now);
    double next = fmin(link_next_event(&run->link), stall_client(&run->stall, run->link.options, now));
    struct timespec timeout = {.tv_nsec = (long)(fmax(fmin(next - now, EXIT_CHECK_INTERVAL), 0) * 1e9)};
    struct pollfd devices[] = {{.fd = run->senders[UP].tun, .events = POLLIN},
                               {.fd = run->senders[DOWN].tun, .events = POLLIN}};
    ppoll(devices, 2, &timeout, NULL);
    for (Way way = UP; way <= DOWN; way++)
        if (devices[way].revents) read_packets(run, way);
}

/* Returns the exit status for the whole run. */
static int carry_until_exit(Run *run, pid_t awaited, double timeout) {
    double next_check = 0;
    for (double now = 0; now < timeout; now = elapsed(run)) {
        if (caught_signal) return SIGNAL_STATUS_BASE + caught_signal;
        if (now >= next_check) {
            int status;
            if (waitpid(awaited, &status, WNOHANG) > 0)
                return WIFEXITED(status) ? WEXITSTATUS(status) : SIGNAL_STATUS_BASE + WTERMSIG(status);
            next_check = now + EXIT_CHECK_INTERVAL;
        }
        carry_packets(run, now);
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
    Run run = {.link = link_create(&options)};
    run.senders[DOWN] = host_create("10.77.0.2");
    run.senders[UP] = host_create("10.77.0.1");

    /* The commands are outside the terminal's process group, so only we can stop them. */
    signal(SIGINT, note_signal);
    signal(SIGTERM, note_signal);
    signal(SIGHUP, note_signal);
    pid_t server = host_run(&run.senders[DOWN], options.server_command);
    usleep(SERVER_HEAD_START_US);
    run.start = monotonic_seconds();
    pid_t client = host_run(&run.senders[UP], options.client_command);
    run.stall = (Stall){.group = client, .is_stopped = true, .random[2] = (unsigned short)fmod(options.seed, 0x1p16)};
    prctl(PR_SET_TIMERSLACK, TIMER_SLACK_NS); /* only now: the commands would inherit it */

    int status = carry_until_exit(&run, options.until_client ? client : server, options.timeout);
    kill(-server, SIGKILL);
    kill(-client, SIGKILL);
    print_counters(&run.link.directions[UP], &run.link.directions[DOWN]);
    return status;
}
