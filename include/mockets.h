// Mockets: messages over UDP, for links that are slow, lossy or often down.
//
// Results    A negative result is a MOCKET_ERROR_*, and a _new function fails with NULL.
//            mocket_last_error() then tells the cause. Otherwise the result is MOCKET_OK, unless
//            the function says what it gives.
// Blocking   A function with a timeout_ms waits for at most that many milliseconds: 0 never
//            blocks, and -1 waits for ever. Others block only where they say so.
// Pointers   NULL is an error, except where it is allowed in words or its length is 0. Nothing is
//            kept after a call, except a callback and its context. Strings are UTF-8.
// Structs    Set the size field before each struct's first use, whether it goes in or comes out:
//                mocket_health_t health = {.size = sizeof health};
// Threads    Any call may overlap any other on the same handle, but none may start after its free.
//
// Generated from src/ffi by `make header`. Do not edit.

#ifndef MOCKETS_H
#define MOCKETS_H

#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

// The version of this header; mocket_version() gives the library's.
#define MOCKET_VERSION "1.0.0"

// The defaults: mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
#define MOCKET_SEND_OPTIONS_INIT \
    {sizeof(mocket_send_options_t), 0, MOCKET_FLOW_RELIABLE_SEQUENCED, 5, -1, 0, 0, 0}

// Success.
#define MOCKET_OK 0

// An argument is null, malformed or out of range.
#define MOCKET_ERROR_INVALID_ARGUMENT -1

// The call does not fit the handle's state, such as a send before connecting.
#define MOCKET_ERROR_WRONG_STATE -2

// The time-out passed. With a time-out of 0: the call would have had to wait.
#define MOCKET_ERROR_TIMED_OUT -3

// The connection or listener is closing, or has closed in good order.
#define MOCKET_ERROR_CLOSED -4

// This side aborted the connection.
#define MOCKET_ERROR_ABORTED -5

// The connection ended without an orderly close.
#define MOCKET_ERROR_CONNECTION_LOST -6

// The host name has no address.
#define MOCKET_ERROR_UNRESOLVED -7

// The local address or port cannot be had.
#define MOCKET_ERROR_BIND -8

// The peer never answered.
#define MOCKET_ERROR_NO_ANSWER -9

// The peer answered the first handshake packet, but not the second.
#define MOCKET_ERROR_HANDSHAKE_INCOMPLETE -10

// The message is larger than this side or the peer allows.
#define MOCKET_ERROR_MESSAGE_TOO_LARGE -11

// A setting or a configuration file cannot be read.
#define MOCKET_ERROR_CONFIG -12

// A security setting cannot be met.
#define MOCKET_ERROR_SECURITY -13

// The operating system refused a resource, such as memory, a descriptor or a thread.
#define MOCKET_ERROR_SYSTEM -14

// The peer, the carrier or this build cannot do what was asked.
#define MOCKET_ERROR_UNSUPPORTED -15

// The buffer is too small; nothing was consumed.
#define MOCKET_ERROR_BUFFER_TOO_SMALL -16

// A bug in the library. Free the handle.
#define MOCKET_ERROR_INTERNAL -17

// This side or the peer has suspended the connection.
#define MOCKET_ERROR_SUSPENDED -18

// A saved state is cut, altered, or not one that this library can read.
#define MOCKET_ERROR_BAD_STATE -19

// The peer refused a saved state that has been resumed before.
#define MOCKET_ERROR_REFUSED -20

// The peer has reset or stopped this direction of a lane.
#define MOCKET_ERROR_LANE_RESET -21

// As many lanes are open as the two ends allow.
#define MOCKET_ERROR_TOO_MANY_LANES -22

// Log level: something failed.
#define MOCKET_LOG_ERROR 1

// Log level: something looks wrong, but work goes on.
#define MOCKET_LOG_WARN 2

// Log level: notable events, such as a refused handshake.
#define MOCKET_LOG_INFO 3

// Log level: detail for finding faults.
#define MOCKET_LOG_DEBUG 4

// Log level: everything.
#define MOCKET_LOG_TRACE 5

// Flow: every message arrives once, in order.
#define MOCKET_FLOW_RELIABLE_SEQUENCED 0

// Flow: every message arrives once, as soon as it can.
#define MOCKET_FLOW_RELIABLE_UNSEQUENCED 1

// Flow: messages may be lost; one that is overtaken is dropped.
#define MOCKET_FLOW_UNRELIABLE_SEQUENCED 2

// Flow: messages may be lost or arrive in any order.
#define MOCKET_FLOW_UNRELIABLE_UNSEQUENCED 3

// Send flag: report the message's fate in exactly one MOCKET_EVENT_RECEIPT.
#define MOCKET_SEND_RECEIPT 1

// Send flag: if the connection ends or is suspended while the send waits for room, fail with
// MOCKET_ERROR_TIMED_OUT, as IHMC's library does.
#define MOCKET_SEND_END_TIMES_OUT 2

// Send flag: a copy goes on every path in use. The peer gets the message once.
#define MOCKET_SEND_EVERY_PATH 4

// Receive flag: take a message that does not fit, and lose its end.
#define MOCKET_RECEIVE_TRUNCATE 1

// Event: the handshake succeeded.
#define MOCKET_EVENT_CONNECTED 1

// Event: a message can be received. It comes again only after a receive has found nothing.
#define MOCKET_EVENT_MESSAGE 2

