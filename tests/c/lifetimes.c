// Freeing a handle while calls are blocked on it, and around callbacks.

#define _DEFAULT_SOURCE  // syscall

#include <semaphore.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

struct blocked {
    int64_t (*call)(void *handle);
    void *handle;
    pthread_t thread;
    long thread_id;
    sem_t started;
    int64_t result;
};

static void *run_blocked(void *argument) {
    struct blocked *blocked = argument;
    blocked->thread_id = syscall(SYS_gettid);
    sem_post(&blocked->started);
    blocked->result = blocked->call(blocked->handle);
    return NULL;
}

static int is_asleep(long thread_id) {
    char path[64], state = 0;
    snprintf(path, sizeof path, "/proc/self/task/%ld/stat", thread_id);
    FILE *file = fopen(path, "r");
    CHECK(file);
    EQUAL(fscanf(file, "%*d %*s %c", &state), 1);
    fclose(file);
    return state == 'S';
}

// Returns once the call is inside the library, since no call may start after a free.
static void block(struct blocked *blocked, int64_t (*call)(void *), void *handle) {
    *blocked = (struct blocked){.call = call, .handle = handle};
    sem_init(&blocked->started, 0, 0);
    blocked->thread = start_thread(run_blocked, blocked);
    sem_wait(&blocked->started);
    do {
        sleep_ms(20);
    } while (!is_asleep(blocked->thread_id));
}

static int64_t result_of(struct blocked *blocked) {
    pthread_join(blocked->thread, NULL);
    return blocked->result;
}

static int64_t receive_for_ever(void *connection) {
    char buffer[8];
    return mocket_receive(connection, buffer, sizeof buffer, -1, 0, NULL);
}

static int64_t send_for_ever(void *connection) {
    return mocket_send(connection, filler, sizeof filler, NULL);
}

static int64_t send_through_sender(void *sender) {
    return mocket_sender_send(sender, filler, sizeof filler, NULL);
}

static int64_t flush_for_ever(void *connection) {
    return mocket_flush(connection, -1);
}

static int64_t accept_for_ever(void *server) {
    mocket_t *accepted;
    return mocket_server_accept(server, 0, -1, &accepted);
}

static int64_t finish_connecting(void *connection) {
    return mocket_finish_connect(connection, -1);
}

// An end whose queue is full for good: its rate limit lets next to nothing leave.
static struct pair stalled_pair(void) {
    struct pair pair = connect_pair();
    cut_link(pair.client, 1);
    OK(mocket_set(pair.client, "TransmitRateLimit", "1"));
    do {
        sleep_ms(20);
    } while (fill_queue(pair.client) > 0);
    return pair;
}

TEST(free_wakes_blocked_calls) {
    struct pair pair = stalled_pair();
    struct blocked receive, send, flush;
    OK(mocket_set(pair.client, "LingerTime", "50"));
    block(&receive, receive_for_ever, pair.client);
    block(&send, send_for_ever, pair.client);
    block(&flush, flush_for_ever, pair.client);
    mocket_free(pair.client);
    EQUAL(result_of(&receive), MOCKET_ERROR_CLOSED);
    EQUAL(result_of(&send), MOCKET_ERROR_CLOSED);
    EQUAL(result_of(&flush), MOCKET_ERROR_CLOSED);
    free_pair((struct pair){NULL, pair.accepted});
}

TEST(freeing_a_sender_wakes_only_its_own_sends) {
    struct pair pair = stalled_pair();
    struct blocked own, other;
    mocket_sender_t *sender = mocket_sender_new(pair.client, NULL);
    block(&own, send_through_sender, sender);
    block(&other, send_for_ever, pair.client);
    mocket_sender_free(sender);
    EQUAL(result_of(&own), MOCKET_ERROR_CLOSED);
    OK(mocket_abort(pair.client));
    EQUAL(result_of(&other), MOCKET_ERROR_ABORTED);
    free_pair(pair);
}

TEST(free_wakes_connect_and_accept) {
    mocket_server_t *server = mocket_server_new();
    mocket_t *client = mocket_new();
    struct blocked connect, accept;
    cut_link(client, 1);
    OK(mocket_connect_async(client, "127.0.0.1", listen_on_loopback(server)));
    block(&connect, finish_connecting, client);
    block(&accept, accept_for_ever, server);
    mocket_free(client);
    mocket_server_free(server);
    EQUAL(result_of(&connect), MOCKET_ERROR_CLOSED);
    EQUAL(result_of(&accept), MOCKET_ERROR_CLOSED);
}

TEST(free_delivers_the_last_messages) {
    struct pair pair = connect_pair();
    OK(mocket_set(pair.client, "SimulatedDelay", "30"));
    send_text(pair.client, "goodbye", NULL);
    mocket_free(pair.client);
    expect_text(pair.accepted, "goodbye");
    EQUAL(mocket_next_message_size(pair.accepted, PATIENCE_MS), MOCKET_ERROR_CLOSED);
    mocket_free(pair.accepted);
}

