// MessageSender: sends on one flow of a connection, with defaults for the other arguments.
#ifndef MOCKETS_MESSAGE_SENDER_H
#define MOCKETS_MESSAGE_SENDER_H

#include "mockets-detail/convert.h"

class Mocket;

/// Comes from Mocket::getSender, and must not outlive that Mocket. Arguments and results are
/// Mocket's. Left out, the tag is 0, the priority DEFAULT_PRIORITY, and the time-outs this
/// sender's defaults.
class MessageSender {
public:
    static const uint8 DEFAULT_PRIORITY = 5;

    class Params {
    public:
        Params(uint16 tag, uint8 priority, uint32 enqueueTimeoutMs, uint32 retryTimeoutMs)
            : _tag(tag),
              _priority(priority),
              _enqueueTimeoutMs(enqueueTimeoutMs),
              _retryTimeoutMs(retryTimeoutMs) {}

        uint16 getTag() { return _tag; }
        uint8 getPriority() { return _priority; }
        uint32 getEnqueueTimeout() { return _enqueueTimeoutMs; }
        uint32 getRetryTimeout() { return _retryTimeoutMs; }

    private:
        friend class MessageSender;
        uint16 _tag;
        uint8 _priority;
        uint32 _enqueueTimeoutMs, _retryTimeoutMs;
    };

    int send(const void *data, uint32 size) { return send(data, size, &_defaults); }

    int send(const void *data, uint32 size, uint16 tag, uint8 priority) {
        return send(data, size, tag, priority, _defaults._enqueueTimeoutMs,
                    _defaults._retryTimeoutMs);
    }

    int send(const void *data, uint32 size, uint16 tag, uint8 priority, uint32 enqueueTimeoutMs,
             uint32 retryTimeoutMs) {
        Params params(tag, priority, enqueueTimeoutMs, retryTimeoutMs);
        return send(data, size, &params);
    }

    /// Null `params` are the defaults.
    int send(const void *data, uint32 size, Params *params) {
        const mocket_send_options_t options = toOptions(params);
        return mockets_detail::sendResult(mocket_send(_connection, data, size, &options));
    }

    /// Sends one message from (pointer, size) pairs, ended by a null pointer.
    int gsend(const void *data, uint32 size, ...) {
        va_list rest;
        va_start(rest, size);
        const int result =
            mockets_detail::gatherAndSend(_connection, toOptions(&_defaults), data, size, rest);
        va_end(rest);
        return result;
    }

    int replace(const void *data, uint32 size, uint16 oldTag, uint16 newTag) {
        return replace(data, size, oldTag, newTag, DEFAULT_PRIORITY, _defaults._enqueueTimeoutMs,
                       _defaults._retryTimeoutMs);
    }

    int replace(const void *data, uint32 size, uint16 oldTag, uint16 newTag, uint8 priority,
                uint32 enqueueTimeoutMs, uint32 retryTimeoutMs) {
        Params params(newTag, priority, enqueueTimeoutMs, retryTimeoutMs);
        return replace(data, size, oldTag, &params);
    }

    int replace(const void *data, uint32 size, uint16 oldTag, Params *params) {
        const mocket_send_options_t options = toOptions(params);
        return mockets_detail::replaceResult(
            mocket_replace(_connection, oldTag, data, size, &options));
    }

    int cancel(uint16 tag) {
        return mockets_detail::orMinusOne(mocket_cancel(_connection, _flow, tag));
    }

    void setDefaultEnqueueTimeout(uint32 timeoutMs) { _defaults._enqueueTimeoutMs = timeoutMs; }
    void setDefaultRetryTimeout(uint32 timeoutMs) { _defaults._retryTimeoutMs = timeoutMs; }

private:
    friend class Mocket;

    MessageSender(mocket_t *connection, uint8_t flow)
        : _connection(connection), _flow(flow), _defaults(0, DEFAULT_PRIORITY, 0, 0) {}

    mocket_send_options_t toOptions(const Params *params) const {
        const Params &chosen = params ? *params : _defaults;
        return mockets_detail::toOptions(_flow, chosen._tag, chosen._priority,
                                         chosen._enqueueTimeoutMs, chosen._retryTimeoutMs);
    }

    mocket_t *_connection;
    uint8_t _flow;
    Params _defaults;
};

#endif
