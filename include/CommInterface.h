// CommInterface: an application's own datagram carrier, used in place of UDP.
#ifndef MOCKETS_COMM_INTERFACE_H
#define MOCKETS_COMM_INTERFACE_H

#include <errno.h>

#include "mockets-detail/convert.h"

namespace mockets_detail {
class Carrier;
}

/// It may lose, repeat and reorder datagrams, but must keep their boundaries. One thread receives
/// while others send. No method may throw. Those that set something up return 0 on success.
class CommInterface {
public:
    CommInterface();
    virtual ~CommInterface() {}

    /// An unbound interface for a connection that a listener accepts. With null, the connection
    /// shares the listener's.
    virtual CommInterface *newInstance() = 0;

    /// Port 0 means any. A listener on all addresses, and its connections, get the first form.
    virtual int bind(uint16 port) = 0;
    virtual int bind(NOMADSUtil::InetAddr *local) = 0;
    virtual NOMADSUtil::InetAddr getLocalAddr() = 0;
    virtual int getLocalPort() = 0;

    /// Called once, when traffic is over and no other call is running.
    virtual int close() = 0;

    /// The library never calls this.
    virtual int shutdown(bool read, bool write) = 0;

    /// receive() must keep to it, or the connection cannot end.
    virtual int setReceiveTimeout(uint32 timeoutMs) = 0;
    virtual int setReceiveBufferSize(uint32 size) = 0;

    /// Negative on failure, which counts as a loss.
    virtual int sendTo(NOMADSUtil::InetAddr *to, const void *data, int size,
                       const char *hints = nullptr) = 0;

    /// The datagram's size, 0 on a time-out, or negative on a failure, after which it is retried.
    virtual int receive(void *buffer, int size, NOMADSUtil::InetAddr *from) = 0;

    /// An errno, for messages about a failure.
    virtual int getLastError() = 0;

    /// The library never calls this.
    virtual int isRecoverableSocketError() = 0;

    /// The last call on what newInstance() gave. The library does not delete such an object, so
    /// one that came from `new` should `delete this` here.
    virtual void releaseInstance() {}

private:
    friend class mockets_detail::Carrier;

    // Reached only through this pointer, code that uses InetAddr is compiled only where an
    // interface is made. So other files of the program may do without NOMADSUtil.
    const mocket_carrier_t *_callbacks;
};

namespace mockets_detail {

/// The context of the C carrier that stands for a CommInterface.
class Carrier {
public:
    /// Makes a connection or a listener over `comm`.
    template <typename Handle>
    static Handle *open(Handle *(*create)(const mocket_carrier_t *, void *), CommInterface *comm,
                        bool owned, bool listens) {
        Carrier *carrier = new Carrier(comm, owned ? Owned : Borrowed, listens);
        Handle *handle = create(comm->_callbacks, carrier);
        if (!handle) release(carrier);
        return handle;
    }

    static const mocket_carrier_t *callbacks() {
        static const mocket_carrier_t table = {
            sizeof table, 0, bind, localAddress, sendTo, receive, newInstance, close, release};
        return &table;
    }

private:
    enum Tenure { Borrowed, Owned, Instance };

    Carrier(CommInterface *comm, Tenure tenure, bool listens)
        : _comm(comm), _tenure(tenure), _listens(listens) {}

    static Carrier &from(void *context) { return *static_cast<Carrier *>(context); }

    static mocket_address_t toAddress(const NOMADSUtil::InetAddr &host, int port) {
        const uint32 ip = static_cast<uint32>(host.getIPAddress());
        mocket_address_t address = mocket_address_t();
        address.family = AF_INET;
        address.port = static_cast<uint16_t>(port);
        memcpy(address.bytes, &ip, sizeof ip);
        return address;
    }

    /// Never -EPIPE, which would end the connection: a proxy's socket gives it while it reconnects.
    int failure() {
        const int error = _comm->getLastError();
        return error > 0 && error != EPIPE ? -error : -EIO;
    }

    static int bind(void *context, const mocket_address_t *local) noexcept {
        Carrier &self = from(context);
        if (local->family != AF_INET) return -EAFNOSUPPORT;
        NOMADSUtil::InetAddr address(toIPv4(*local), local->port);
        const bool byPort = self._listens && address.getIPAddress() == 0;
        const int result = byPort ? self._comm->bind(local->port) : self._comm->bind(&address);
        if (result != 0) return self.failure();
        self._comm->setReceiveBufferSize(1 << 20);
        return 0;
    }

    static int localAddress(void *context, mocket_address_t *local) noexcept {
        CommInterface *comm = from(context)._comm;
        *local = toAddress(comm->getLocalAddr(), comm->getLocalPort());
        return 0;
    }

    static int sendTo(void *context, const void *data, size_t size,
                      const mocket_address_t *to) noexcept {
        Carrier &self = from(context);
        if (to->family != AF_INET) return -EAFNOSUPPORT;
        NOMADSUtil::InetAddr address(toIPv4(*to), to->port);
        return self._comm->sendTo(&address, data, static_cast<int>(size)) < 0 ? self.failure() : 0;
    }

    static int receive(void *context, void *buffer, size_t capacity, int64_t timeoutMs,
                       mocket_address_t *sender) noexcept {
        Carrier &self = from(context);
        if (self._timeoutMs != timeoutMs) {
            self._comm->setReceiveTimeout(static_cast<uint32>(timeoutMs));
            self._timeoutMs = timeoutMs;
        }
        NOMADSUtil::InetAddr address;
        const int size = self._comm->receive(buffer, static_cast<int>(capacity), &address);
        *sender = toAddress(address, address.getPort());
        return size < 0 ? self.failure() : size;
    }

    static int newInstance(void *context, void **instance) noexcept {
        CommInterface *comm = from(context)._comm, *fresh = comm->newInstance();
        *instance = fresh && fresh != comm ? new Carrier(fresh, Instance, true) : nullptr;
        return 0;
    }

    static void close(void *context) noexcept { from(context)._comm->close(); }

    static void release(void *context) noexcept {
        const std::unique_ptr<Carrier> self(&from(context));
        if (self->_tenure == Owned) delete self->_comm;
        if (self->_tenure == Instance) self->_comm->releaseInstance();
    }

    CommInterface *_comm;
    Tenure _tenure;
    bool _listens;
    int64_t _timeoutMs = 0;
};

}  // namespace mockets_detail

inline CommInterface::CommInterface() : _callbacks(mockets_detail::Carrier::callbacks()) {}

#endif
