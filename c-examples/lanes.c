// Requests and replies, each on a lane of its own. The client uploads a large file, and meanwhile
// asks urgent questions, whose answers do not wait for the upload. The server is one event loop.
//
//     lanes

#include <mockets.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { QUESTIONS = 3, UPLOAD_BYTES = 200000, MOST_REQUESTS = 16 };

struct request {
    mocket_lane_t *lane;  // NULL while this place is free
    long bytes;
};

static int64_t check(int64_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, mocket_last_error());
        exit(1);
    }
    return result;
}

// Reads until nothing is left, and answers once the client has finished.
static void read_request(struct request *request) {
    char buffer[4096];
    int length;
    while ((length = mocket_lane_read(request->lane, buffer, sizeof buffer, 0)) > 0) {
        request->bytes += length;
    }
    if (length == MOCKET_ERROR_TIMED_OUT) {
        return;
    }
    // Any other error means that the request was cut off.
    if (length == MOCKET_ERROR_CLOSED) {
        length = snprintf(buffer, sizeof buffer, "%ld bytes", request->bytes);
        mocket_lane_send(request->lane, buffer, (size_t)length, NULL);
    }
    mocket_lane_free(request->lane);  // The answer is still delivered.
    request->lane = NULL;
}

static void accept_requests(mocket_t *connection, struct request *requests) {
    mocket_lane_t *lane;
    while (mocket_accept_lane(connection, 0, &lane) == MOCKET_OK) {
        int place = 0;
        while (place < MOST_REQUESTS && requests[place].lane != NULL) {
            place++;
        }
        if (place < MOST_REQUESTS) {
            requests[place] = (struct request){lane, 0};
        } else {
            mocket_lane_reset(lane, 503);  // The codes mean what the two programs agree on.
            mocket_lane_free(lane);
        }
    }
}

static void *serve(void *connection) {
    struct request requests[MOST_REQUESTS] = {{NULL, 0}};
    mocket_event_t event = {.size = sizeof event};
    // A program with other descriptors polls mocket_event_fd, and gives a time-out of 0 here.
    while (mocket_next_event(connection, -1, &event) == MOCKET_OK) {
        if (event.kind == MOCKET_EVENT_LANE_OPENED) {
            accept_requests(connection, requests);
        }
        for (int i = 0; event.kind == MOCKET_EVENT_LANE_READABLE && i < MOST_REQUESTS; i++) {
            if (requests[i].lane != NULL && mocket_lane_id(requests[i].lane) == event.id) {
                read_request(&requests[i]);
            }
        }
    }
    for (int i = 0; i < MOST_REQUESTS; i++) {
        mocket_lane_free(requests[i].lane);
    }
    mocket_free(connection);
    return NULL;
}

static mocket_lane_t *ask(mocket_t *client, const char *label, uint8_t priority, size_t size) {
    static const char data[UPLOAD_BYTES];
    mocket_lane_t *lane;
    check(mocket_open_lane(client, label, priority, -1, &lane), "open");
    check(mocket_lane_write_all(lane, data, size, -1), "write");
    check(mocket_lane_finish(lane), "finish");
    return lane;
}

static void print_answer(mocket_lane_t *lane) {
    char label[256], answer[100];
    check(mocket_lane_label(lane, label, sizeof label), "label");
    int length = mocket_lane_receive(lane, answer, sizeof answer, -1, 0, NULL);
    printf("%s: %.*s\n", label, (int)check(length, "receive"), answer);
    mocket_lane_free(lane);
}

int main(void) {
    mocket_server_t *server = mocket_server_new();
    int port = (int)check(mocket_server_listen(server, "127.0.0.1", 0), "listen");
    mocket_t *client = mocket_new(), *accepted;
    check(mocket_set(client, "SimulatedRate", "100000"), "set");
    check(mocket_connect(client, "127.0.0.1", (uint16_t)port, -1), "connect");
    check(mocket_server_accept(server, 0, -1, &accepted), "accept");
    pthread_t thread;
    if (pthread_create(&thread, NULL, serve, accepted) != 0) {
        return 1;
    }

    mocket_lane_t *upload = ask(client, "upload", 1, UPLOAD_BYTES);
    for (int i = 0; i < QUESTIONS; i++) {
        print_answer(ask(client, "question", 9, 20));
    }
    print_answer(upload);

    mocket_free(client);
    pthread_join(thread, NULL);
    mocket_server_free(server);
    return 0;
}
