// StreamMocket: a reliable byte stream over a connection.
#ifndef MOCKETS_STREAM_MOCKET_H
#define MOCKETS_STREAM_MOCKET_H

#include "Mocket.h"

class MocketReader;
class MocketWriter;

/// Connecting, closing, callbacks, statistics and settings are Mocket's. close() and the
/// destructor send what is still held back.
class StreamMocket : public Mocket {
public:
    static const uint16 DEFAULT_DATA_BUFFERING_TIME = 100;

    StreamMocket() {}

    /// Writes all the bytes, blocking while the queue is full. Less than a packet's worth is held
    /// back for the buffering time, in case more follows. Returns 0, or -1 if not connected or
    /// suspended. It has then taken nothing, unless the connection was lost or aborted meanwhile.
    int send(const void *data, unsigned long size) {
        return mockets_detail::orMinusOne(
            mocket_stream_write_all(handle(), data, size, mockets_detail::NO_TIMEOUT));
    }

    /// Queues what is held back, without waiting for its delivery. Returns 0 or -1.
    int flush() { return mocket_stream_flush(handle(), mockets_detail::NO_TIMEOUT) < 0 ? -1 : 0; }

    /// Reads what has arrived, up to `size` bytes, and keeps the rest. A time-out of 0 waits for
    /// ever. Returns the number of bytes, 0 on a time-out, or -1 at the end of the stream.
    int receive(void *buffer, unsigned long size, unsigned long timeoutMs = 0) {
        const int64_t timeout = mockets_detail::toTimeout(static_cast<int64>(timeoutMs));
        return mockets_detail::receiveResult(mocket_stream_read(handle(), buffer, size, timeout));
    }

    /// What receive() can return without blocking.
    uint32 getBytesAvailable() { return getCumulativeSizeOfAvailableMessages(); }

    /// How long small writes are held back; 0 sends each at once.
    void setDataBufferingTime(uint32 milliseconds) { setNumber("DataBufferingTime", milliseconds); }
    uint32 getDataBufferingTime() { return getNumber("DataBufferingTime"); }

private:
    friend class StreamServerMocket;
    explicit StreamMocket(mockets_detail::Adopted accepted) : Mocket(accepted) {}
};

#endif