// Event: there is room again, after a send or a mocket_open_lane found none.
#define MOCKET_EVENT_WRITABLE 3

// Event: a message that asked for a receipt has met its fate.
#define MOCKET_EVENT_RECEIPT 4

// Event: the peer has been silent for over twice KeepAliveTimeout.
#define MOCKET_EVENT_PEER_SILENT 5

// Event: a silent or suspended peer has been heard again.
#define MOCKET_EVENT_PEER_BACK 6

// Event: the connection has ended, or could not be made. It comes after every receipt.
#define MOCKET_EVENT_CLOSED 7

// Event: the peer has suspended the connection. Sends fail until MOCKET_EVENT_PEER_BACK.
#define MOCKET_EVENT_PEER_SUSPENDED 8

// Event: the fate of every message is settled, after a mocket_flush timed out.
#define MOCKET_EVENT_FLUSHED 9

// Event: a lane can be accepted. It comes again only after an accept has found none.
#define MOCKET_EVENT_LANE_OPENED 10

// Event: a lane has messages, or has ended. It comes again only once all have been read.
#define MOCKET_EVENT_LANE_READABLE 11

// Event: a lane has room again, or its sends now fail, after a send found no room.
#define MOCKET_EVENT_LANE_WRITABLE 12

// Event: a path has opened, or answers again. Only a connection that has had several paths gets it.
#define MOCKET_EVENT_PATH_UP 13

// Event: a path has stopped answering, or is closed.
#define MOCKET_EVENT_PATH_DOWN 14

// Fate: the peer's library has all of the message.
#define MOCKET_FATE_ACKNOWLEDGED 1

// Fate: it left unreliably in the classic framing, or was empty: no more can be known.
#define MOCKET_FATE_SENT 2

// Fate: it was unreliable, and was dropped in an outage or not wholly acknowledged.
#define MOCKET_FATE_LOST 3

// Fate: it was cancelled or replaced. If it had already left, it may still arrive.
#define MOCKET_FATE_CANCELLED 4

// Fate: its time to live or retry time-out passed. If it had already left, it may still arrive.
#define MOCKET_FATE_EXPIRED 5

// Fate: the connection ended first.
#define MOCKET_FATE_UNKNOWN 6

// State: not connected yet, or the last attempt failed.
#define MOCKET_STATE_NEW 0

// State: the handshake is under way.
#define MOCKET_STATE_CONNECTING 1

// State: messages can be sent, even if the peer is silent just now.
#define MOCKET_STATE_CONNECTED 2

// State: one side has closed; queued messages are still being delivered.
#define MOCKET_STATE_CLOSING 3

// State: ended. Messages that arrived before can still be received.
#define MOCKET_STATE_CLOSED 4

// State: this side has suspended the connection.
#define MOCKET_STATE_SUSPENDED 5

// State: the peer has suspended the connection; nothing can be sent until it resumes.
#define MOCKET_STATE_PEER_SUSPENDED 6

// Close reason: this side closed, and the peer acknowledged all that it sent.
#define MOCKET_CLOSE_LOCAL 1

// Close reason: the peer closed, and all that it sent has arrived.
#define MOCKET_CLOSE_PEER 2

// Close reason: this side aborted.
#define MOCKET_CLOSE_ABORTED 3

// Close reason: the peer gave the connection up before everything was delivered.
#define MOCKET_CLOSE_PEER_ABORTED 4

// Close reason: LingerTime or the close's deadline passed first.
#define MOCKET_CLOSE_LINGER_EXPIRED 5

// Close reason: the peer was silent for longer than SilenceTimeout or the callback allows.
#define MOCKET_CLOSE_PEER_SILENT 6

// Close reason: the peer sent a reliable message over MaximumMessageSize.
#define MOCKET_CLOSE_MESSAGE_TOO_LARGE 7

// Close reason: the handshake failed; mocket_finish_connect tells why.
#define MOCKET_CLOSE_CONNECT_FAILED 8

// Close reason: the connection was suspended, and goes on wherever its state is resumed.
#define MOCKET_CLOSE_SUSPENDED 9

// Close reason: the peer's program was restarted, and no longer has the connection.
#define MOCKET_CLOSE_PEER_RESTARTED 10

// Limit: nothing waits, so the application sends less than it could.
#define MOCKET_LIMIT_APPLICATION 0

// Limit: the link carries no more.
#define MOCKET_LIMIT_LINK 1

// Limit: the peer has no room, as when its application reads slowly.
#define MOCKET_LIMIT_PEER_WINDOW 2

// Limit: TransmitRateLimit.
#define MOCKET_LIMIT_RATE_LIMIT 3

// Limit: the peer does not answer, or this side keeps radio silence.
#define MOCKET_LIMIT_OUTAGE 4

// Path: it answers, and carries data whenever that helps.
#define MOCKET_PATH_ACTIVE 0

// Path: it is a standby path, and rests while another works.
#define MOCKET_PATH_STANDBY 1

// Path: it does not answer. It is used again as soon as it does.
#define MOCKET_PATH_DOWN 2

// How many bytes of a saved state mocket_saved_length needs. Every state is longer.
#define MOCKET_SAVED_HEADER_LENGTH 24

// The bytes of a pre-shared key. They must be random: a password is no key.
#define MOCKET_KEY_SIZE 32

// An independent, two-way, reliable and ordered sequence of messages inside a connection. It may
// outlive the connection; its calls then fail.
typedef struct mocket_lane_t mocket_lane_t;

