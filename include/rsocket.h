/* MRP: messages of up to 100 bytes over UDP, each delivered at least once, in any order.
 *
 * The calls mirror the socket calls: they fail with -1 and errno, and mocket_last_error() tells
 * more. They may overlap. A socket works only in the process that made it. Link with -lmockets. */

#ifndef MOCKETS_RSOCKET_H
#define MOCKETS_RSOCKET_H

#include <stdint.h>
#include <sys/socket.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SOCK_MRP 15

/* For mocket_mrp_set_option. */
enum {
    /* The share of arriving frames to drop, from 0 (the default) to 1. */
    MOCKET_MRP_SIMULATED_LOSS = 1,
    /* For how long a frame with the same source, id and content is not delivered again; 0 (the
     * default) delivers all. A sender that restarts within that time can lose a message. */
    MOCKET_MRP_SUPPRESS_DUPLICATES_MS = 2,
    /* How often each acknowledgement is sent, from 1 to 4; 0 (the default) follows the link. */
    MOCKET_MRP_ACK_COPIES = 3,
    /* 1 makes acknowledgements list other recent ids, which saves datagrams if both ends set it. */
    MOCKET_MRP_LIST_ACKS = 4,
    /* How long a close waits for acknowledgements: 30000 by default, and -1 is for ever. */
    MOCKET_MRP_CLOSE_TIMEOUT_MS = 5
};

/* The data frames sent by all of the process's sockets, resends included. */
extern int mocket_mrp_transmissions;

/* Opens a socket of type SOCK_MRP, for AF_INET or AF_INET6, and starts its two threads. The result
 * is a UDP descriptor, good for getsockname, setsockopt and fcntl, but not for poll or close. */
int mocket_mrp_socket(int domain, int type, int protocol);

int mocket_mrp_bind(int fd, const struct sockaddr *address, socklen_t length);

int mocket_mrp_set_option(int fd, int option, double value);

/* Sends a copy of the message until it is acknowledged, and gives its size. Blocks while 100
 * messages to that address are unacknowledged; MSG_DONTWAIT, O_NONBLOCK and SO_SNDTIMEO turn that
 * into EAGAIN. Over 100 bytes is EMSGSIZE. */
ssize_t mocket_mrp_sendto(int fd, const void *message, size_t size, int flags,
                          const struct sockaddr *to, socklen_t to_length);

/* Blocks for the next message, as recvfrom does: it is cut to `capacity`, `from` may be NULL, and
 * MSG_DONTWAIT, MSG_PEEK, MSG_TRUNC, O_NONBLOCK and SO_RCVTIMEO apply. Signals do not end the wait. */
ssize_t mocket_mrp_recvfrom(int fd, void *buffer, size_t capacity, int flags,
                            struct sockaddr *from, socklen_t *from_length);

/* The same two, failing with EAGAIN after timeout_ms: 0 never blocks, and -1 waits for ever. */
ssize_t mocket_mrp_sendto_within(int fd, const void *message, size_t size, int flags,
                                 const struct sockaddr *to, socklen_t to_length,
                                 int64_t timeout_ms);
ssize_t mocket_mrp_recvfrom_within(int fd, void *buffer, size_t capacity, int flags,
                                   struct sockaddr *from, socklen_t *from_length,
                                   int64_t timeout_ms);

/* Blocks until every message is acknowledged, or fails with ETIMEDOUT and goes on resending. */
int mocket_mrp_flush(int fd, int64_t timeout_ms);

/* Blocks until every message is acknowledged, then until no data has come for 1 s (3 s at most), to
 * answer resends. Unread messages are discarded, and blocked calls fail with EBADF. ETIMEDOUT means
 * that messages may have been lost; the socket is closed all the same. */
int mocket_mrp_close(int fd);

/* Gives 1 with the given probability, else 0. */
int mocket_mrp_drop_message(float probability);

/* The original's names. Define RSOCKET_NO_SHORT_NAMES to leave them out. */
#ifndef RSOCKET_NO_SHORT_NAMES

/* The original's timer, in seconds. Here the timer follows the round trip instead. */
#define T 2
#define TIMEOUT (2 * T)

/* The original drops this share of arriving frames. Define RSOCKET_SIMULATE_LOSS to do so too. */
#ifndef P
#define P 0.05
#endif

#ifdef RSOCKET_SIMULATE_LOSS
static __inline__ int r_socket(int domain, int type, int protocol) {
    int fd = mocket_mrp_socket(domain, type, protocol);
    if (fd >= 0 && mocket_mrp_set_option(fd, MOCKET_MRP_SIMULATED_LOSS, P) < 0) {
        mocket_mrp_close(fd);
        return -1;
    }
    return fd;
}
#else
#define r_socket mocket_mrp_socket
#endif

#define r_bind mocket_mrp_bind
#define r_sendto mocket_mrp_sendto
#define r_recvfrom mocket_mrp_recvfrom
#define r_close mocket_mrp_close
#define dropMessage mocket_mrp_drop_message
#define tot_transm mocket_mrp_transmissions

#endif

#ifdef __cplusplus
}
#endif

#endif
