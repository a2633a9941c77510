/* Airhook: messages of 1 to 256 bytes between two peers, each delivered once, in any order.
 *
 * The first part is the API of the original Airhook library, for programs that run their own
 * socket and event loop. The second is a ready endpoint that does both. Link with -lmockets. */

#ifndef MOCKETS_AIRHOOK_H
#define MOCKETS_AIRHOOK_H

#include <stddef.h>
#include <stdint.h>

#ifndef AIRHOOK_DEBUG
#ifdef NDEBUG
#define AIRHOOK_DEBUG 0
#else
#define AIRHOOK_DEBUG 1
#endif
#endif

#ifndef AIRHOOK_ASSERT
#if AIRHOOK_DEBUG
#include <assert.h>
#define AIRHOOK_ASSERT(condition) assert(condition)
#else
#define AIRHOOK_ASSERT(condition) ((void)0)
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The protocol alone ----
 *
 * These calls never block, and neither read a clock nor touch the network. Calls on one socket
 * and its messages must not overlap. mocket_last_error() tells why one failed. */

/* The wire allows one byte more than airhook_message_size, and so does this library. */
enum { airhook_bits = 8, airhook_size = 256, airhook_message_size = 255 };

enum airhook_state { ah_pending, ah_sent, ah_confirmed, ah_discarded };

/* A duration, or a time on any clock that the caller keeps to. */
struct airhook_time {
    unsigned long second, nanosecond;
};

/* The bytes from begin up to, but not including, end. */
struct airhook_data {
    const unsigned char *begin, *end;
};

struct airhook_settings {
    struct airhook_time retransmit; /* the wait before asking again for a confirmation; 1 s */
    unsigned long window_size;      /* bytes; only used for `wanted`; 32768 */
};

struct airhook_status {
    struct airhook_settings settings;
    unsigned long session;
    unsigned long remote_session;    /* 0 until the peer is heard; changes when it restarts */
    enum airhook_state state;        /* sent: we have heard the peer; confirmed: it has heard us */
    enum airhook_state remote_state; /* confirmed: the peer knows that we have heard it */
    signed long wanted;              /* window_size less the unconfirmed bytes; advice only */
    struct airhook_time last_transmit;
    struct airhook_time next_transmit; /* {0, 0} is at once, and {ULONG_MAX, 0} is never */
    struct airhook_time last_response; /* when the last confirmed packet was sent */
};

struct airhook_outgoing_status {
    struct airhook_data data;
    void *user;
    enum airhook_state state;
    unsigned long transmit_count;
    struct airhook_time last_change; /* {0, 0} until it is first sent */
};

/* Put these two anywhere. They need no destructor, but point at each other: neither may move or be
 * initialised again until the message is discarded, or airhook_next_changed has given it as
 * confirmed. */
struct airhook_socket {
    uint64_t opaque[1593];
};
struct airhook_outgoing {
    uint64_t opaque[13];
};

/* The low 32 bits of `session` must differ from one run to the next. Pass 0 for a random id. */
void airhook_init(struct airhook_socket *socket, unsigned long session);
void airhook_settings(struct airhook_socket *socket, struct airhook_settings settings);
struct airhook_status airhook_status(const struct airhook_socket *socket);

/* Writes a packet of at most 1472 bytes and gives its size. Call it at next_transmit, or sooner as
 * a keepalive. A result above `length` is the room needed, and nothing has changed. */
size_t airhook_transmit(struct airhook_socket *socket, struct airhook_time now, size_t length,
                        unsigned char *data);

/* Takes in a datagram. Gives 0, and leaves the connection as it was, if that is malformed, belongs
 * to another session or is out of band: a first byte of 0x80 or more is the caller's to use. */
int airhook_receive(struct airhook_socket *socket, struct airhook_time now,
                    struct airhook_data packet);

/* Gives 1 and the last packet's next message, or 0. It points into the caller's buffer. Messages
 * that are left unread are gone at the next airhook_receive. */
int airhook_next_incoming(struct airhook_socket *socket, struct airhook_data *message);

/* Queues a message, and borrows its bytes until it is confirmed or discarded. One that is empty or
 * over 256 bytes is not queued, and has the state ah_discarded. */
void airhook_init_outgoing(struct airhook_outgoing *outgoing, struct airhook_socket *socket,
                           struct airhook_data data, void *user);

/* Stops resending a message and hands it back, in any state. Its status stays readable. */
void airhook_discard_outgoing(struct airhook_outgoing *outgoing);
struct airhook_outgoing_status airhook_outgoing_status(const struct airhook_outgoing *outgoing);

/* Gives 1 and a message that is new or has changed state, oldest first, or 0. */
int airhook_next_changed(struct airhook_socket *socket, struct airhook_outgoing **outgoing);

/* ---- A ready endpoint ----
 *
 * It has its own UDP socket and thread, and follows the conventions of mockets.h: a negative
 * result is a MOCKET_ERROR_*, a timeout_ms of 0 never blocks and -1 waits for ever, and calls may
 * overlap. */

typedef struct mocket_airhook_t mocket_airhook_t;

/* Opens an endpoint; blocks only to resolve names. A NULL local_host is every address, and a
 * local_port of 0 is any. With a NULL peer_host and a peer_port of 0, the first address to send a
 * valid packet becomes the peer. A retransmit_ms of 0 is 1000. */
int mocket_airhook_open(const char *local_host, uint16_t local_port, const char *peer_host,
                        uint16_t peer_port, uint32_t retransmit_ms, mocket_airhook_t **endpoint);

int mocket_airhook_local_port(const mocket_airhook_t *endpoint);

/* Copies and queues a message of 1 to 256 bytes. Waits while 1024 are unconfirmed. */
int mocket_airhook_send(mocket_airhook_t *endpoint, const void *message, size_t size,
                        int64_t timeout_ms);

/* Waits for a message and gives its size. One that does not fit stays queued, and gives
 * MOCKET_ERROR_BUFFER_TOO_SMALL. After a close, gives what is left and then MOCKET_ERROR_CLOSED. */
int mocket_airhook_receive(mocket_airhook_t *endpoint, void *buffer, size_t capacity,
                           int64_t timeout_ms);

/* Refuses further sends, waits until every message is confirmed, and stops. The peer is not told.
 * After MOCKET_ERROR_TIMED_OUT the endpoint keeps trying, and this may be called again. */
int mocket_airhook_close(mocket_airhook_t *endpoint, int64_t timeout_ms);

/* Drops unconfirmed messages, wakes and waits for blocked calls, and frees; NULL is ignored. May
 * block for 40 ms to repeat the last confirmation. */
void mocket_airhook_free(mocket_airhook_t *endpoint);

#ifdef __cplusplus
}
#endif

#endif
