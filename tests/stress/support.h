// Tests of real processes under strain. They are small, unless FULL_SIZE is set in the environment.

#ifndef SUPPORT_H
#define SUPPORT_H

#include <errno.h>
#include <netinet/in.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>
#include <unistd.h>

#include "../c/harness.h"

#define EVENTUALLY(condition)                                                                      \
    for (double end = seconds() + PATIENCE_MS / 1000; !(condition); sleep_ms(5))                   \
    CHECK(seconds() < end && #condition)

struct usage {
    long threads, descriptors, heap, resident;
};

int sized(int small, int full);
double seconds(void);
uint32_t next_random(uint64_t *state);

struct usage usage(void);
// Waits until the threads and descriptors are as they were.
void await_usage(struct usage before);
void allow_descriptors(int count);
void expect_success(pid_t child);

void set_number(mocket_t *connection, const char *key, long value);
// A listener on loopback with a switch turned on, or none for NULL.
mocket_server_t *listener_with(const char *key, uint16_t *port);
mocket_t *client_with(const char *key);
struct pair connect_through(mocket_server_t *server, uint16_t port, mocket_t *client);
// Leaves the process with only a loopback interface. It needs root.
void enter_new_namespace(void);
// In a new namespace: two ends with a path on each link, from `client1` to `server1` and so on.
struct pair connect_over_radios(int count);
void expect_talk(struct pair pair);
// A plain UDP socket on loopback. Port 0 picks one.
int udp_socket(uint16_t *port);
struct sockaddr_in loopback(uint16_t port);

#endif
