/* Runs a server and a client on two hosts joined by one or two impaired IP links:
 *
 *   link --rate 2000 --delay 50 --loss 10 'SERVER COMMAND' 'CLIENT COMMAND'
 *
 * Any IP protocol crosses, so every transport meets the same link. The run ends when the server
 * does; its exit status is passed on, and the counters are printed as one line of JSON, the
 * second link's with the prefix "second_".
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
    const RunOptions *options;
    Link links[MOST_LINKS];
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
static double stall_client(Stall *stall, const RunOptions *options, double now) {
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
static void read_packets(Run *run, int link, Way way) {
    char bytes[65536];
    for (int count = 0; count < READ_BATCH; count++) {
        ssize_t length = read(run->senders[way].tuns[link], bytes, sizeof bytes);
        if (length <= 0) return;
        link_send(&run->links[link], way, bytes, (size_t)length, elapsed(run));
    }
}

static void deliver_packets(Run *run, int link, Way way, double now) {
    int tun = run->senders[way == UP ? DOWN : UP].tuns[link];
    for (Packet *packet; (packet = link_receive(&run->links[link], way, now)); free(packet))
        if (write(tun, packet->bytes, packet->length) < 0) run->links[link].directions[way].lost++;
}

/* Delivers what has arrived, then sleeps until the next event or until a host sends. */
static void carry_packets(Run *run, double now) {
    double next = stall_client(&run->stall, run->options, now);
    struct pollfd devices[2 * MOST_LINKS];
    int count = 0;
    for (int link = 0; link < run->options->link_count; link++) {
        for (Way way = UP; way <= DOWN; way++) {
            deliver_packets(run, link, way, now);
            devices[count++] = (struct pollfd){.fd = run->senders[way].tuns[link], .events = POLLIN};
        }
        next = fmin(next, link_next_event(&run->links[link]));
    }
    struct timespec timeout = {.tv_nsec = (long)(fmax(fmin(next - now, EXIT_CHECK_INTERVAL), 0) * 1e9)};
    ppoll(devices, (nfds_t)count, &timeout, NULL);
    for (int index = 0; index < count; index++)
        if (devices[index].revents) read_packets(run, index / 2, index % 2 ? DOWN : UP);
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

static void print_counters(const Run *run) {
    static const char *const NAMES[MOST_LINKS][2] = {{"up", "down"}, {"second_up", "second_down"}};
    for (int link = 0; link < run->options->link_count; link++) {
        for (Way way = UP; way <= DOWN; way++) {
            const Direction *it = &run->links[link].directions[way];
            const char *name = NAMES[link][way];
            printf("%c\"%s_packets\":%lu,\"%s_bytes\":%lu,\"%s_lost\":%lu,\"%s_overflowed\":%lu",
                   link == 0 && way == UP ? '{' : ',', name, it->packets, name, it->bytes, name, it->lost, name,
                   it->overflowed);
        }
    }
    puts("}");
}

int main(int argc, char **argv) {
    const Options *links = parse_options(argc, argv);
    const RunOptions options = *links->run;
    Run run = {.options = &options};
    for (int link = 0; link < options.link_count; link++) run.links[link] = link_create(&links[link]);
    run.senders[DOWN] = host_create(2, options.link_count);
    run.senders[UP] = host_create(1, options.link_count);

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
    print_counters(&run);
    return status;
}
