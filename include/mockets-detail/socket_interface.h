// What UDPCommInterface and ProxyCommInterface share: a CommInterface over a NOMADSUtil socket.
#ifndef MOCKETS_DETAIL_SOCKET_INTERFACE_H
#define MOCKETS_DETAIL_SOCKET_INTERFACE_H

#include <errno.h>

#include "../CommInterface.h"

namespace mockets_detail {

template <typename Socket>
class SocketInterface : public CommInterface {
public:
    NOMADSUtil::InetAddr getLocalAddr() override { return _socket->getLocalAddr(); }
    int getLocalPort() override { return _socket->getLocalPort(); }
    int close() override { return _socket->close(); }
    int setReceiveTimeout(uint32 timeoutMs) override { return _socket->setTimeout(timeoutMs); }
    int getLastError() override { return _socket->getLastError(); }

    int setReceiveBufferSize(uint32 size) override {
        return _socket->setReceiveBufferSize(static_cast<int>(size));
    }

    int sendTo(NOMADSUtil::InetAddr *to, const void *data, int size,
               const char *hints = nullptr) override {
        const uint32 address = static_cast<uint32>(to->getIPAddress());
        return _socket->sendTo(address, to->getPort(), data, size, hints);
    }

    int receive(void *buffer, int size, NOMADSUtil::InetAddr *from) override {
        return _socket->receive(buffer, size, from);
    }

protected:
    SocketInterface(Socket *socket, bool owned)
        : _socket(socket), _owned(owned ? socket : nullptr) {}

    Socket *const _socket;

private:
    std::unique_ptr<Socket> _owned;
};

}  // namespace mockets_detail

#endif
