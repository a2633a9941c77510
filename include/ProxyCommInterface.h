// ProxyCommInterface: a CommInterface over NOMADSUtil's ProxyDatagramSocket, and so only defined
// with NOMADSUtil.
#ifndef MOCKETS_PROXY_COMM_INTERFACE_H
#define MOCKETS_PROXY_COMM_INTERFACE_H

#include "mockets-detail/socket_interface.h"

#if MOCKETS_USE_NOMADSUTIL
#include <string>

#include "ProxyDatagramSocket.h"

class ProxyCommInterface : public mockets_detail::SocketInterface<NOMADSUtil::ProxyDatagramSocket> {
public:
    ProxyCommInterface(const char *proxyAddress, uint16 proxyPort)
        : SocketInterface(new NOMADSUtil::ProxyDatagramSocket, true),
          _proxyAddress(proxyAddress ? proxyAddress : ""),
          _proxyPort(proxyPort) {}

    CommInterface *newInstance() override {
        return new ProxyCommInterface(_proxyAddress.c_str(), _proxyPort);
    }
    void releaseInstance() override { delete this; }

    /// Returns 0, -1 if already bound, -2 if the socket fails, or -3 if the proxy assigns no port
    /// within five seconds.
    int bind(uint16 port) override {
        if (_bound) return -1;
        _bound = true;
        if (_socket->init(_proxyAddress.c_str(), _proxyPort, port) != 0) return -2;
        // The socket reaches the proxy in the background, and has no way to wait for that.
        for (int waitedMs = 0; port == 0 && _socket->getLocalPort() == 0; waitedMs += 10) {
            if (waitedMs >= 5000) return -3;
            usleep(10000);
        }
        return 0;
    }

    /// The proxy chooses the address.
    int bind(NOMADSUtil::InetAddr *local) override { return bind(local->getPort()); }

    int shutdown(bool, bool) override { return 0; }

    /// Always 0, since the socket reconnects by itself.
    int isRecoverableSocketError() override { return 0; }

private:
    std::string _proxyAddress;
    uint16 _proxyPort;
    bool _bound = false;
};
#endif

#endif
