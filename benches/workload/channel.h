// What a workload needs of a transport. Each file in transports/ implements it for one.
#ifndef WORKLOAD_CHANNEL_H
#define WORKLOAD_CHANNEL_H

#include "support.h"

#include <cstddef>
#include <cstdint>
#include <memory>

// One end of a connection. Any failure ends the process through fail().
class Channel {
public:
    enum { TIMED_OUT = 0, CLOSED = -1 };

    virtual ~Channel() {}

    // Sends a reliable sequenced message; blocks while the transport has no room.
    virtual void send(const char *bytes, size_t size) = 0;

    // Returns a message's length, TIMED_OUT or CLOSED. A byte stream is cut into messages of `size`.
    virtual int receive(char *buffer, size_t size, int timeout_ms) = 0;

    // Lets time pass. A transport without threads of its own does its work here.
    virtual void wait_until(double time) { sleep_until(time); }

    // Sends a reliable message ahead of those queued. Called from a second thread.
    virtual void send_urgent(const char *, size_t) { fail("the transport has no priorities"); }

    // Sends a message in place of any earlier one that is still undelivered.
    virtual void replace(const char *, size_t) { fail("the transport cannot replace messages"); }

    virtual void send_unreliable(const char *, size_t) { fail("the transport has no unreliable messages"); }
    virtual void start_compressing() { fail("the transport has no compression"); }

    // A lane is a channel inside this one.
    virtual std::unique_ptr<Channel> open_lane(const char *) { fail("the transport has no lanes"); }
    virtual std::unique_ptr<Channel> accept_lane(std::string &) { fail("the transport has no lanes"); }
};

struct Endpoint {
    bool is_server;
    const char *host;  // the server's IPv4 address
    uint16_t port;
};

// Accepts a connection or makes one.
std::unique_ptr<Channel> open_channel(const Endpoint &endpoint);

#endif