// Sends on one flow of a connection. It may outlive the connection; its calls then fail.
typedef struct mocket_sender_t mocket_sender_t;

// A listener.
typedef struct mocket_server_t mocket_server_t;

// A connection.
typedef struct mocket_t mocket_t;

// Takes one log line, which has no newline and lasts only for the call. It runs on any thread,
// on several at once, and must not call the library.
typedef void (*mocket_log_callback_t)(void *context, int level, const char *line);

// An IP address and port. inet_ntop(a.family, a.bytes, ...) gives its text.
typedef struct {
    // AF_INET, AF_INET6, or 0 if there is no address.
    uint16_t family;
    // In host byte order.
    uint16_t port;
    // The interface of a link-local IPv6 address, else 0.
    uint32_t scope_id;
    // In network byte order. IPv4 uses the first four.
    uint8_t bytes[16];
} mocket_address_t;

// An amount of queued data.
typedef struct {
    // Messages, whole or in part.
    uint64_t messages;
    // Their payload bytes.
    uint64_t bytes;
} mocket_backlog_t;

// How to send a message. Start from MOCKET_SEND_OPTIONS_INIT, which holds the defaults.
typedef struct {
    // sizeof(mocket_send_options_t)
    uint32_t size;
    // A label that the peer sees, and by which messages are cancelled and replaced. Default 0.
    uint16_t tag;
    // A MOCKET_FLOW_*. Default: reliable and sequenced.
    uint8_t flow;
    // Higher priorities leave first. Default 5.
    uint8_t priority;
    // How long the send waits for room in the queue. 0 never blocks; the default, -1, has no limit.
    int64_t enqueue_timeout_ms;
    // How long after its first transmission lost data is still sent again. Default 0: no limit.
    int64_t retry_timeout_ms;
    // How long after the send the message is given up, left or not. Default 0: no limit.
    int64_t time_to_live_ms;
    // MOCKET_SEND_* flags. Default 0.
    uint64_t flags;
} mocket_send_options_t;

// How far a message has got, in payload bytes.
typedef struct {
    // sizeof(mocket_progress_t)
    uint32_t size;
    // The whole message.
    uint32_t length;
    // Transmitted at least once.
    uint32_t sent;
    // Acknowledged by the peer.
    uint32_t acknowledged;
} mocket_progress_t;

// What is known about a received message.
typedef struct {
    // sizeof(mocket_message_info_t)
    uint32_t size;
    // The whole message's bytes, even if they did not fit.
    uint32_t length;
    // The sender's tag.
    uint16_t tag;
    // The MOCKET_FLOW_* that it came on.
    uint8_t flow;
    // Unused.
    uint8_t reserved;
} mocket_message_info_t;

// Something that happened to a connection. Fields that its kind does not use are 0.
typedef struct {
    // sizeof(mocket_event_t)
    uint32_t size;
    // A MOCKET_EVENT_*. Ignore those that you do not know.
    int32_t kind;
    // RECEIPT: the id that the send gave. LANE_READABLE, LANE_WRITABLE: the lane's id. PATH_UP,
    // PATH_DOWN: the path's id.
    int64_t id;
    // PEER_SILENT, PEER_SUSPENDED, PEER_BACK: the length of the silence.
    int64_t silence_ms;
    // RECEIPT: a MOCKET_FATE_*.
    int32_t fate;
    // CLOSED: a MOCKET_CLOSE_*.
    int32_t close_reason;
    // RECEIPT: the message's tag.
    uint16_t tag;
    // Unused.
    uint16_t reserved[3];
} mocket_event_t;

// Hears that the peer is silent. A result other than 0 ends the connection.
typedef int (*mocket_unreachable_callback_t)(void *context, int64_t silence_ms);

// Hears that a silent peer is back, and how long the silence was.
typedef void (*mocket_reachable_callback_t)(void *context, int64_t silence_ms);

// A connection's condition, in one reading.
typedef struct {
    // sizeof(mocket_health_t)
    uint32_t size;
    // A MOCKET_STATE_*.
    int32_t state;
    // A MOCKET_CLOSE_*, or 0 before the end.
    int32_t close_reason;
    // The largest UDP payload that is known to get through, in bytes.
    uint16_t path_mtu;
    // 1 in the classic framing, as with a peer that runs IHMC's library; else 0.
    uint8_t classic;
    // Unused.
    uint8_t reserved;
    // Time since the last packet from the peer.
    int64_t silence_ms;
    // The smoothed round trip, or -1 until one is measured.
    double round_trip_ms;
    // The share of recently sent packets that were lost, from 0 to 1.
    double loss;
    // The link's estimated rate in bytes a second, or -1 until one is measured.
    int64_t rate;
    // What is unsent or unacknowledged. After the end: what stayed undelivered.
    mocket_backlog_t backlog;
    // The peer's address.
    mocket_address_t peer;
    // A MOCKET_LIMIT_*: what has limited this side's sending for most of the last second or so.
    int32_t limited_by;
    // 1 if the peer has said that it keeps radio silence; else 0.
    int32_t peer_radio_silence;
} mocket_health_t;

// Messages counted by flow, for one tag or for all.
typedef struct {
    // Accepted for sending, indexed by MOCKET_FLOW_*.
    uint64_t sent[4];
    // Delivered to this side, indexed likewise.
    uint64_t received[4];
    // Packets that cancel and replace removed.
    uint64_t cancelled_packets;
} mocket_message_counts_t;

