// UDPCommInterface: a CommInterface over NOMADSUtil's UDPDatagramSocket, and so only defined with
// NOMADSUtil. A connection without a CommInterface uses UDP too, and is faster.
#ifndef MOCKETS_UDP_COMM_INTERFACE_H
#define MOCKETS_UDP_COMM_INTERFACE_H

#include "mockets-detail/socket_interface.h"

#if MOCKETS_USE_NOMADSUTIL
#include "Logger.h"
#include "UDPDatagramSocket.h"

class UDPCommInterface : public mockets_detail::SocketInterface<NOMADSUtil::UDPDatagramSocket> {
public:
    UDPCommInterface(NOMADSUtil::UDPDatagramSocket *socket, bool deleteSocket = false)
        : SocketInterface(socket, deleteSocket) {}

    /// Null: a listener's connections share the socket that the application chose.
    CommInterface *newInstance() override { return nullptr; }

    int bind(uint16 port) override { return _socket->init(port); }
    int bind(NOMADSUtil::InetAddr *local) override {
        return _socket->init(local->getPort(), static_cast<uint32>(local->getIPAddress()));
    }
    int shutdown(bool read, bool write) override { return _socket->shutdown(read, write); }

    /// 0 if the last error was a passing one, else -1.
    int isRecoverableSocketError() override {
        const int error = getLastError();
        return error == EAGAIN || error == EMSGSIZE || error == ENOBUFS || error == ENOMEM ? 0 : -1;
    }
};
#endif

#endif
