// StreamServerMocket: listens for byte streams.
#ifndef MOCKETS_STREAM_SERVER_MOCKET_H
#define MOCKETS_STREAM_SERVER_MOCKET_H

#include "ServerMocket.h"
#include "StreamMocket.h"

/// The results are ServerMocket's.
class StreamServerMocket {
public:
    StreamServerMocket() {}

    int listen(uint16 port) { return _server.listen(port); }
    int listen(uint16 port, const char *address) { return _server.listen(port, address); }
    int close() { return _server.close(); }

    /// Blocks for the next stream, which the caller deletes. Null unless listening.
    StreamMocket *accept() {
        const mockets_detail::Adopted accepted =
            _server.acceptHandle(0, mockets_detail::NO_TIMEOUT);
        return accepted.handle ? new StreamMocket(accepted) : nullptr;
    }

    /// The listener in the C API. This object still owns it.
    mocket_server_t *handle() const { return _server.handle(); }

private:
    ServerMocket _server;
};

#endif
