// What a host program may do to its process while connections run.

#include <dlfcn.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>

#include "traffic.h"

// A child that neither hangs for ever nor outlives the test.
static pid_t fork_child(void) {
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        alarm(sized(1, 5) * PATIENCE_MS / 1000);
    }
    return child;
}

TEST(children_forked_under_traffic_make_connections_of_their_own) {
    struct pair idle[8], busy = connect_pair();
    for (int i = 0; i < 8; i++) {
        idle[i] = connect_pair();
    }
    struct traffic *traffic = start_traffic(busy, 1);
    for (int round = 0; round < sized(20, 500); round++) {
        pid_t child = fork_child();
        if (child == 0) {
            FAILS(mocket_send(busy.client, "child", 5, NULL), WRONG_STATE, "fork");
            free_pair(busy);
            struct pair own[8];
            for (int i = 0; i < 8; i++) {
                expect_talk(own[i] = connect_pair());
            }
            for (int i = 0; i < 8; i++) {
                free_pair(own[i]);
            }
            exit(0);
        }
        expect_success(child);
    }
    await_progress(traffic);
    finish_traffic(traffic);
    for (int i = 0; i < 8; i++) {
        expect_talk(idle[i]);
        free_pair(idle[i]);
    }
}

static int descriptors_after_exec(void) {
    int count;
    FILE *listing = popen("ls /proc/self/fd | wc -l", "r");
    CHECK(listing && fscanf(listing, "%d", &count) == 1);
    OK(pclose(listing));
    return count;
}

static atomic_bool stopping;

static void *open_descriptors(void *unused) {
    while (!stopping) {
        uint16_t port;
        mocket_server_t *server = listener_with(NULL, &port);
        struct pair pair = connect_through(server, port, client_with("UseTwoWayHandshake"));
        CHECK(mocket_server_event_fd(server) >= 0 && mocket_event_fd(pair.client) >= 0);
        free_pair(pair);
        mocket_server_free(server);
    }
    return unused;
}

TEST(exec_inherits_no_descriptor_even_while_one_is_being_opened) {
    int before = descriptors_after_exec();
    pthread_t opener = start_thread(open_descriptors, NULL);
    for (int round = 0; round < sized(20, 500); round++) {
        EQUAL(descriptors_after_exec(), before);
    }
    stopping = true;
    pthread_join(opener, NULL);
}

static void expect_full_time_outs(void) {
    uint16_t port;
    mocket_t *accepted;
    mocket_server_t *server = listener_with(NULL, &port);
    struct pair pair = connect_through(server, port, mocket_new());
    double start = seconds();
    EQUAL(mocket_next_message_size(pair.client, 100), MOCKET_ERROR_TIMED_OUT);
    EQUAL(mocket_server_accept(server, 0, 100, &accepted), MOCKET_ERROR_TIMED_OUT);
    CHECK(seconds() - start >= 0.2);
    free_pair(pair);
    mocket_server_free(server);
}

// Loss keeps the retransmission timers in use.
static struct pair lossy_pair(void) {
    struct pair pair = connect_pair();
    set_number(pair.client, "SimulatedLoss", 10);
    set_number(pair.accepted, "SimulatedLoss", 10);
    return pair;
}

static atomic_int signals;

static void count_signal(int number) { signals += number == SIGALRM; }

TEST(a_signal_every_millisecond_interrupts_nothing) {
    // Without SA_RESTART, system calls fail with EINTR.
    OK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_signal}, NULL));
    OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL));
    struct traffic *traffic = start_traffic(lossy_pair(), 2);
    while (signals < sized(200, 10000)) {
        expect_full_time_outs();
    }
    // From here the signals go to the threads that send and receive.
    sigset_t alarms;
    sigemptyset(&alarms);
    sigaddset(&alarms, SIGALRM);
    OK(pthread_sigmask(SIG_BLOCK, &alarms, NULL));
    for (int enough = signals + sized(200, 10000); signals < enough;) {
        await_progress(traffic);
    }
    finish_traffic(traffic);
}

static int count_warning(void *warnings, int64_t silence_ms) {
    *(atomic_int *)warnings += silence_ms > PATIENCE_MS;
    return 0;
}

// Needs helpers/clock_step.c preloaded.
TEST(the_wall_clock_may_step_an_hour) {
    static atomic_int warnings;
    atomic_long *offset = dlsym(RTLD_DEFAULT, "wall_clock_offset");
    CHECK(offset);
    struct pair pair = lossy_pair();
    OK(mocket_on_peer_unreachable(pair.client, count_warning, &warnings));
    set_number(pair.accepted, "SilenceTimeout", 2 * PATIENCE_MS);
    struct traffic *traffic = start_traffic(pair, 2);
    const int steps[] = {3600, -3600, -3600, 3600};
    for (int i = 0; i < 4; i++) {
        time_t before = time(NULL);
        *offset += steps[i];
        CHECK(labs(time(NULL) - before - steps[i]) < 600);
        expect_full_time_outs();
        await_progress(traffic);
    }
    finish_traffic(traffic);
    EQUAL(warnings, 0);
}

static void echo_until_closed(uint16_t port) {
    mocket_t *client = mocket_new();
    OK(mocket_connect(client, "127.0.0.1", port, PATIENCE_MS));
    char buffer[1000];
    int length;
    while ((length = mocket_receive(client, buffer, sizeof buffer, -1, 0, NULL)) > 0) {
        CHECK(mocket_send(client, buffer, length, NULL) > 0);
    }
    EQUAL(length, MOCKET_ERROR_CLOSED);
    mocket_free(client);
}