// A connection's counters.
typedef struct {
    // sizeof(mocket_stats_t)
    uint32_t size;
    // The highest tag that was sent or received, or 0.
    uint32_t highest_tag;
    // Payload bytes accepted for sending.
    uint64_t sent_bytes;
    // Packets sent with new data.
    uint64_t sent_packets;
    // Packets that carried data again.
    uint64_t retransmitted_packets;
    // Packets that were given up as lost.
    uint64_t lost_packets;
    // Repair packets sent.
    uint64_t repair_packets;
    // Payload bytes of delivered messages.
    uint64_t received_bytes;
    // Packets received with data.
    uint64_t received_packets;
    // Lost packets that this side rebuilt from repair packets.
    uint64_t repaired_packets;
    // Packets dropped because they had arrived before.
    uint64_t duplicate_packets;
    // Packets dropped for want of receive memory.
    uint64_t no_room_packets;
    // Packets dropped because their message could not be completed.
    uint64_t incomplete_packets;
    // All bytes put on the link, IP and UDP headers included.
    uint64_t wire_bytes_sent;
    // All bytes that came from the peer, likewise.
    uint64_t wire_bytes_received;
    // What has not been transmitted yet.
    mocket_backlog_t unsent;
    // Transmitted and not acknowledged, on the reliable sequenced flow.
    mocket_backlog_t unacknowledged_sequenced;
    // The same on the reliable unsequenced flow.
    mocket_backlog_t unacknowledged_unsequenced;
    // Messages of all tags.
    mocket_message_counts_t messages;
} mocket_stats_t;

// One path's condition.
typedef struct {
    // sizeof(mocket_path_t)
    uint32_t size;
    // A MOCKET_PATH_*.
    int32_t state;
    // As in its events. A later path may get the id of one that was closed.
    uint32_t id;
    // The largest UDP payload that is known to get through, in bytes.
    uint16_t path_mtu;
    // 1 if either end has marked it as a standby path; else 0.
    uint8_t is_standby;
    // Unused.
    uint8_t reserved;
    // Time since the last packet came by it.
    int64_t silence_ms;
    // The smoothed round trip, or -1 until one is measured.
    double round_trip_ms;
    // The share of recently sent packets that were lost, from 0 to 1.
    double loss;
    // Its estimated rate in bytes a second, or -1 until one is measured.
    int64_t rate;
    // All bytes sent under this id, IP and UDP headers included.
    uint64_t wire_bytes_sent;
    // All bytes received under this id, likewise.
    uint64_t wire_bytes_received;
    // The peer's address on this path.
    mocket_address_t peer;
    // The interface that it leaves by, or "" if the key Interfaces names none.
    char interface_name[16];
} mocket_path_t;

// Carries datagrams in place of UDP: over a serial radio, a tunnel or a proxy. It may lose, repeat
// and reorder them, but must keep their boundaries. Addresses are only labels, so a point-to-point
// carrier can make them up, as long as it reports the peer under the address given to connect.
//
// A callback gives 0 or more on success, or a negated errno. One thread receives while others
// send. The last three may be NULL.
typedef struct {
    // sizeof(mocket_carrier_t)
    uint32_t size;
    // Must be 0.
    uint32_t reserved;
    // Takes a local address, where port 0 means any. Called once, before any traffic.
    int (*bind)(void *context, const mocket_address_t *local);
    // Tells the address that bind took.
    int (*local_address)(void *context, mocket_address_t *local);
    // Sends one datagram. It may block while the line is busy. A failure counts as a loss.
    int (*send_to)(void *context, const void *datagram, size_t length, const mocket_address_t *to);
    // Waits up to timeout_ms (above 0) for one datagram, and gives its length and sender, or 0 if
    // none came. -EPIPE says that the carrier is gone for good, and ends its connections; after
    // any other failure the call is repeated.
    int (*receive)(void *context,
                   void *buffer,
                   size_t capacity,
                   int64_t timeout_ms,
                   mocket_address_t *from);
    // For a listener: puts in *instance the context of a new, unbound carrier with these same
    // callbacks, for one connection. Without it, or if it leaves *instance NULL, the connection
    // shares the listener's carrier.
    int (*new_instance)(void *context, void **instance);
    // Called at most once, when traffic is over and no other callback is running.
    void (*close)(void *context);
    // The last call for each context, even one that was never bound: free it here.
    void (*release)(void *context);
} mocket_carrier_t;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// A short text for a result code. The string is static.
const char *mocket_strerror(int code);

// The detailed message of this thread's last failed call, or "" if there was none. The library
// owns the string, which lasts until the thread's next call into the library.
const char *mocket_last_error(void);

// The code that the peer gave, for this thread's last MOCKET_ERROR_LANE_RESET.
uint32_t mocket_last_reset_code(void);

// The version of the library that is running, such as "1.0.0". The string is static.
const char *mocket_version(void);

// Sends the whole process's log lines, up to a MOCKET_LOG_* level, to a callback. NULL goes back
// to the default: stderr if the variable MOCKETS_LOG names a level, else nowhere. Waits until the
// previous callback has returned.
int mocket_set_log_callback(int level, mocket_log_callback_t callback, void *context);

// Makes an unconnected connection, or gives NULL. Free it with mocket_free.
mocket_t *mocket_new(void);

// Closes a connection and frees it; NULL is ignored. Blocks until what is queued has been
// delivered, which by default may be for ever: bound it with LingerTime, mocket_close_within or
// mocket_abort. Calls that are blocked on the handle return, and it waits for them and for a
// running callback. Inside the connection's own callback, or where two callbacks would wait for
// each other, it does not wait and finishes later.
void mocket_free(mocket_t *connection);

