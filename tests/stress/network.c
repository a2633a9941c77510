// Faults of the network under a busy connection, each in a namespace of the test's own.

#include <airhook.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>
#include <netinet/udp.h>

#include "traffic.h"

static struct pair pair_in_new_namespace(void) {
    enter_new_namespace();
    return connect_pair();
}

// One of the namespace's counters.
static long kernel_count(const char *name) {
    char command[96];
    long count;
    snprintf(command, sizeof command, "nstat -asz %s | awk 'NR == 2 { print $2 }'", name);
    FILE *output = popen(command, "r");
    CHECK(output && fscanf(output, "%ld", &count) == 1);
    OK(pclose(output));
    return count;
}

static uint16_t local_port(mocket_t *connection) {
    mocket_address_t address;
    OK(mocket_local_address(connection, &address));
    return address.port;
}

TEST(as_root_an_interface_may_go_down_and_lose_its_address) {
    const char *const faults[][2] = {
        {"ip link set lo down", "ip link set lo up"},
        {"ip address del 127.0.0.1/8 dev lo", "ip address add 127.0.0.1/8 dev lo"},
        {"ip link set lo mtu 576", "ip link set lo mtu 1500"},
    };
    struct traffic *traffic = start_traffic(pair_in_new_namespace(), 1);
    for (int i = 0; i < 3; i++) {
        await_progress(traffic);
        OK(system(faults[i][0]));
        sleep_ms(sized(200, 10000));
        OK(system(faults[i][1]));
    }
    await_progress(traffic);
    finish_traffic(traffic);
    CHECK(kernel_count("IpOutNoRoutes") > 0);
}

TEST(as_root_airhook_packets_fit_a_narrow_interface) {
    OK(unshare(CLONE_NEWNET));
    OK(system("ip link set lo mtu 576 up"));
    mocket_airhook_t *sender, *receiver;
    char message[256] = {0};
    // The messages pile up until there is a receiver, and then fill their packets.
    OK(mocket_airhook_open("127.0.0.1", 0, "127.0.0.1", 7000, 50, &sender));
    for (int i = 0; i < 500; i++) {
        OK(mocket_airhook_send(sender, message, sizeof message, 0));
    }
    OK(mocket_airhook_open("127.0.0.1", 7000, NULL, 0, 50, &receiver));
    OK(mocket_airhook_close(sender, PATIENCE_MS));
    EQUAL(kernel_count("IpFragCreates"), 0);
}

// What a router would say about a datagram between these ports.
static void send_icmp_error(int raw, uint8_t code, uint16_t from, uint16_t to) {
    struct sockaddr_in host = loopback(0);
    struct {
        struct icmphdr icmp;
        struct iphdr ip;
        struct udphdr udp;
    } error = {
        {.type = ICMP_DEST_UNREACH, .code = code, .un.frag.mtu = htons(600)},
        {.version = 4, .ihl = 5, .tot_len = htons(1400), .protocol = IPPROTO_UDP,
         .saddr = host.sin_addr.s_addr, .daddr = host.sin_addr.s_addr},
        {.source = htons(from), .dest = htons(to)},
    };
    uint16_t words[sizeof error / 2];
    memcpy(words, &error, sizeof error);
    uint32_t sum = 0;
    for (size_t i = 0; i < sizeof error / 2; i++) {
        sum += words[i];
    }
    error.icmp.checksum = ~(sum % 0xffff);
    EQUAL(sendto(raw, &error, sizeof error, 0, (struct sockaddr *)&host, sizeof host), sizeof error);
}

TEST(as_root_icmp_errors_end_nothing) {
    struct pair pair = pair_in_new_namespace();
    uint16_t client = local_port(pair.client), accepted = local_port(pair.accepted);
    struct traffic *traffic = start_traffic(pair, 1);
    int raw = socket(AF_INET, SOCK_RAW, IPPROTO_ICMP);
    for (int code = 0; code <= NR_ICMP_UNREACH; code++) {
        send_icmp_error(raw, code, client, accepted);
        send_icmp_error(raw, code, accepted, client);
        await_progress(traffic);
    }
    CHECK(kernel_count("IcmpInDestUnreachs") >= 2 * (NR_ICMP_UNREACH + 1));
    finish_traffic(traffic);
}

// The library's sockets are the only ones that the process has bound.
static void shrink_send_buffers(void) {
    for (int descriptor = 3, least = 1; descriptor < 64; descriptor++) {
        struct sockaddr_in address = {0};
        socklen_t length = sizeof address;
        getsockname(descriptor, (struct sockaddr *)&address, &length);
        if (address.sin_family == AF_INET) {
            OK(setsockopt(descriptor, SOL_SOCKET, SO_SNDBUF, &least, sizeof least));
        }
    }
}

TEST(as_root_a_socket_that_would_block_loses_nothing) {
    struct pair pair = pair_in_new_namespace();
    OK(system("tc qdisc add dev lo root tbf rate 4mbit burst 3000 limit 1mb"));
    shrink_send_buffers();
    struct traffic *traffic = start_traffic(pair, 1);
    while (kernel_count("UdpSndbufErrors") < sized(20, 1000)) {
        await_progress(traffic);
    }
    finish_traffic(traffic);
}