TEST(a_stopped_process_goes_on_where_it_was) {
    uint16_t port;
    mocket_t *accepted;
    mocket_server_t *server = listener_with(NULL, &port);
    pid_t child = fork_child();
    if (child == 0) {
        echo_until_closed(port);
        exit(0);
    }
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &accepted));
    set_number(accepted, "KeepAliveTimeout", sized(500, 1000));
    char text[16];
    for (int i = 0; i < 400; i++) {
        if (i == 200) {
            OK(kill(child, SIGSTOP));
            EQUAL(waitpid(child, NULL, WUNTRACED), child);
        }
        snprintf(text, sizeof text, "%d", i);
        send_text(accepted, text, NULL);
    }
    sleep_ms(sized(2000, 60000));
    await_event(accepted, MOCKET_EVENT_PEER_SILENT);
    OK(kill(child, SIGCONT));
    await_event(accepted, MOCKET_EVENT_PEER_BACK);
    for (int i = 0; i < 400; i++) {
        snprintf(text, sizeof text, "%d", i);
        expect_text(accepted, text);
    }
    mocket_free(accepted);
    expect_success(child);
    mocket_server_free(server);
}

static struct pair freed_at_exit;

static void free_at_exit(void) {
    expect_talk(freed_at_exit);
    mocket_free(freed_at_exit.client);
    mocket_free(freed_at_exit.accepted);
}

TEST(exit_waits_for_no_connection_and_its_handlers_can_use_one) {
    for (int round = 0; round < sized(10, 300); round++) {
        pid_t child = fork_child();
        if (child == 0) {
            atexit(free_at_exit);
            freed_at_exit = connect_pair();
            struct pair stalled = connect_pair();
            cut_link(stalled.client, 1);
            fill_queue(stalled.client);
            await_progress(start_traffic(connect_pair(), 0));
            exit(0);
        }
        expect_success(child);
    }
}

// Gives one more of a resource at each try, so that every step of opening fails in turn.
static void open_while_short_of(int resource, rlim_t least) {
    struct rlimit plenty, few;
    OK(getrlimit(resource, &plenty));
    struct usage before = usage();
    int failures = 0;
    for (few = plenty, few.rlim_cur = least;; few.rlim_cur++, failures++) {
        CHECK(failures < 100);
        mocket_server_t *server = mocket_server_new();
        struct pair pair = {mocket_new(), NULL};
        OK(setrlimit(resource, &few));
        int port = mocket_server_listen(server, "127.0.0.1", 0);
        int result = port < 0 ? port : mocket_connect(pair.client, "127.0.0.1", port, 150);
        OK(setrlimit(resource, &plenty));
        // A listener that is short of something leaves the handshake unfinished.
        CHECK(result == MOCKET_OK || result == MOCKET_ERROR_SYSTEM ||
              result == MOCKET_ERROR_HANDSHAKE_INCOMPLETE || result == MOCKET_ERROR_NO_ANSWER);
        if (result != MOCKET_OK) {
            port = port < 0 ? listen_on_loopback(server) : port;
            OK(mocket_connect(pair.client, "127.0.0.1", port, PATIENCE_MS));
        }
        // An attempt that ran out of time may have left a connection in the backlog.
        mocket_address_t local, peer = {0};
        OK(mocket_local_address(pair.client, &local));
        while (peer.port != local.port) {
            free_pair((struct pair){NULL, pair.accepted});
            OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
            OK(mocket_peer_address(pair.accepted, &peer));
        }
        expect_talk(pair);
        free_pair(pair);
        mocket_server_free(server);
        await_usage(before);
        if (result == MOCKET_OK) {
            break;
        }
    }
    CHECK(failures >= 4);
}

TEST(running_out_of_descriptors_at_any_step_passes) {
    int lowest_free = dup(0);
    close(lowest_free);
    open_while_short_of(RLIMIT_NOFILE, lowest_free);
}

// The limit counts all the threads of a user and spares root, so the test takes an id of its own.
TEST(as_root_running_out_of_threads_at_any_step_passes) {
    OK(setuid(50000 + getpid() % 10000));
    open_while_short_of(RLIMIT_NPROC, 1);
}

TEST(as_root_a_two_way_client_is_accepted_once_there_are_threads_again) {
    OK(setuid(50000 + getpid() % 10000));
    uint16_t port;
    mocket_server_t *server = listener_with(NULL, &port);
    struct pair pair = {client_with("UseTwoWayHandshake"), NULL};
    struct rlimit plenty;
    OK(getrlimit(RLIMIT_NPROC, &plenty));
    // Enough for the client's three.
    OK(setrlimit(RLIMIT_NPROC, &(struct rlimit){usage().threads + 3, plenty.rlim_max}));
    OK(mocket_connect(pair.client, "127.0.0.1", port, PATIENCE_MS));
    send_text(pair.client, "early", NULL);
    EQUAL(mocket_server_accept(server, 0, 200, &pair.accepted), MOCKET_ERROR_TIMED_OUT);
    OK(setrlimit(RLIMIT_NPROC, &plenty));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    expect_text(pair.accepted, "early");
    expect_talk(pair);
}