// Sets a configuration key, before or after connecting. A bad value changes nothing.
int mocket_set(mocket_t *connection, const char *key, const char *value);

// Copies a key's value and a NUL into the buffer, and gives the value's length. With a NULL
// buffer of capacity 0 it only gives the length.
int mocket_get(const mocket_t *connection, const char *key, char *buffer, size_t capacity);

// Applies a configuration file. If some lines are bad, the others still apply, and the error
// names the file, line and key. An unknown key is only logged.
int mocket_read_config(mocket_t *connection, const char *file);

// Names the connection in logs and status datagrams. The text is copied; NULL clears it.
int mocket_set_identifier(mocket_t *connection, const char *identifier);

// Copies the identifier as mocket_get copies a value. Without one it gives "".
int mocket_get_identifier(const mocket_t *connection, char *buffer, size_t capacity);

// Chooses the local address and port (0 for any), before connecting. Blocks to look a name up.
int mocket_bind(mocket_t *connection, const char *host, uint16_t port);

// Connects to a host name or an IPv4 or IPv6 address. Blocks until the handshake ends, and gives
// it up after timeout_ms, or with -1 after ConnectTimeout; the handle can then try again. With 0
// it is mocket_connect_async followed by mocket_finish_connect.
int mocket_connect(mocket_t *connection, const char *host, uint16_t port, int64_t timeout_ms);

// Starts connecting, for at most ConnectTimeout. Never blocks, not even to look a name up. The
// result comes from mocket_finish_connect, and as MOCKET_EVENT_CONNECTED or MOCKET_EVENT_CLOSED.
int mocket_connect_async(mocket_t *connection, const char *host, uint16_t port);

// Waits for the result of mocket_connect_async. MOCKET_ERROR_TIMED_OUT means that the handshake
// is still under way.
int mocket_finish_connect(mocket_t *connection, int64_t timeout_ms);

// Gives a MOCKET_STATE_*.
int mocket_state(const mocket_t *connection);

// The local address; MOCKET_ERROR_WRONG_STATE before there is one.
int mocket_local_address(const mocket_t *connection, mocket_address_t *address);

// The peer's address; MOCKET_ERROR_WRONG_STATE before there is one. A client sees the port that
// the server gave this connection, which is not normally the one it listens on.
int mocket_peer_address(const mocket_t *connection, mocket_address_t *address);

// Starts an orderly close, or gives a handshake up. Never blocks. What both sides have queued is
// still delivered, for at most LingerTime, but neither can send more. With all of its own
// delivered, this side stops waiting for a peer that has been silent for 10 s.
int mocket_close(mocket_t *connection);

// As mocket_close, but gives up what is undelivered after deadline_ms (0 or more). Never blocks.
// It can also bring forward the end of a close that is under way.
int mocket_close_within(mocket_t *connection, int64_t deadline_ms);

// Waits until most of a large message has left: until about 32 KiB are unsent, or a rest that fits
// the send queue has stalled, or the connection has ended or is suspended. It works during a close
// too. Inside a callback it returns at once.
int mocket_drain(mocket_t *connection, int64_t timeout_ms);

// Waits until the connection has ended, however it does, and tells what stayed undelivered
// (which may be NULL). A port that was its own is then free, as it is after mocket_abort. But a
// handle that never connected keeps the port of mocket_bind, for its next try.
int mocket_wait_closed(mocket_t *connection, int64_t timeout_ms, mocket_backlog_t *undelivered);

// Ends the connection at once, drops what is queued and tells the peer nothing. Blocked calls
// give MOCKET_ERROR_ABORTED.
int mocket_abort(mocket_t *connection);

// As mocket_abort, but tells the peer, whose calls then give MOCKET_ERROR_CONNECTION_LOST. Never
// blocks. Nothing confirms those last packets; mocket_wait_closed and mocket_free wait until they
// have left. A connection that has ended stays as it is.
int mocket_abort_and_tell_peer(mocket_t *connection);

// Queues a copy of one message, whole or not at all, and gives its id, which is above 0. Blocks
// while the queue is full, for at most the enqueue time-out. NULL options are the defaults. An
// empty message is accepted, but nothing is sent.
int64_t mocket_send(mocket_t *connection,
                    const void *data,
                    size_t length,
                    const mocket_send_options_t *options);

// As mocket_send, for one message gathered from several pieces.
int64_t mocket_gsend(mocket_t *connection,
                     const struct iovec *pieces,
                     size_t count,
                     const mocket_send_options_t *options);

// Cancels the messages with old_tag on the options' flow, then sends as mocket_send does. The new
// message takes the priority of an unsent one that it replaces, if that is higher.
int64_t mocket_replace(mocket_t *connection,
                       uint16_t old_tag,
                       const void *data,
                       size_t length,
                       const mocket_send_options_t *options);

// Gives up the unsent and unacknowledged messages with this tag on one MOCKET_FLOW_*, and gives
// the number of packets removed. A message that has already left may still arrive.
int mocket_cancel(mocket_t *connection, int flow, uint16_t tag);

// The room in the send queue, in bytes: a smaller message never waits. 0 unless connected.
int mocket_send_room(const mocket_t *connection);

// Gives 1 and the progress of a message that is under way, or 0 once its fate is settled.
int mocket_progress(const mocket_t *connection, int64_t id, mocket_progress_t *progress);

