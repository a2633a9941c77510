// MocketWriter: a StreamMocket as a NOMADSUtil::Writer.
#ifndef MOCKETS_MOCKET_WRITER_H
#define MOCKETS_MOCKET_WRITER_H

#include "StreamMocket.h"

/// The results are StreamMocket's.
class MocketWriter : public NOMADSUtil::Writer {
public:
    MocketWriter(StreamMocket *stream, bool deleteWhenDone = false)
        : _stream(stream), _owned(deleteWhenDone ? stream : nullptr) {}

    int writeBytes(const void *data, unsigned long size) override {
        return _stream->send(data, size);
    }
    int flush() override { return _stream->flush(); }
    int close() override { return _stream->close(); }

private:
    StreamMocket *_stream;
    std::unique_ptr<StreamMocket> _owned;
};

#endif
