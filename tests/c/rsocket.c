// MRP through the original's names, on loopback. Plain UDP sockets stand in for other peers.

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <rsocket.h>
#include <string.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

#define SETS_ERRNO(call, number) CHECK((call) == -1 && errno == (number))
#define ADDRESS(of) (struct sockaddr *)&(of).address, sizeof(of).address

struct peer {
    int fd;
    struct sockaddr_in address;
};

static struct peer open_peer(int type) {
    struct peer peer = {type == SOCK_MRP ? r_socket(AF_INET, type, 0) : socket(AF_INET, type, 0),
                        {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}}};
    socklen_t length = sizeof peer.address;
    CHECK((type == SOCK_MRP ? r_bind(peer.fd, ADDRESS(peer)) : bind(peer.fd, ADDRESS(peer))) == 0);
    CHECK(getsockname(peer.fd, (struct sockaddr *)&peer.address, &length) == 0);
    return peer;
}

TEST(mrp_both_ends_losing_frames_deliver_everything_once) {
    enum { COUNT = 150 };
    int arrivals[COUNT] = {0}, before = tot_transm;
    struct peer sender = open_peer(SOCK_MRP), reader = open_peer(SOCK_MRP);
    CHECK(mocket_mrp_set_option(sender.fd, MOCKET_MRP_SIMULATED_LOSS, 0.2) == 0);
    CHECK(mocket_mrp_set_option(reader.fd, MOCKET_MRP_SIMULATED_LOSS, 0.2) == 0);
    CHECK(mocket_mrp_set_option(reader.fd, MOCKET_MRP_SUPPRESS_DUPLICATES_MS, 120000) == 0);
    for (int i = 0; i < COUNT; i++) {
        CHECK(r_sendto(sender.fd, &i, sizeof i, 0, ADDRESS(reader)) == sizeof i);
    }
    CHECK(r_close(sender.fd) == 0 && tot_transm > before + COUNT);
    int number;
    for (int i = 0; i < COUNT; i++) {
        CHECK(r_recvfrom(reader.fd, &number, sizeof number, 0, NULL, NULL) == sizeof number);
        CHECK(++arrivals[number] == 1);
    }
    SETS_ERRNO(r_recvfrom(reader.fd, &number, sizeof number, MSG_DONTWAIT, NULL, NULL), EAGAIN);
    CHECK(r_close(reader.fd) == 0);
}

static void *close_socket(void *fd) {
    CHECK(r_close(*(int *)fd) == 0);
    return NULL;
}

TEST(mrp_receiving_is_like_recvfrom_and_closing_lingers) {
    struct peer mrp = open_peer(SOCK_MRP), plain = open_peer(SOCK_DGRAM), source;
    char text[104] = "D";
    socklen_t length = sizeof source.address + 5;
    CHECK(mocket_mrp_set_option(mrp.fd, MOCKET_MRP_ACK_COPIES, 1) == 0);
    sendto(plain.fd, "", 0, 0, ADDRESS(mrp));
    sendto(plain.fd, "D\0", 2, 0, ADDRESS(mrp));
    sendto(plain.fd, "X\0\0junk", 7, 0, ADDRESS(mrp));
    sendto(plain.fd, text, 104, 0, ADDRESS(mrp));
    sendto(plain.fd, "D\1\2hello", 8, 0, ADDRESS(mrp));
    CHECK(recv(plain.fd, text, sizeof text, 0) == 3 && memcmp(text, "A\1\2", 3) == 0);

    CHECK(r_recvfrom(mrp.fd, NULL, 0, MSG_PEEK | MSG_TRUNC, NULL, NULL) == 5);
    CHECK(r_recvfrom(mrp.fd, text, 2, 0, (struct sockaddr *)&source.address, &length) == 2);
    CHECK(memcmp(text, "he\2", 3) == 0 && length == sizeof source.address);
    CHECK(memcmp(&source.address, &plain.address, length) == 0);

    struct timeval brief = {0, 10000}, never = {0, 0};
    SETS_ERRNO(mocket_mrp_recvfrom_within(mrp.fd, text, 1, 0, NULL, NULL, 10), EAGAIN);
    setsockopt(mrp.fd, SOL_SOCKET, SO_RCVTIMEO, &brief, sizeof brief);
    SETS_ERRNO(r_recvfrom(mrp.fd, text, 1, 0, NULL, NULL), EAGAIN);
    setsockopt(mrp.fd, SOL_SOCKET, SO_RCVTIMEO, &never, sizeof never);
    fcntl(mrp.fd, F_SETFL, O_NONBLOCK);
    SETS_ERRNO(r_recvfrom(mrp.fd, text, 1, 0, NULL, NULL), EAGAIN);
    fcntl(mrp.fd, F_SETFL, 0);

    /* The blocked call returns once the close has begun, and a resend is still answered then. */
    pthread_t closer;
    sendto(plain.fd, "D\0\7", 3, 0, ADDRESS(mrp));
    CHECK(r_recvfrom(mrp.fd, text, 1, 0, NULL, NULL) == 0 && recv(plain.fd, text, 9, 0) == 3);
    CHECK(pthread_create(&closer, NULL, close_socket, &mrp.fd) == 0);
    SETS_ERRNO(r_recvfrom(mrp.fd, text, 1, 0, NULL, NULL), EBADF);
    sendto(plain.fd, "D\0\7", 3, 0, ADDRESS(mrp));
    CHECK(recv(plain.fd, text, sizeof text, 0) == 3 && memcmp(text, "A\0\7", 3) == 0);
    pthread_join(closer, NULL);
    close(plain.fd);
}