// Waits until every queued message is acknowledged, or its fate is settled in another way. Fails
// if the connection ends first.
int mocket_flush(mocket_t *connection, int64_t timeout_ms);

// Makes a sender, before or after connecting, or gives NULL. The defaults (which may be NULL) are
// copied, and fix its flow. Free it with mocket_sender_free.
mocket_sender_t *mocket_sender_new(mocket_t *connection, const mocket_send_options_t *defaults);

// Frees a sender, but not its connection or what it has queued; NULL is ignored. Sends that are
// blocked on it return, and it waits for them.
void mocket_sender_free(mocket_sender_t *sender);

// As mocket_send. NULL options are the sender's defaults, and the flow is always the sender's.
int64_t mocket_sender_send(mocket_sender_t *sender,
                           const void *data,
                           size_t length,
                           const mocket_send_options_t *options);

// As mocket_gsend, with options as in mocket_sender_send.
int64_t mocket_sender_gsend(mocket_sender_t *sender,
                            const struct iovec *pieces,
                            size_t count,
                            const mocket_send_options_t *options);

// As mocket_replace, with options as in mocket_sender_send.
int64_t mocket_sender_replace(mocket_sender_t *sender,
                              uint16_t old_tag,
                              const void *data,
                              size_t length,
                              const mocket_send_options_t *options);

// As mocket_cancel, on the sender's flow.
int mocket_sender_cancel(mocket_sender_t *sender, uint16_t tag);

// Waits for the next message of any flow, copies it into the buffer and gives the bytes copied.
// Messages that arrived before the connection ended are delivered first; then an orderly close
// gives MOCKET_ERROR_CLOSED. A message that does not fit stays queued and gives
// MOCKET_ERROR_BUFFER_TOO_SMALL, unless flags has MOCKET_RECEIVE_TRUNCATE. The info may be NULL,
// and is filled in both of those cases too.
int mocket_receive(mocket_t *connection,
                   void *buffer,
                   size_t capacity,
                   int64_t timeout_ms,
                   uint32_t flags,
                   mocket_message_info_t *info);

// As mocket_receive, but scatters the message over several buffers, filling each in turn.
int mocket_sreceive(mocket_t *connection,
                    const struct iovec *pieces,
                    size_t count,
                    int64_t timeout_ms,
                    uint32_t flags,
                    mocket_message_info_t *info);

// As mocket_receive, for a message of any length. On success *data is a buffer from malloc, which
// the caller releases with free; otherwise it is left as it was.
int mocket_receive_alloc(mocket_t *connection,
                         void **data,
                         int64_t timeout_ms,
                         mocket_message_info_t *info);

// Waits for the next message and gives its length, without taking it.
int mocket_next_message_size(mocket_t *connection, int64_t timeout_ms);

// The bytes of all the messages that can be received without waiting.
int64_t mocket_available_bytes(const mocket_t *connection);

// Writes to the connection as a byte stream, waiting for room, and gives the bytes taken: all,
// unless the time-out passed or the connection ended or was suspended after some. A failure has
// taken nothing. The bytes travel as reliable sequenced messages of one packet each. Less than
// that is held back for DataBufferingTime, in case more follows; flushing and closing send it
// too, but mocket_send does not.
int64_t mocket_stream_write(mocket_t *connection,
                            const void *data,
                            size_t length,
                            int64_t timeout_ms);

// As mocket_stream_write, but takes all of the bytes or none. Once it has begun, a time-out, a
// close or a suspension makes it queue the rest at once and succeed. It fails after taking some
// only if the connection is lost or aborted. With a length of 0 it only waits for room.
int mocket_stream_write_all(mocket_t *connection,
                            const void *data,
                            size_t length,
                            int64_t timeout_ms);

// Queues the bytes that are held back. It waits only for room; mocket_flush waits for delivery.
int mocket_stream_flush(mocket_t *connection, int64_t timeout_ms);

// Waits for data, copies as much as has arrived and fits, and gives the bytes copied. The rest
// of a message is kept for the next call of this function. It ends as mocket_receive does.
int mocket_stream_read(mocket_t *connection, void *buffer, size_t capacity, int64_t timeout_ms);

// Opens a lane at no round trip and puts it in *lane; free it with mocket_lane_free. The peer
// learns of it with the first call that sends, receives or ends it. The label has at most 255
// bytes, or is NULL. Higher priorities leave first; a message's default is 5. It waits only at
// MaximumLanes, for lanes that this side has ended. An old peer gives MOCKET_ERROR_UNSUPPORTED.
int mocket_open_lane(mocket_t *connection,
                     const char *label,
                     uint8_t priority,
                     int64_t timeout_ms,
                     mocket_lane_t **lane);

// Waits for a lane that the peer has opened, and puts it in *lane; free it with mocket_lane_free.
// After mocket_resume it first gives the lanes that were in use, whichever side opened them.
int mocket_accept_lane(mocket_t *connection, int64_t timeout_ms, mocket_lane_t **lane);

// Finishes this side's direction, stops the peer's with code 0, and frees the lane; NULL is
// ignored. What is queued is still delivered, but not waited for. Blocked calls return.
void mocket_lane_free(mocket_lane_t *lane);

// The lane's id in events, which is above 0. It is the same at both ends, and after a resume.
int64_t mocket_lane_id(const mocket_lane_t *lane);

