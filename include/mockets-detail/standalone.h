// The few NOMADSUtil types that appear in the API's signatures, for programs without NOMADSUtil.
#ifndef MOCKETS_DETAIL_STANDALONE_H
#define MOCKETS_DETAIL_STANDALONE_H

#include <arpa/inet.h>
#include <limits.h>
#include <netinet/in.h>

// Not the <stdint.h> types: overloads and format strings in legacy code depend on these exactly.
typedef char int8;
typedef unsigned char uint8;
typedef short int16;
typedef unsigned short uint16;
typedef int int32;
typedef unsigned int uint32;
typedef long long int64;
typedef unsigned long long uint64;

namespace NOMADSUtil {

/// A source of bytes.
class Reader {
public:
    virtual ~Reader() {}

    /// Reads at most `size` bytes. Returns their number, or a negative value at the end.
    virtual int read(void *buffer, int size) = 0;

    /// Reads exactly `size` bytes. Returns 0, or a negative value if there are fewer.
    virtual int readBytes(void *buffer, uint32 size) {
        for (char *next = static_cast<char *>(buffer); size > 0;) {
            const int count = read(next, size > INT_MAX ? INT_MAX : static_cast<int>(size));
            if (count <= 0) return -1;
            next += count;
            size -= static_cast<uint32>(count);
        }
        return 0;
    }

    virtual uint32 getBytesAvailable() { return 0; }
    virtual uint32 getTotalBytesRead() { return _ui32TotalBytesRead; }
    virtual int close() { return 0; }

protected:
    uint32 _ui32TotalBytesRead = 0;
};

/// A sink for bytes. Each method returns 0, or a negative value on failure.
class Writer {
public:
    virtual ~Writer() {}
    virtual int writeBytes(const void *data, unsigned long size) = 0;
    virtual int flush() { return 0; }
    virtual int close() { return 0; }
};

/// An IPv4 address in network byte order, with a port in host order.
class InetAddr {
public:
    InetAddr(unsigned long address = 0, unsigned short port = 0) : _port(port) {
        setIPAddress(address);
    }
    explicit InetAddr(const char *address) : _port(0) { setIPAddress(address); }
    InetAddr(const char *address, unsigned short port) : _port(port) { setIPAddress(address); }

    void setIPAddress(in_addr address) {
        _address = address;
        inet_ntop(AF_INET, &_address, _text, sizeof _text);
    }
    void setIPAddress(unsigned long address) {
        setIPAddress(in_addr{static_cast<in_addr_t>(address)});
    }
    void setIPAddress(const char *address) { setIPAddress(in_addr{inet_addr(address)}); }
    void setPort(unsigned short port) { _port = port; }
    void clear() { *this = InetAddr(); }

    unsigned long getIPAddress() const { return _address.s_addr; }
    const char *getIPAsString() const { return _text; }
    unsigned short getPort() const { return _port; }

    bool operator==(const InetAddr &other) const {
        return _address.s_addr == other._address.s_addr && _port == other._port;
    }
    bool operator!=(const InetAddr &other) const { return !(*this == other); }

private:
    in_addr _address;
    unsigned short _port;
    char _text[INET_ADDRSTRLEN];
};

}  // namespace NOMADSUtil

#endif