TEST(mrp_a_silent_peer_blocks_no_other_and_is_reported_at_close) {
    struct peer mrp = open_peer(SOCK_MRP), silent = open_peer(SOCK_DGRAM);
    char frame[9];
    for (int i = 0; i < 100; i++) CHECK(r_sendto(mrp.fd, "x", 1, 0, ADDRESS(silent)) == 1);
    SETS_ERRNO(r_sendto(mrp.fd, "x", 1, MSG_DONTWAIT, ADDRESS(silent)), EAGAIN);
    SETS_ERRNO(mocket_mrp_sendto_within(mrp.fd, "x", 1, 0, ADDRESS(silent), 10), EAGAIN);
    SETS_ERRNO(mocket_mrp_flush(mrp.fd, 0), ETIMEDOUT);

    struct peer other = open_peer(SOCK_DGRAM);
    CHECK(r_sendto(mrp.fd, "y", 1, MSG_DONTWAIT, ADDRESS(other)) == 1);
    for (int copy = 0; copy < 2; copy++) {
        CHECK(recv(other.fd, frame, sizeof frame, 0) == 4 && memcmp(frame, "D\0\x64y", 4) == 0);
    }
    sendto(silent.fd, "A\0\0", 3, 0, ADDRESS(mrp));
    CHECK(r_sendto(mrp.fd, "x", 1, 0, ADDRESS(silent)) == 1);

    CHECK(mocket_mrp_set_option(mrp.fd, MOCKET_MRP_CLOSE_TIMEOUT_MS, 20) == 0);
    SETS_ERRNO(r_close(mrp.fd), ETIMEDOUT);
    CHECK(strstr(mocket_last_error(), "101 message"));
    SETS_ERRNO(r_close(mrp.fd), EBADF);
    close(silent.fd);
    close(other.fd);
}

TEST(mrp_the_unspecified_address_is_this_host) {
    struct peer mrp = open_peer(SOCK_MRP), plain = open_peer(SOCK_DGRAM);
    plain.address.sin_addr.s_addr = htonl(INADDR_ANY);
    CHECK(r_sendto(mrp.fd, "", 0, 0, ADDRESS(plain)) == 0);
    sendto(plain.fd, "A\0\0", 3, 0, ADDRESS(mrp));
    CHECK(mocket_mrp_flush(mrp.fd, PATIENCE_MS) == 0 && r_close(mrp.fd) == 0);
    close(plain.fd);
}

TEST(mrp_misuse_is_refused) {
    static const char large[101];
    struct peer mrp = open_peer(SOCK_MRP), portless = mrp;
    int status;
    portless.address.sin_port = 0;
    SETS_ERRNO(r_socket(AF_INET, SOCK_DGRAM, 0), EINVAL);
    SETS_ERRNO(r_socket(AF_UNIX, SOCK_MRP, 0), EAFNOSUPPORT);
    SETS_ERRNO(r_bind(mrp.fd, ADDRESS(portless)), EINVAL);
    SETS_ERRNO(r_sendto(mrp.fd, large, 101, 0, ADDRESS(mrp)), EMSGSIZE);
    SETS_ERRNO(r_sendto(mrp.fd, NULL, 1, 0, ADDRESS(mrp)), EINVAL);
    SETS_ERRNO(r_sendto(mrp.fd, large, 1, 0, NULL, 0), EDESTADDRREQ);
    SETS_ERRNO(r_sendto(mrp.fd, large, 1, 0, (struct sockaddr *)&mrp.address, 4), EINVAL);
    SETS_ERRNO(r_sendto(mrp.fd, large, 1, 0, ADDRESS(portless)), EINVAL);
    SETS_ERRNO(r_sendto(-1, large, 1, 0, ADDRESS(mrp)), EBADF);
    SETS_ERRNO(mocket_mrp_set_option(mrp.fd, MOCKET_MRP_SIMULATED_LOSS, 1.5), EINVAL);
    SETS_ERRNO(mocket_mrp_set_option(mrp.fd, MOCKET_MRP_ACK_COPIES, 0.5), EINVAL);
    SETS_ERRNO(mocket_mrp_set_option(mrp.fd, 99, 0), ENOPROTOOPT);
    if (fork() == 0) {
        _exit(r_sendto(mrp.fd, large, 1, 0, ADDRESS(mrp)) != -1 || r_close(mrp.fd) != 0);
    }
    CHECK(wait(&status) > 0 && status == 0);
    CHECK(mocket_mrp_flush(mrp.fd, 0) == 0 && r_close(mrp.fd) == 0);
}

static void *flush_until_closed(void *fd) {
    while (mocket_mrp_flush(*(int *)fd, 0) == 0) continue;
    return NULL;
}

TEST(mrp_a_child_forked_amid_other_threads_calls_can_make_its_own) {
    struct peer mrp = open_peer(SOCK_MRP);
    pthread_t busy = start_thread(flush_until_closed, &mrp.fd);
    for (int i = 0, status; i < 100; i++) {
        if (fork() == 0) {
            alarm(PATIENCE_MS / 1000);
            _exit(r_close(r_socket(AF_INET, SOCK_MRP, 0)) != 0);
        }
        CHECK(wait(&status) > 0);
        EQUAL(status, 0);
    }
    CHECK(r_close(mrp.fd) == 0);
    pthread_join(busy, NULL);
}

TEST(mrp_drop_message_follows_its_probability) {
    int dropped = 0;
    for (int i = 0; i < 4000; i++) {
        CHECK(dropMessage(0) == 0 && dropMessage(1) == 1);
        dropped += dropMessage(0.25f);
    }
    CHECK(dropped > 800 && dropped < 1200);
}
