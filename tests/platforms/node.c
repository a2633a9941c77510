// One end of a connection, to be built for each platform. Its settings come from MOCKETS_CONFIG.
//
//     node echo              prints its port, and sends one client's messages back
//     node suspend PORT      talks, leaves an answer unread, and writes its saved state to stdout
//     node resume            goes on from the state on stdin, and closes

#include <mockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PATIENCE_MS = 120000, LONGEST = 100000 };

static unsigned char buffer[4 * LONGEST];

static int64_t check(int64_t result) {
    if (result < 0) {
        fprintf(stderr, "%s\n", mocket_last_error());
        exit(1);
    }
    return result;
}

static unsigned char byte_at(size_t index, size_t length) { return (index * 31 + length) % 251; }

static void say(mocket_t *connection, size_t length) {
    for (size_t i = 0; i < length; i++) buffer[i] = byte_at(i, length);
    check(mocket_send(connection, buffer, length, NULL));
}

static void expect(mocket_t *connection, size_t length) {
    int64_t got = check(mocket_receive(connection, buffer, sizeof buffer, PATIENCE_MS, 0, NULL));
    int is_same = got == (int64_t)length;
    for (size_t i = 0; i < length; i++) is_same &= buffer[i] == byte_at(i, length);
    if (!is_same) {
        fprintf(stderr, "the message of %zu bytes came back changed\n", length);
        exit(1);
    }
}

static void talk(mocket_t *connection) {
    for (size_t length = 1; length <= LONGEST; length *= 10) say(connection, length);
    for (size_t length = 1; length <= LONGEST; length *= 10) expect(connection, length);
}

static void echo(void) {
    mocket_server_t *server = mocket_server_new();
    mocket_t *connection;
    printf("%d\n", (int)check(mocket_server_listen(server, "127.0.0.1", 0)));
    fflush(stdout);
    check(mocket_server_accept(server, 0, PATIENCE_MS, &connection));
    for (;;) {
        int length = mocket_receive(connection, buffer, sizeof buffer, PATIENCE_MS, 0, NULL);
        if (length == MOCKET_ERROR_CLOSED) break;
        check(mocket_send(connection, buffer, (size_t)check(length), NULL));
    }
    mocket_free(connection);
    mocket_server_free(server);
}

static void suspend(mocket_t *connection, int port) {
    check(mocket_connect(connection, "127.0.0.1", (uint16_t)port, PATIENCE_MS));
    talk(connection);
    say(connection, 5000);
    check(mocket_next_message_size(connection, PATIENCE_MS));
    check(mocket_suspend(connection, -1, PATIENCE_MS));
    fwrite(buffer, 1, (size_t)check(mocket_saved_state(connection, buffer, sizeof buffer)), stdout);
}

static void resume(mocket_t *connection) {
    size_t length = fread(buffer, 1, sizeof buffer, stdin);
    check(mocket_resume(connection, buffer, length, PATIENCE_MS));
    expect(connection, 5000);
    talk(connection);
}

int main(int argc, char **argv) {
    mocket_t *connection = mocket_new();
    if (argc == 2 && strcmp(argv[1], "echo") == 0) {
        echo();
    } else if (argc == 3 && strcmp(argv[1], "suspend") == 0) {
        suspend(connection, atoi(argv[2]));
    } else if (argc == 2 && strcmp(argv[1], "resume") == 0) {
        resume(connection);
    } else {
        return 2;
    }
    mocket_free(connection);
    return 0;
}
