// ENet: one reliable channel, with time-outs long enough to survive the outages.
#include "../channel.h"

#include <cstring>
#include <enet/enet.h>

namespace {

const enet_uint32 SERVICE_MS = 1, NEVER_MS = 600000, NEVER_RETRIES = 1 << 20;

// ENet's queue has no bound, so the sender keeps one: twice the largest window.
const size_t MOST_UNACKNOWLEDGED = 2 * ENET_PROTOCOL_MAXIMUM_WINDOW_SIZE;

class EnetChannel : public Channel {
public:
    explicit EnetChannel(const Endpoint &endpoint) {
        ENetAddress address = {0, endpoint.port};
        require(enet_initialize() == 0, "cannot start ENet");
        require(enet_address_set_host_ip(&address, endpoint.host) == 0, "HOST must be an IPv4 address");
        host = enet_host_create(endpoint.is_server ? &address : nullptr, 1, 1, 0, 0);
        require(host != nullptr, "cannot open a socket");
        if (!endpoint.is_server) enet_host_connect(host, &address, 1, 0);
        ENetEvent event;
        do event = service(SERVICE_MS);
        while (event.type == ENET_EVENT_TYPE_NONE);
        require(event.type == ENET_EVENT_TYPE_CONNECT, "cannot connect");
        peer = event.peer;
        enet_peer_timeout(peer, NEVER_RETRIES, NEVER_MS, NEVER_MS);
    }

    void send(const char *bytes, size_t size) override {
        ENetPacket *packet = enet_packet_create(bytes, size, ENET_PACKET_FLAG_RELIABLE);
        require(packet != nullptr, "out of memory");
        packet->userData = &unacknowledged;
        packet->freeCallback = [](ENetPacket *done) { *static_cast<size_t *>(done->userData) -= done->dataLength; };
        unacknowledged += size;
        require(enet_peer_send(peer, 0, packet) == 0, "send failed");
        // An acknowledgement is no event, so a blocking service call would sleep through it.
        while (unacknowledged > MOST_UNACKNOWLEDGED) {
            service(0);
            enet_uint32 readable = ENET_SOCKET_WAIT_RECEIVE;
            if (unacknowledged > MOST_UNACKNOWLEDGED) enet_socket_wait(host->socket, &readable, SERVICE_MS);
        }
    }

    int receive(char *buffer, size_t size, int timeout_ms) override {
        const double end = now() + timeout_ms * 1e-3;
        ENetEvent event;
        while ((event = service(SERVICE_MS)).type == ENET_EVENT_TYPE_NONE) {
            if (now() > end) return TIMED_OUT;
        }
        if (event.type != ENET_EVENT_TYPE_RECEIVE) return CLOSED;
        const size_t length = event.packet->dataLength;
        require(length <= size, "a message is too long");
        std::memcpy(buffer, event.packet->data, length);
        enet_packet_destroy(event.packet);
        return static_cast<int>(length);
    }

    void wait_until(double time) override {
        do service(SERVICE_MS);
        while (now() < time);
    }

private:
    // ENet runs its timers only between waits, hence the short ones.
    ENetEvent service(enet_uint32 timeout_ms) {
        ENetEvent event = {};
        enet_host_service(host, &event, timeout_ms);
        return event;
    }

    ENetHost *host;
    ENetPeer *peer;
    size_t unacknowledged = 0;
};

}  // namespace

std::unique_ptr<Channel> open_channel(const Endpoint &endpoint) {
    return std::unique_ptr<Channel>(new EnetChannel(endpoint));
}
