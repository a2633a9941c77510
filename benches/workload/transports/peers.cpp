// The transports written in Rust (benches/peers). PEER names one: quic-cubic, quic-bbr or kcp.
#include "../channel.h"

#include <cstdlib>

// See benches/peers/src/ffi.rs.
extern "C" {
struct Peer;
Peer *peer_open(const char *name, bool is_server, const char *host, uint16_t port);
void peer_send(Peer *peer, const char *bytes, size_t size);
size_t peer_receive(Peer *peer, char *buffer, size_t size, uint32_t timeout_ms);
void peer_wait(Peer *peer, double seconds);

[[noreturn]] void workload_fail(const char *reason, size_t length) { fail(std::string(reason, length)); }
}

namespace {

class PeerChannel : public Channel {
public:
    explicit PeerChannel(Peer *opened) : peer(opened) {}

    void send(const char *bytes, size_t size) override { peer_send(peer, bytes, size); }

    int receive(char *buffer, size_t size, int timeout_ms) override {
        return static_cast<int>(peer_receive(peer, buffer, size, timeout_ms));
    }

    void wait_until(double time) override { peer_wait(peer, time - now()); }

private:
    Peer *peer;
};

}  // namespace

std::unique_ptr<Channel> open_channel(const Endpoint &endpoint) {
    const char *name = std::getenv("PEER");
    return std::unique_ptr<Channel>(
        new PeerChannel(peer_open(name ? name : "", endpoint.is_server, endpoint.host, endpoint.port)));
}
