// ServerMocket: listens for connections, with the methods and results of IHMC's class.
#ifndef MOCKETS_SERVER_MOCKET_H
#define MOCKETS_SERVER_MOCKET_H

#include "Mocket.h"

class ServerMocket {
public:
    /// As Mocket's. The file is read anew for each connection. For DTLS, null paths mean
    /// server-cert.pem and server-key.pem.
    ServerMocket(const char *configFile = nullptr, CommInterface *comm = nullptr,
                 bool deleteComm = false, bool dtls = false, const char *certificate = nullptr,
                 const char *privateKey = nullptr)
        : _handle(comm ? mockets_detail::Carrier::open(mocket_server_new_with_carrier, comm,
                                                       deleteComm, true)
                       : mocket_server_new()) {
        if (dtls) setOption("DTLS", "true");
        if (certificate) setOption("DTLSCertificateFile", certificate);
        if (privateKey) setOption("DTLSPrivateKeyFile", privateKey);
        if (configFile) mocket_server_read_config(_handle, configFile);
    }

    /// Closes. Accepted connections live on.
    ~ServerMocket() { mocket_server_free(_handle); }

    ServerMocket(const ServerMocket &) = delete;
    ServerMocket &operator=(const ServerMocket &) = delete;

    /// The listener in the C API, such as for mocket_server_event_fd. This object still owns it.
    mocket_server_t *handle() const { return _handle; }

    /// Listens on every local address. Port 0 picks a free one. Returns the port, also if it
    /// listens there already; -1 listening elsewhere; -2 the address or port cannot be had; -100 a
    /// security setting cannot be met.
    int listen(uint16 port) { return listen(port, nullptr); }

    int listen(uint16 port, const char *address) {
        const int result = mocket_server_listen(_handle, address, port);
        if (result > 0) _listening = true;
        switch (result) {
        case MOCKET_ERROR_WRONG_STATE:
        case MOCKET_ERROR_CLOSED: return -1;
        case MOCKET_ERROR_CONFIG:
        case MOCKET_ERROR_SECURITY: return -100;
        default: return result < 0 ? -2 : result;
        }
    }

    /// Blocks for the next connection, which the caller deletes. Null unless listening. A port
    /// other than 0 is given to the next connection whose handshake finishes.
    Mocket *accept(uint16 portForNewConnection = 0) {
        return wrap(acceptHandle(portForNewConnection, mockets_detail::NO_TIMEOUT));
    }

    /// As accept, but null at once if no connection is waiting.
    Mocket *tryAccept() { return wrap(acceptHandle(0, 0)); }

    /// Stops listening and wakes accept. Returns 0, or -1 if not listening.
    int close() { return _listening.exchange(false) && mocket_server_close(_handle) == 0 ? 0 : -1; }

    /// Accepted connections inherit it.
    void setIdentifier(const char *identifier) {
        mocket_server_set_identifier(_handle, identifier);
    }
    const char *getIdentifier() { return _identifier.read(_handle, mocket_server_get_identifier); }

    /// Admits the clients that have this key of 32 bytes, in place of any earlier key of that name.
    /// The first must come before listen. Returns 0 or -1.
    int addPreSharedKey(const char *name, const void *key, size_t size) {
        return mockets_detail::orMinusOne(mocket_server_add_key(_handle, name, key, size));
    }

    /// Refuses the key from now on; connections that it has opened go on. Returns 0 or -1.
    int removePreSharedKey(const char *name) {
        return mockets_detail::orMinusOne(mocket_server_remove_key(_handle, name));
    }

    /// Sets any configuration key, for the listener and its later connections. Returns 0 or -1.
    int setOption(const char *key, const char *value) {
        return mockets_detail::orMinusOne(mocket_server_set(_handle, key, value));
    }

private:
    friend class StreamServerMocket;

    mockets_detail::Adopted acceptHandle(uint16 port, int64_t timeoutMs) {
        mockets_detail::Adopted accepted = {nullptr};
        mocket_server_accept(_handle, port, timeoutMs, &accepted.handle);
        return accepted;
    }

    static Mocket *wrap(mockets_detail::Adopted accepted) {
        return accepted.handle ? new Mocket(accepted) : nullptr;
    }

    mocket_server_t *const _handle;
    mockets_detail::Identifier _identifier;
    std::atomic<bool> _listening{false};
};

#endif