// Copies the lane's label and gives its length, as mocket_get does. 256 bytes always suffice.
int mocket_lane_label(const mocket_lane_t *lane, char *buffer, size_t capacity);

// Gives the priority of what this side sends. At both ends it starts as the opener's.
int mocket_lane_priority(const mocket_lane_t *lane);

// Changes the priority of what this side sends, including what is queued.
int mocket_lane_set_priority(mocket_lane_t *lane, uint8_t priority);

// As mocket_send. The options' flow and priority are ignored, and the room is the lane's own.
int64_t mocket_lane_send(mocket_lane_t *lane,
                         const void *data,
                         size_t length,
                         const mocket_send_options_t *options);

// Cancels this lane's messages with old_tag, then sends as mocket_lane_send does.
int64_t mocket_lane_replace(mocket_lane_t *lane,
                            uint16_t old_tag,
                            const void *data,
                            size_t length,
                            const mocket_send_options_t *options);

// As mocket_cancel, for this lane's messages.
int mocket_lane_cancel(mocket_lane_t *lane, uint16_t tag);

// As mocket_receive. After the last message it gives MOCKET_ERROR_CLOSED if the peer finished the
// lane, MOCKET_ERROR_LANE_RESET if it reset it, and MOCKET_ERROR_CONNECTION_LOST if the connection
// closed before either.
int mocket_lane_receive(mocket_lane_t *lane,
                        void *buffer,
                        size_t capacity,
                        int64_t timeout_ms,
                        uint32_t flags,
                        mocket_message_info_t *info);

// Waits for the next message and gives its length, without taking it.
int mocket_lane_next_message_size(mocket_lane_t *lane, int64_t timeout_ms);

// Writes to the lane as a byte stream, waiting for room, and gives the bytes taken: all, unless
// something that would be an error stopped it after some. Nothing is held back. Writes that
// overlap may interleave.
int64_t mocket_lane_write(mocket_lane_t *lane, const void *data, size_t length, int64_t timeout_ms);

// As mocket_lane_write, but takes all of the bytes or none: it waits for some room, and then
// queues a copy of them all. With a length of 0 it only waits for room.
int mocket_lane_write_all(mocket_lane_t *lane, const void *data, size_t length, int64_t timeout_ms);

// Waits for data, copies as much as has arrived and fits, and gives the bytes copied. The rest of
// a message stays as the lane's next. It ends as mocket_lane_receive does.
int mocket_lane_read(mocket_lane_t *lane, void *buffer, size_t capacity, int64_t timeout_ms);

// Ends this side's direction after what is queued, and returns at once.
int mocket_lane_finish(mocket_lane_t *lane);

// Ends this side's direction at once, and drops what is queued. The peer's receives then give
// MOCKET_ERROR_LANE_RESET, and its mocket_last_reset_code this code.
int mocket_lane_reset(mocket_lane_t *lane, uint32_t code);

// Ends the peer's direction at once, and drops what is unread. The peer's sends then give
// MOCKET_ERROR_LANE_RESET, and its mocket_last_reset_code this code.
int mocket_lane_stop(mocket_lane_t *lane, uint32_t code);

// Gives a descriptor for poll or epoll that is readable exactly while mocket_next_event has an
// event. The connection owns it: never read or close it, and stop watching it before the free.
int mocket_event_fd(mocket_t *connection);

// Waits for the next event and takes it.
int mocket_next_event(mocket_t *connection, int64_t timeout_ms, mocket_event_t *event);

// Calls back every UDPReceiveTimeout while the peer has been silent for over twice
// KeepAliveTimeout; NULL stops that. A connection's callbacks run one at a time on one of its own
// threads, and may block and call any function. Keep the context valid until mocket_free returns.
int mocket_on_peer_unreachable(mocket_t *connection,
                               mocket_unreachable_callback_t callback,
                               void *context);

// Calls back once when a silent peer is heard again. Otherwise as mocket_on_peer_unreachable.
int mocket_on_peer_reachable(mocket_t *connection,
                             mocket_reachable_callback_t callback,
                             void *context);

// Reads the connection's condition, in any state.
int mocket_health(const mocket_t *connection, mocket_health_t *health);

// Reads the connection's counters as they are now, in any state.
int mocket_stats_get(const mocket_t *connection, mocket_stats_t *stats);

// Gives 1 and the counts of a tag above 0 that has been used; else 0 and zeros. The counts may be
// NULL.
int mocket_stats_for_tag(const mocket_t *connection, uint16_t tag, mocket_message_counts_t *counts);

// Forgets what was measured of the link, for an application that knows that the link has changed.
// The round trip starts again from InitialAssumedRTT if that is set, else from its last value.
int mocket_reset_transmission_counters(mocket_t *connection);

// Gives the number of open paths, and reads the condition of as many as fit in the array. Set the
// size of its first element only: `mocket_path_t paths[8] = {{.size = sizeof *paths}};`
int mocket_paths(const mocket_t *connection, mocket_path_t *paths, size_t capacity);

// Delivers what is queued for up to flush_timeout_ms, then blocks for up to answer_timeout_ms
// (not 0) while it asks the peer to wait for mocket_resume. What is still undelivered or unread
// goes into the saved state. On success the port is free, other calls give
// MOCKET_ERROR_SUSPENDED, and mocket_free neither blocks nor tells the peer. After
// MOCKET_ERROR_NO_ANSWER the connection goes on; MOCKET_ERROR_SUSPENDED means that the peer
// suspended first. Under DTLS it gives MOCKET_ERROR_UNSUPPORTED.
int mocket_suspend(mocket_t *connection, int64_t flush_timeout_ms, int64_t answer_timeout_ms);

