// What the C++ classes keep beside their C handles.
#ifndef MOCKETS_DETAIL_STATE_H
#define MOCKETS_DETAIL_STATE_H

#include <atomic>
#include <mutex>
#include <string>

#include "../PeerStatusCallbacks.h"
#include "../mockets.h"

namespace mockets_detail {

/// An accepted connection. A bare pointer parameter would make `Mocket(NULL)` ambiguous.
struct Adopted {
    mocket_t *handle;
};

/// A configuration key's value, or "" on failure.
inline std::string getOption(const mocket_t *connection, const char *key) {
    char value[64];
    return mocket_get(connection, key, value, sizeof value) < 0 ? "" : value;
}

/// Gives an identifier a home, since the C API only copies it out.
class Identifier {
public:
    /// The result is null for none, and lasts until the identifier changes.
    template <typename Handle>
    const char *read(const Handle *handle, int (*copy)(const Handle *, char *, size_t)) {
        std::string text;
        int length;
        do {
            text.resize(2 * text.size() + 64);
            length = copy(handle, &text[0], text.size());
        } while (length == MOCKET_ERROR_BUFFER_TOO_SMALL);
        if (length <= 0) return nullptr;
        text.resize(static_cast<size_t>(length));

        const std::lock_guard<std::mutex> lock(_mutex);
        if (text != _text) _text = text;
        return _text.c_str();
    }

private:
    std::mutex _mutex;
    std::string _text;
};

/// An application's callback, which any thread may change while the connection's thread calls it.
class Callback {
public:
    void set(PeerUnreachableWarningCallbackFnPtr function, void *argument) {
        const std::lock_guard<std::mutex> lock(_mutex);
        _function = function;
        _argument = argument;
    }

    /// The callback may delete the connection, so nothing of it may be touched afterwards.
    bool call(int64_t silenceMs) {
        std::unique_lock<std::mutex> lock(_mutex);
        const PeerUnreachableWarningCallbackFnPtr function = _function;
        void *const argument = _argument;
        lock.unlock();
        return function && function(argument, static_cast<unsigned long>(silenceMs));
    }

private:
    std::mutex _mutex;
    PeerUnreachableWarningCallbackFnPtr _function = nullptr;
    void *_argument = nullptr;
};

struct PeerCallbacks {
    Callback unreachable, suspended, reachable;
    /// An application hears of a return only if it was warned of the silence.
    std::atomic<bool> warned{false};

    static int onUnreachable(void *context, int64_t silenceMs) noexcept {
        PeerCallbacks *self = static_cast<PeerCallbacks *>(context);
        self->warned = true;
        return self->unreachable.call(silenceMs);
    }

    static int onSuspended(void *context, int64_t silenceMs) noexcept {
        PeerCallbacks *self = static_cast<PeerCallbacks *>(context);
        self->warned = true;
        return self->suspended.call(silenceMs);
    }

    static void onReachable(void *context, int64_t silenceMs) noexcept {
        PeerCallbacks *self = static_cast<PeerCallbacks *>(context);
        if (self->warned.exchange(false)) self->reachable.call(silenceMs);
    }
};

}  // namespace mockets_detail

#endif
