// A connection over a serial line, through a carrier table in place of UDP.
//
// The line here is a socket pair; for a radio, open its device and put it in raw mode. A line has
// no packet boundaries and can damage bytes, so each datagram gets a checksum and a SLIP frame
// (RFC 1055). Mockets repairs what is dropped.
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "mockets.h"

enum { END = 0xc0, ESCAPE = 0xdb, ESCAPED_END = 0xdc, ESCAPED_ESCAPE = 0xdd };
enum { CHECKSUM_SIZE = 4, LARGEST_FRAME = 2048 + CHECKSUM_SIZE };

// Addresses are only labels. Each end of the line reports the other under this one.
#define PEER_HOST "127.0.0.1"
static const mocket_address_t PEER = {AF_INET, 1, 0, {127, 0, 0, 1}};

typedef struct {
    int descriptor;
    pthread_mutex_t sending;
    uint8_t frame[LARGEST_FRAME];  // what has arrived of the next datagram
    size_t length;
    int escaped;
} line_t;

static void put_crc32(const uint8_t *data, size_t length, uint8_t *out) {
    uint32_t crc = 0xffffffff;
    for (size_t i = 0; i < length; i++) {
        crc ^= data[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    for (int i = 0; i < CHECKSUM_SIZE; i++) out[i] = (uint8_t)(~crc >> 8 * i);
}

static size_t escape(const uint8_t *data, size_t length, uint8_t *out) {
    size_t size = 0;
    for (size_t i = 0; i < length; i++) {
        if (data[i] == END || data[i] == ESCAPE) out[size++] = ESCAPE;
        out[size++] = data[i] == END ? ESCAPED_END : data[i] == ESCAPE ? ESCAPED_ESCAPE : data[i];
    }
    return size;
}

static int line_bind(void *context, const mocket_address_t *local) {
    (void)context, (void)local;
    return 0;
}

static int line_address(void *context, mocket_address_t *local) {
    (void)context;
    *local = PEER;
    return 0;
}

static int line_send(void *context, const void *datagram, size_t length,
                     const mocket_address_t *to) {
    line_t *line = context;
    uint8_t checksum[CHECKSUM_SIZE], frame[2 * LARGEST_FRAME + 2] = {END};
    (void)to;
    put_crc32(datagram, length, checksum);
    size_t size = 1 + escape(datagram, length, frame + 1);
    size += escape(checksum, sizeof checksum, frame + size);
    frame[size++] = END;

    pthread_mutex_lock(&line->sending);
    int result = write(line->descriptor, frame, size) < 0 ? -errno : 0;
    pthread_mutex_unlock(&line->sending);
    return result;
}

// Gives the length of the datagram that has just ended, or 0 if it is damaged.
static size_t finish_frame(line_t *line) {
    uint8_t checksum[CHECKSUM_SIZE];
    size_t length = line->length > CHECKSUM_SIZE ? line->length - CHECKSUM_SIZE : 0;
    line->length = 0;
    put_crc32(line->frame, length, checksum);
    return memcmp(checksum, line->frame + length, CHECKSUM_SIZE) == 0 ? length : 0;
}

static int line_receive(void *context, void *buffer, size_t capacity, int64_t timeout_ms,
                        mocket_address_t *from) {
    line_t *line = context;
    struct pollfd readable = {line->descriptor, POLLIN, 0};
    // The count keeps endless noise from holding this call for ever.
    for (int count = 0; count < LARGEST_FRAME && poll(&readable, 1, (int)timeout_ms) > 0; count++) {
        uint8_t byte;
        if (read(line->descriptor, &byte, 1) != 1) return -EPIPE;
        if (byte == END) {
            size_t length = finish_frame(line);
            if (length == 0 || length > capacity) continue;
            memcpy(buffer, line->frame, length);
            *from = PEER;
            return (int)length;
        }
        if (byte != ESCAPE && line->length < LARGEST_FRAME) {
            line->frame[line->length++] = !line->escaped        ? byte
                                          : byte == ESCAPED_END ? END
                                                                : ESCAPE;
        }
        line->escaped = byte == ESCAPE;
    }
    return 0;
}

// Without new_instance, the listener's connection shares its line.
static const mocket_carrier_t SERIAL = {.size = sizeof SERIAL,
                                        .bind = line_bind,
                                        .local_address = line_address,
                                        .send_to = line_send,
                                        .receive = line_receive};

static int check(int64_t result, const char *what) {
    if (result >= 0) return (int)result;
    fprintf(stderr, "%s: %s\n", what, mocket_last_error());
    exit(1);
}

int main(void) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0) return perror("socketpair"), 1;
    line_t base_line = {.descriptor = ends[0], .sending = PTHREAD_MUTEX_INITIALIZER};
    line_t unit_line = {.descriptor = ends[1], .sending = PTHREAD_MUTEX_INITIALIZER};

    mocket_server_t *listener = mocket_server_new_with_carrier(&SERIAL, &base_line);
    mocket_t *unit = mocket_new_with_carrier(&SERIAL, &unit_line), *base;
    check(mocket_server_listen(listener, NULL, PEER.port), "listen");
    check(mocket_set(unit, "MTU", "256"), "MTU");  // A damaged byte costs a whole packet.
    check(mocket_connect(unit, PEER_HOST, PEER.port, -1), "connect");
    check(mocket_server_accept(listener, 0, -1, &base), "accept");

    uint8_t sent[4000], received[sizeof sent];
    for (size_t i = 0; i < sizeof sent; i++) sent[i] = (uint8_t)i;
    check(mocket_send(unit, sent, sizeof sent, NULL), "send");
    int length = check(mocket_receive(base, received, sizeof received, -1, 0, NULL), "receive");
    int intact = length == sizeof sent && memcmp(sent, received, sizeof sent) == 0;
    printf("%d bytes crossed the line %s\n", length, intact ? "intact" : "damaged");

    mocket_free(unit);
    mocket_free(base);
    mocket_server_free(listener);
    return !intact;
}