// Copies a suspended connection's state into the buffer and gives its length, which never
// changes. With a NULL buffer of capacity 0 it only gives the length. Keep the state secret: it
// holds messages, and whoever has it can take the connection.
int64_t mocket_saved_state(const mocket_t *connection, void *buffer, size_t capacity);

// Gives the length of a whole saved state from its first MOCKET_SAVED_HEADER_LENGTH bytes, so
// that one can be taken from a stream without reading past its end. The length is only a claim:
// let the buffer grow as the bytes come.
int64_t mocket_saved_length(const void *header, size_t size);

// Goes on with a saved connection, in place of connecting, in any process on any host. Blocks for
// up to timeout_ms (not 0). The handle keeps its own configuration and callbacks, and after a
// failure it can try again. MOCKET_ERROR_BAD_STATE is for a state that cannot be read, and
// MOCKET_ERROR_REFUSED for one that has been resumed before.
int mocket_resume(mocket_t *connection, const void *state, size_t size, int64_t timeout_ms);

// Moves the connection to a new local port, and blocks until the peer has followed. No answer in
// timeout_ms (not 0) ends the connection. MOCKET_ERROR_UNSUPPORTED leaves it as it was: under
// DTLS, or in the classic framing if the client did not connect with ExchangeKeys.
int mocket_reestablish(mocket_t *connection, int64_t timeout_ms);

// Takes the place of mocket_on_peer_unreachable's callback while the peer is suspended, with the
// same timing and the same result.
int mocket_on_peer_suspended(mocket_t *connection,
                             mocket_unreachable_callback_t callback,
                             void *context);

// Makes a listener that does not listen yet, or gives NULL. Free it with mocket_server_free.
mocket_server_t *mocket_server_new(void);

// Closes a listener and frees it; NULL is ignored. Calls that are blocked on it return, and it
// waits for them. Accepted connections live on.
void mocket_server_free(mocket_server_t *server);

// As mocket_set, for the listener and the connections that reach it from now on.
int mocket_server_set(mocket_server_t *server, const char *key, const char *value);

// As mocket_get.
int mocket_server_get(const mocket_server_t *server,
                      const char *key,
                      char *buffer,
                      size_t capacity);

// As mocket_read_config. The file is also read anew for each connection.
int mocket_server_read_config(mocket_server_t *server, const char *file);

// As mocket_set_identifier. Accepted connections inherit it.
int mocket_server_set_identifier(mocket_server_t *server, const char *identifier);

// As mocket_get_identifier.
int mocket_server_get_identifier(const mocket_server_t *server, char *buffer, size_t capacity);

// Starts listening, and gives the port; port 0 picks a free one. A NULL host means every local
// address, IPv4 and IPv6. Blocks only to look a name up.
int mocket_server_listen(mocket_server_t *server, const char *host, uint16_t port);

// Waits for a connection and puts it in *connection; free it with mocket_free. The port is the
// local one for the new connection, and is normally 0, for any. It applies to the next
// handshake: a connection that was complete before the first such call keeps the port it has.
int mocket_server_accept(mocket_server_t *server,
                         uint16_t port,
                         int64_t timeout_ms,
                         mocket_t **connection);

// Gives a descriptor for poll or epoll that is readable while mocket_server_accept would not
// block. The listener owns it: never read or close it, and stop watching it before the free.
int mocket_server_event_fd(mocket_server_t *server);

// Stops listening. Blocked accepts give MOCKET_ERROR_CLOSED; accepted connections live on.
int mocket_server_close(mocket_server_t *server);

// Encrypts the connection with a key that the listener also has. Call it before connecting. The
// key is copied, and takes the place of PreSharedKeyFile. Gives MOCKET_ERROR_SECURITY if it is too
// late, or if MOCKETS_CONFIG has set the keys.
int mocket_set_key(mocket_t *connection, const void *key, size_t size);

// Copies this side's name for the key that the peer proved, as mocket_get copies a value. A key
// from a file has the file's name without its extension, and one from mocket_set_key has "".
// Gives MOCKET_ERROR_WRONG_STATE if no key has been proved.
int mocket_key_name(const mocket_t *connection, char *buffer, size_t capacity);

// Gives 1 if a pre-shared key or DTLS protects the connection, or will once it is made; else 0.
int mocket_is_encrypted(const mocket_t *connection);

// Admits the clients that have this key, in place of any earlier key of that name. Both are
// copied. The first key must come before mocket_server_listen; from then on no client connects
// without one, even when all are removed. Gives MOCKET_ERROR_SECURITY if it is too late, or if
// MOCKETS_CONFIG has set the keys.
int mocket_server_add_key(mocket_server_t *server, const char *name, const void *key, size_t size);

// Refuses a key from mocket_server_add_key from now on. Connections that it has opened go on;
// mocket_key_name tells which they are.
int mocket_server_remove_key(mocket_server_t *server, const char *name);

// As mocket_new, over a carrier. The table is copied. On success the library owns the context
// until it calls release.
mocket_t *mocket_new_with_carrier(const mocket_carrier_t *carrier, void *context);

// As mocket_server_new, over a carrier. Otherwise as mocket_new_with_carrier.
mocket_server_t *mocket_server_new_with_carrier(const mocket_carrier_t *carrier, void *context);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* MOCKETS_H */
