#include "support.h"

#include <dirent.h>
#include <malloc.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>

int sized(int small, int full) { return getenv("FULL_SIZE") ? full : small; }

double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

uint32_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return *state >> 33;
}

static long count_entries(const char *path) {
    DIR *directory = opendir(path);
    CHECK(directory);
    long count = 0;
    for (struct dirent *entry; (entry = readdir(directory));) {
        count += entry->d_name[0] != '.';
    }
    closedir(directory);
    return count;
}

struct usage usage(void) {
    long pages;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%*d %ld", &pages) == 1);
    fclose(file);
    struct mallinfo2 heap = mallinfo2();
    return (struct usage){count_entries("/proc/self/task"), count_entries("/proc/self/fd"),
                          heap.uordblks + heap.hblkhd, pages * sysconf(_SC_PAGESIZE)};
}

void await_usage(struct usage before) {
    EVENTUALLY(usage().threads == before.threads);
    EVENTUALLY(usage().descriptors == before.descriptors);
}

void allow_descriptors(int count) {
    struct rlimit limit;
    OK(getrlimit(RLIMIT_NOFILE, &limit));
    limit.rlim_cur = count;
    OK(setrlimit(RLIMIT_NOFILE, &limit));
}

void expect_success(pid_t child) {
    int status;
    EQUAL(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)), child);
    EQUAL(status, 0);
}

void set_number(mocket_t *connection, const char *key, long value) {
    char text[24];
    snprintf(text, sizeof text, "%ld", value);
    OK(mocket_set(connection, key, text));
}

mocket_server_t *listener_with(const char *key, uint16_t *port) {
    mocket_server_t *server = mocket_server_new();
    if (key) {
        OK(mocket_server_set(server, key, "true"));
    }
    *port = listen_on_loopback(server);
    return server;
}

mocket_t *client_with(const char *key) {
    mocket_t *client = mocket_new();
    if (key) {
        OK(mocket_set(client, key, "true"));
    }
    return client;
}

struct pair connect_through(mocket_server_t *server, uint16_t port, mocket_t *client) {
    struct pair pair = {client, NULL};
    OK(mocket_connect(client, "127.0.0.1", port, PATIENCE_MS));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    return pair;
}

void enter_new_namespace(void) {
    OK(unshare(CLONE_NEWNET));
    OK(system("ip link set lo mtu 1500 up"));
}

struct pair connect_over_radios(int count) {
    // Both ends of each link are this host's, so it has to take its own packets.
    OK(system("cd /proc/sys/net/ipv4/conf && echo 1 >all/accept_local &&"
              "echo 0 | tee all/rp_filter >default/rp_filter"));
    char command[256], clients[128] = "", servers[128] = "";
    for (int n = 1; n <= count; n++) {
        snprintf(command, sizeof command,
                 "set -e; n=%d; ip link add client$n up type veth peer name server$n;"
                 "ip address add 10.0.$n.1/24 dev client$n;"
                 "ip address add 10.0.$n.2/24 dev server$n; ip link set server$n up", n);
        OK(system(command));
        sprintf(strchr(clients, 0), "%sclient%d", n > 1 ? "," : "", n);
        sprintf(strchr(servers, 0), "%sserver%d", n > 1 ? "," : "", n);
    }
    mocket_server_t *server = mocket_server_new();
    struct pair pair = {mocket_new(), NULL};
    OK(mocket_server_set(server, "Interfaces", servers));
    OK(mocket_set(pair.client, "Interfaces", clients));
    int port = mocket_server_listen(server, NULL, 0);
    CHECK(port > 0);
    OK(mocket_connect(pair.client, "10.0.1.2", port, PATIENCE_MS));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    mocket_server_free(server);
    EVENTUALLY(mocket_paths(pair.client, NULL, 0) == count);
    return pair;
}

void expect_talk(struct pair pair) {
    send_text(pair.client, "there", NULL);
    expect_text(pair.accepted, "there");
    send_text(pair.accepted, "and back", NULL);
    expect_text(pair.client, "and back");
}

struct sockaddr_in loopback(uint16_t port) {
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

int udp_socket(uint16_t *port) {
    struct sockaddr_in address = loopback(*port);
    socklen_t length = sizeof address;
    int descriptor = socket(AF_INET, SOCK_DGRAM, 0);
    OK(bind(descriptor, (struct sockaddr *)&address, length));
    OK(getsockname(descriptor, (struct sockaddr *)&address, &length));
    *port = ntohs(address.sin_port);
    return descriptor;
}
