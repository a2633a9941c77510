// MocketReader: a StreamMocket as a NOMADSUtil::Reader.
#ifndef MOCKETS_MOCKET_READER_H
#define MOCKETS_MOCKET_READER_H

#include "StreamMocket.h"

class MocketReader : public NOMADSUtil::Reader {
public:
    MocketReader(StreamMocket *stream, bool deleteWhenDone = false)
        : _stream(stream), _owned(deleteWhenDone ? stream : nullptr) {}

    /// As StreamMocket::receive, with the read time-out.
    int read(void *buffer, int size) override {
        return size < 0 ? -1 : readSome(buffer, static_cast<unsigned long>(size));
    }

    /// Reads exactly `size` bytes, waiting through time-outs. Returns 0, or -1 if the stream ends.
    int readBytes(void *buffer, uint32 size) override { return readAll(buffer, size); }

    /// The same for a size of any other integer type.
    template <typename Size>
    int readBytes(void *buffer, Size size) {
        return readAll(buffer, static_cast<unsigned long>(size));
    }

    uint32 getBytesAvailable() override { return _stream->getBytesAvailable(); }
    int close() override { return _stream->close(); }

    /// In milliseconds; 0, the default, waits for ever.
    void setReadTimeout(unsigned long timeoutMs) { _timeoutMs = timeoutMs; }
    unsigned long getReadTimeout() { return _timeoutMs; }

private:
    int readSome(void *buffer, unsigned long size) {
        const int count = _stream->receive(buffer, size, _timeoutMs);
        if (count > 0) _ui32TotalBytesRead += static_cast<uint32>(count);
        return count;
    }

    int readAll(void *buffer, unsigned long size) {
        for (unsigned long done = 0; done < size;) {
            const int count = readSome(static_cast<char *>(buffer) + done, size - done);
            if (count < 0) return count;
            done += static_cast<unsigned long>(count);
        }
        return 0;
    }

    StreamMocket *_stream;
    std::unique_ptr<StreamMocket> _owned;
    unsigned long _timeoutMs = 0;
};

#endif
