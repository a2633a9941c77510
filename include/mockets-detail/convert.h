// Turns the legacy API's arguments into the C API's, and the C API's results into the old numbers.
#ifndef MOCKETS_DETAIL_CONVERT_H
#define MOCKETS_DETAIL_CONVERT_H

#include <vector>

#include "../mockets.h"
#include "nomads.h"

namespace mockets_detail {

const int64_t NO_TIMEOUT = -1;

/// The legacy API has no way to poll: 0 and below mean no limit.
inline int64_t toTimeout(int64 milliseconds) {
    return milliseconds > 0 ? milliseconds : NO_TIMEOUT;
}

inline uint8_t toFlow(bool reliable, bool sequenced) {
    if (reliable) {
        return sequenced ? MOCKET_FLOW_RELIABLE_SEQUENCED : MOCKET_FLOW_RELIABLE_UNSEQUENCED;
    }
    return sequenced ? MOCKET_FLOW_UNRELIABLE_SEQUENCED : MOCKET_FLOW_UNRELIABLE_UNSEQUENCED;
}

inline mocket_send_options_t toOptions(uint8_t flow, uint16 tag, uint8 priority,
                                       uint32 enqueueTimeoutMs, uint32 retryTimeoutMs) {
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.flow = flow;
    options.tag = tag;
    options.priority = priority;
    options.enqueue_timeout_ms = toTimeout(enqueueTimeoutMs);
    options.retry_timeout_ms = retryTimeoutMs;
    options.flags = MOCKET_SEND_END_TIMES_OUT;
    return options;
}

/// In network byte order; 0 for any other kind of address.
inline uint32 toIPv4(const mocket_address_t &address) {
    uint32 value = 0;
    if (address.family == AF_INET) memcpy(&value, address.bytes, sizeof value);
    return value;
}

inline int connectResult(int code, bool twoWayHandshake) {
    switch (code) {
    case MOCKET_OK: return 0;
    case MOCKET_ERROR_INVALID_ARGUMENT: return -2;
    case MOCKET_ERROR_UNRESOLVED: return -3;
    case MOCKET_ERROR_BIND:
    case MOCKET_ERROR_SYSTEM: return -4;
    case MOCKET_ERROR_NO_ANSWER: return twoWayHandshake ? -13 : -8;
    case MOCKET_ERROR_HANDSHAKE_INCOMPLETE: return -11;
    case MOCKET_ERROR_CONFIG:
    case MOCKET_ERROR_SECURITY: return -100;
    case MOCKET_ERROR_ABORTED:
    case MOCKET_ERROR_CLOSED: return -200;
    default: return -1;
    }
}

inline int sendFailure(int64_t code) {
    switch (code) {
    case MOCKET_ERROR_TIMED_OUT: return -3;
    case MOCKET_ERROR_INVALID_ARGUMENT:
    case MOCKET_ERROR_MESSAGE_TOO_LARGE: return -2;
    default: return -1;
    }
}

inline int sendResult(int64_t id) { return id >= 0 ? 0 : sendFailure(id); }

inline int replaceResult(int64_t id) {
    return id >= 0 ? 0 : id == MOCKET_ERROR_WRONG_STATE ? -1 : -3;
}

inline int receiveResult(int size) {
    return size >= 0 ? size : size == MOCKET_ERROR_TIMED_OUT ? 0 : -1;
}

inline int orMinusOne(int result) { return result < 0 ? -1 : result; }

/// The (pointer, size) pairs of a variadic call, up to the first null pointer.
class Pieces {
public:
    Pieces(const void *data, uint32 size, va_list rest) : _count(0) {
        while (data) {
            add(iovec{const_cast<void *>(data), size});
            data = va_arg(rest, const void *);
            // Callers pass int and size_t alike. Either fills one slot, with these bits the same.
            if (data) size = va_arg(rest, uint32);
        }
    }

    const iovec *data() const { return _count <= FEW ? _few : _many.data(); }
    size_t count() const { return _count; }

private:
    enum { FEW = 16 };

    void add(const iovec &piece) {
        if (_count == FEW) _many.assign(_few, _few + FEW);
        if (_count < FEW) {
            _few[_count] = piece;
        } else {
            _many.push_back(piece);
        }
        _count++;
    }

    iovec _few[FEW];
    std::vector<iovec> _many;
    size_t _count;
};

inline int gatherAndSend(mocket_t *connection, const mocket_send_options_t &options,
                         const void *data, uint32 size, va_list rest) {
    const Pieces pieces(data, size, rest);
    return sendResult(mocket_gsend(connection, pieces.data(), pieces.count(), &options));
}

}  // namespace mockets_detail

#endif
