// The kernel's TCP with TCP_NODELAY. TCP_CC names the congestion control (default: cubic).
// With MPTCP set, it is Multipath TCP.
#include "../channel.h"

#include <algorithm>
#include <arpa/inet.h>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>
#include <vector>

namespace {

const int MULTIPATH_TCP = 262;  // IPPROTO_MPTCP, which older headers lack
const size_t READ_SIZE = 1 << 18;
const double SERVER_START_SECONDS = 5, RECONNECT_SECONDS = 0.1;

int check(long result, const char *call) {
    if (result < 0) fail(std::string(call) + ": " + std::strerror(errno));
    return static_cast<int>(result);
}

class TcpChannel : public Channel {
public:
    explicit TcpChannel(int connected) : socket(connected) {}
    ~TcpChannel() override { close(socket); }

    void send(const char *bytes, size_t size) override {
        // A process that is stopped in the call sends only a part.
        for (size_t sent = 0; sent < size;) {
            sent += check(::send(socket, bytes + sent, size - sent, MSG_NOSIGNAL), "send");
        }
    }

    int receive(char *buffer, size_t size, int timeout_ms) override {
        set_timeout(timeout_ms);
        while (end - begin < size) {
            make_room(size);
            ssize_t length = recv(socket, &input[end], input.size() - end, 0);
            if (length <= 0) return length < 0 && errno == EAGAIN ? TIMED_OUT : CLOSED;
            end += length;
        }
        std::memcpy(buffer, &input[begin], size);
        begin += size;
        return static_cast<int>(size);
    }

private:
    void set_timeout(int ms) {
        if (ms == current_timeout_ms) return;
        timeval timeout = {ms / 1000, ms % 1000 * 1000};
        check(setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout), "SO_RCVTIMEO");
        current_timeout_ms = ms;
    }

    void make_room(size_t message_size) {
        input.resize(std::max(READ_SIZE, message_size));
        std::memmove(input.data(), input.data() + begin, end - begin);
        end -= begin;
        begin = 0;
    }

    int socket;
    int current_timeout_ms = 0;
    std::vector<char> input;  // many messages come in one system call
    size_t begin = 0, end = 0;
};

// An accepted socket inherits these options from its listener.
int new_socket() {
    const char *chosen = std::getenv("TCP_CC");
    const std::string control = chosen ? chosen : "cubic";
    const int protocol = std::getenv("MPTCP") ? MULTIPATH_TCP : 0;
    const int on = 1, fd = check(socket(AF_INET, SOCK_STREAM, protocol), "socket");
    check(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on), "SO_REUSEADDR");
    check(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on), "TCP_NODELAY");
    if (setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, control.data(), control.size()) != 0) {
        fail("the kernel does not offer TCP " + control);
    }
    return fd;
}

int accept_next(const sockaddr_in &address) {
    static int listener = -1;
    if (listener < 0) {
        listener = new_socket();
        check(bind(listener, reinterpret_cast<const sockaddr *>(&address), sizeof address), "bind");
        check(listen(listener, SOMAXCONN), "listen");
    }
    return check(accept(listener, nullptr, nullptr), "accept");
}

// Waits for a server that is slow to start, as the transports over UDP do.
int connect_to(const sockaddr_in &address) {
    for (const double give_up = now() + SERVER_START_SECONDS;; sleep_until(now() + RECONNECT_SECONDS)) {
        int fd = new_socket();
        if (connect(fd, reinterpret_cast<const sockaddr *>(&address), sizeof address) == 0) return fd;
        if (errno != ECONNREFUSED || now() > give_up) check(-1, "connect");
        close(fd);
    }
}

}  // namespace

std::unique_ptr<Channel> open_channel(const Endpoint &endpoint) {
    sockaddr_in address = {};
    address.sin_family = AF_INET;
    address.sin_port = htons(endpoint.port);
    require(inet_pton(AF_INET, endpoint.host, &address.sin_addr) == 1, "HOST must be an IPv4 address");
    return std::unique_ptr<Channel>(new TcpChannel((endpoint.is_server ? accept_next : connect_to)(address)));
}
