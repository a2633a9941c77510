// Hosts that are set up in unusual ways before they use the library, Airhook and MRP included.

#define RSOCKET_NO_SHORT_NAMES

#include <airhook.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <rsocket.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "support.h"

static mocket_airhook_t *open_airhook(int peer_port) {
    mocket_airhook_t *endpoint;
    const char *peer = peer_port ? "127.0.0.1" : NULL;
    OK(mocket_airhook_open("127.0.0.1", 0, peer, peer_port, 0, &endpoint));
    return endpoint;
}

static int open_mrp(struct sockaddr_in *address) {
    int descriptor = mocket_mrp_socket(AF_INET, SOCK_MRP, 0);
    socklen_t length = sizeof *address;
    *address = loopback(0);
    OK(mocket_mrp_bind(descriptor, (struct sockaddr *)address, length));
    OK(getsockname(descriptor, (struct sockaddr *)address, &length));
    return descriptor;
}

// Starts every kind of thread and opens every kind of descriptor, and leaves them so.
static void use_everything(const char *switch_on) {
    uint16_t port;
    mocket_server_t *server = listener_with(switch_on, &port);
    struct pair pair = {client_with(switch_on), NULL};
    OK(mocket_connect(pair.client, "localhost", port, PATIENCE_MS));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    CHECK(mocket_server_event_fd(server) >= 0 && mocket_event_fd(pair.client) >= 0);
    expect_talk(pair);

    char buffer[8];
    mocket_airhook_t *called = open_airhook(0);
    OK(mocket_airhook_send(open_airhook(mocket_airhook_local_port(called)), "hook", 4, 0));
    EQUAL(mocket_airhook_receive(called, buffer, sizeof buffer, PATIENCE_MS), 4);

    struct sockaddr_in address;
    int mrp = open_mrp(&address);
    EQUAL(mocket_mrp_sendto(mrp, "mrp", 3, 0, (struct sockaddr *)&address, sizeof address), 3);
    EQUAL(mocket_mrp_recvfrom_within(mrp, buffer, sizeof buffer, 0, NULL, NULL, PATIENCE_MS), 3);
}

// test_stress.py runs this with each way of taking thread-local data from the stacks.
TEST(every_kind_of_thread_runs) { use_everything(NULL); }

TEST(closed_standard_streams_stay_closed) {
    char directory[] = "/tmp/mockets-XXXXXX", command[64];
    CHECK(mkdtemp(directory));
    OK(chdir(directory));
    int errors = dup(STDERR_FILENO), taken = 0;
    for (int descriptor = 0; descriptor <= 2; descriptor++) {
        OK(close(descriptor));
    }
    use_everything("EnableXMitLogging");
    for (int descriptor = 0; descriptor <= 2; descriptor++) {
        taken += fcntl(descriptor, F_GETFD) != -1;
    }
    dup2(errors, STDERR_FILENO);
    snprintf(command, sizeof command, "rm mmxmit_*.log && rmdir %s", directory);
    OK(system(command));
    EQUAL(taken, 0);
}

// From now on the system call fails with EPERM, in all of this process's threads.
static void forbid(int call) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof rules / sizeof *rules, rules};
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    OK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program));
}

static void expect_companions_to_name_the_cause(void) {
    char buffer[8];
    mocket_airhook_t *airhook = open_airhook(0);
    FAILS(mocket_airhook_receive(airhook, buffer, 8, PATIENCE_MS), SYSTEM, strerror(EPERM));
    FAILS(mocket_airhook_send(airhook, "hook", 4, 0), SYSTEM, strerror(EPERM));
    mocket_airhook_free(airhook);

    struct sockaddr_in address;
    int mrp = open_mrp(&address);
    // The datagram makes the socket readable, unless its thread has failed already.
    mocket_mrp_sendto(mrp, "mrp", 3, 0, (struct sockaddr *)&address, sizeof address);
    EQUAL(mocket_mrp_recvfrom_within(mrp, buffer, 8, 0, NULL, NULL, PATIENCE_MS), -1);
    CHECK(errno == EIO && strstr(mocket_last_error(), strerror(EPERM)));
    // Both of its threads end, so neither spins.
    EVENTUALLY(usage().threads == 1);
}

TEST(airhook_and_mrp_report_that_receiving_is_forbidden) {
    forbid(SYS_recvmmsg);
    expect_companions_to_name_the_cause();
}

TEST(airhook_and_mrp_report_that_polling_is_forbidden) {
    forbid(SYS_ppoll);
    expect_companions_to_name_the_cause();
}

TEST(connections_and_listeners_report_that_receiving_is_forbidden) {
    uint16_t port;
    mocket_t *accepted;
    mocket_server_t *server = listener_with(NULL, &port);
    struct pair pair = connect_pair();
    forbid(SYS_recvmmsg);
    FAILS(mocket_connect(mocket_new(), "127.0.0.1", port, PATIENCE_MS), SYSTEM, strerror(EPERM));
    // A listener reads only when there is something to read.
    struct sockaddr_in address = loopback(port);
    EQUAL(sendto(udp_socket(&(uint16_t){0}), "?", 1, 0, (void *)&address, sizeof address), 1);
    FAILS(mocket_server_accept(server, 0, PATIENCE_MS, &accepted), SYSTEM, strerror(EPERM));
    // The end that fails first tells the other, which may still be in a call made before the ban.
    int named = 0;
    for (int i = 0; i < 2; i++) {
        int result = mocket_next_message_size(i ? pair.accepted : pair.client, PATIENCE_MS);
        CHECK(result < 0 && result != MOCKET_ERROR_TIMED_OUT);
        named += strstr(mocket_last_error(), strerror(EPERM)) != NULL;
    }
    CHECK(named > 0);
}