TEST(a_forked_child_does_not_wait_for_its_parents_calls) {
    struct pair pair = connect_pair();
    struct blocked receive;
    block(&receive, receive_for_ever, pair.client);
    pid_t child = fork();
    if (child == 0) {
        alarm(PATIENCE_MS / 1000);
        CHECK(mocket_send(pair.client, "child", 5, NULL) < 0);
        mocket_free(pair.client);
        mocket_free(pair.accepted);
        _exit(0);
    }
    int status;
    EQUAL(waitpid(child, &status, 0), child);
    EQUAL(status, 0);
    send_text(pair.accepted, "parent", NULL);
    EQUAL(result_of(&receive), 6);
    free_pair(pair);
}

static struct pair inherited;

static void free_inherited(void) {
    alarm(PATIENCE_MS / 1000);
    free_pair(inherited);
}

TEST(a_fork_handler_from_before_the_first_call_may_use_the_library) {
    EQUAL(pthread_atfork(NULL, NULL, free_inherited), 0);
    inherited = connect_pair();
    pid_t child = fork();
    if (child == 0) _exit(0);
    int status;
    EQUAL(waitpid(child, &status, 0), child);
    EQUAL(status, 0);
    free_pair(inherited);
}

struct watched {
    struct pair pair;
    sem_t signal;
    int finished;
};

// Makes the client call back about a silent peer.
static void watch(struct watched *watched, mocket_unreachable_callback_t callback) {
    *watched = (struct watched){.pair = connect_pair()};
    sem_init(&watched->signal, 0, 0);
    OK(mocket_on_peer_unreachable(watched->pair.client, callback, watched));
}

static void fall_silent(struct watched *watched) {
    cut_link(watched->pair.accepted, 1);
    OK(mocket_set(watched->pair.client, "LingerTime", "20"));
    OK(mocket_set(watched->pair.client, "UDPReceiveTimeout", "20"));
    OK(mocket_set(watched->pair.client, "KeepAliveTimeout", "20"));
}

static int give_up(void *context, int64_t silence_ms) {
    struct watched *watched = context;
    EQUAL(mocket_state(watched->pair.client), MOCKET_STATE_CONNECTED);
    return silence_ms >= 40;
}

TEST(a_callback_can_end_the_connection) {
    static struct watched watched;
    watch(&watched, give_up);
    fall_silent(&watched);
    EQUAL(receive_for_ever(watched.pair.client), MOCKET_ERROR_CONNECTION_LOST);
    free_pair(watched.pair);
}

static int dawdle(void *context, int64_t silence_ms) {
    struct watched *watched = context;
    (void)silence_ms;
    sem_post(&watched->signal);
    sleep_ms(200);
    watched->finished = 1;
    return 0;
}

TEST(free_waits_for_a_running_callback) {
    static struct watched watched;
    watch(&watched, dawdle);
    fall_silent(&watched);
    sem_wait(&watched.signal);
    free_pair(watched.pair);
    CHECK(watched.finished);
}

static int free_own_connection(void *context, int64_t silence_ms) {
    struct watched *watched = context;
    (void)silence_ms;
    sem_wait(&watched->signal);
    mocket_free(watched->pair.client);
    return 0;
}

TEST(a_callback_can_free_its_connection) {
    static struct watched watched;
    struct blocked receive;
    watch(&watched, free_own_connection);
    block(&receive, receive_for_ever, watched.pair.client);
    fall_silent(&watched);
    sem_post(&watched.signal);
    EQUAL(result_of(&receive), MOCKET_ERROR_CLOSED);
    free_pair((struct pair){NULL, watched.pair.accepted});
}

TEST(an_abort_can_tell_the_peer) {
    struct pair pair = connect_pair();
    mocket_health_t health = {.size = sizeof health};
    OK(mocket_set(pair.client, "SimulatedDelay", "30"));
    OK(mocket_abort_and_tell_peer(pair.client));
    OK(mocket_abort_and_tell_peer(pair.client));
    EQUAL(mocket_send(pair.client, "x", 1, NULL), MOCKET_ERROR_ABORTED);
    mocket_free(pair.client);
    EQUAL(mocket_next_message_size(pair.accepted, PATIENCE_MS), MOCKET_ERROR_CONNECTION_LOST);
    OK(mocket_health(pair.accepted, &health));
    EQUAL(health.close_reason, MOCKET_CLOSE_PEER_ABORTED);
    mocket_free(pair.accepted);
    FAILS(mocket_abort_and_tell_peer(NULL), INVALID_ARGUMENT, "connection is null");
}
