// Sends a header and a body as one message without joining them first, and receives them into two
// buffers. Both ends run in this process.

#include <arpa/inet.h>
#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct header {
    uint32_t sensor;
    uint32_t reading;
};

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

static void send_reading(mocket_t *connection, uint32_t sensor, uint32_t reading, char *note) {
    struct header header = {htonl(sensor), htonl(reading)};
    struct iovec pieces[] = {{&header, sizeof header}, {note, strlen(note)}};
    check(mocket_gsend(connection, pieces, 2, NULL), "gsend");
}

static void print_reading(mocket_t *connection) {
    struct header header;
    char note[256];
    struct iovec pieces[] = {{&header, sizeof header}, {note, sizeof note}};
    int length = (int)check(mocket_sreceive(connection, pieces, 2, -1, 0, NULL), "sreceive");
    if (length >= (int)sizeof header) {
        printf("sensor %u reads %u: %.*s\n", (unsigned)ntohl(header.sensor),
               (unsigned)ntohl(header.reading), length - (int)sizeof header, note);
    }
}

int main(void) {
    mocket_server_t *server = mocket_server_new();
    uint16_t port = (uint16_t)check(mocket_server_listen(server, "127.0.0.1", 0), "listen");
    mocket_t *sensor = mocket_new(), *hub;
    check(mocket_connect(sensor, "127.0.0.1", port, -1), "connect");
    check(mocket_server_accept(server, 0, -1, &hub), "accept");

    send_reading(sensor, 7, 412, "river level, in centimetres");
    print_reading(hub);

    mocket_free(sensor);
    mocket_free(hub);
    mocket_server_free(server);
    return 0;
}
