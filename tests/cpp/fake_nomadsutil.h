// Enough of NOMADSUtil to take the headers down their other path. cpp.mk gives this file each
// name that they include. The sockets are real ones, bound to loopback whatever they are asked.
#ifndef MOCKETS_TESTS_FAKE_NOMADSUTIL_H
#define MOCKETS_TESTS_FAKE_NOMADSUTIL_H

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "mockets-detail/standalone.h"

// Like the real EndianHelper.h, which cannot declare its methods beside these macros.
#undef htons
#undef ntohs

namespace NOMADSUtil {

class ManageableThread {
public:
    virtual ~ManageableThread() {}
    virtual void run() = 0;
    virtual void requestTerminationAndWait();

protected:
    void started();
    bool terminationRequested();
    void setTerminatingResultCode(int result);
    void terminating();
};

class UDPDatagramSocket {
public:
    int init(uint16 port = 0, uint32 = 0) {
        _descriptor = socket(AF_INET, SOCK_DGRAM, 0);
        sockaddr_in local = {AF_INET, htons(port), {inet_addr("127.0.0.1")}, {}};
        socklen_t size = sizeof local;
        if (bind(_descriptor, reinterpret_cast<sockaddr *>(&local), size) != 0) return -8;
        getsockname(_descriptor, reinterpret_cast<sockaddr *>(&local), &size);
        _port = ntohs(local.sin_port);
        return 0;
    }

    int sendTo(uint32 address, uint16 port, const void *data, int size, const char *) {
        sockaddr_in to = {AF_INET, htons(port), {address}, {}};
        return sendto(_descriptor, data, size, 0, reinterpret_cast<sockaddr *>(&to), sizeof to);
    }

    int receive(void *buffer, int capacity, InetAddr *sender) {
        pollfd readable = {_descriptor, POLLIN, 0};
        if (poll(&readable, 1, _timeoutMs) == 0) return 0;
        sockaddr_in from;
        socklen_t size = sizeof from;
        const int count =
            recvfrom(_descriptor, buffer, capacity, 0, reinterpret_cast<sockaddr *>(&from), &size);
        *sender = InetAddr(from.sin_addr.s_addr, ntohs(from.sin_port));
        return count;
    }

    int setTimeout(uint32 timeoutMs) { return _timeoutMs = timeoutMs, 0; }
    int setReceiveBufferSize(int) { return 0; }
    int shutdown(bool, bool) { return 0; }
    int close() { return ::close(_descriptor); }
    int getLastError() { return errno; }
    uint16 getLocalPort() { return _port; }
    InetAddr getLocalAddr() { return InetAddr("127.0.0.1"); }

private:
    int _descriptor = -1;
    int _timeoutMs = -1;
    uint16 _port = 0;
};

class ProxyDatagramSocket : public UDPDatagramSocket {
public:
    int init(const char *, uint16, uint16 port) { return UDPDatagramSocket::init(port); }
};

}  // namespace NOMADSUtil

#endif
