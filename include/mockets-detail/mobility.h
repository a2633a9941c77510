// Carries a saved state between the C API and the legacy Reader and Writer.
#ifndef MOCKETS_DETAIL_MOBILITY_H
#define MOCKETS_DETAIL_MOBILITY_H

#include <vector>

#include "../mockets.h"
#include "constants.h"
#include "nomads.h"

namespace mockets_detail {

/// The most that one readBytes or writeBytes is asked for.
const size_t STATE_PIECE = 64 * 1024;

/// As in the original, a shorter time is raised to the least, and 0 is no exception.
inline int64_t toAnswerTimeout(uint32 milliseconds) {
    const uint32 least = Constants::DEFAULT_MIN_RESUME_TIMEOUT;
    return milliseconds < least ? least : milliseconds;
}

inline int writeState(const mocket_t *connection, NOMADSUtil::Writer *writer) {
    const int64_t length = mocket_saved_state(connection, nullptr, 0);
    if (length < 0) return -1;
    if (!writer) return -2;
    std::vector<char> state(static_cast<size_t>(length));
    if (mocket_saved_state(connection, state.data(), state.size()) < 0) return -1;
    for (size_t done = 0; done < state.size(); done += STATE_PIECE) {
        const size_t left = state.size() - done;
        if (writer->writeBytes(&state[done], left < STATE_PIECE ? left : STATE_PIECE)) return -2;
    }
    return 0;
}

/// Grows a piece at a time, so that a length which is only claimed takes no memory.
inline void readUpTo(NOMADSUtil::Reader &reader, std::vector<char> &state, size_t length) {
    while (state.size() < length) {
        const size_t done = state.size(), left = length - done;
        const uint32 piece = static_cast<uint32>(left < STATE_PIECE ? left : STATE_PIECE);
        state.resize(done + piece);
        if (reader.readBytes(&state[done], piece) != 0) return state.resize(done);
    }
}

/// Reads nothing past the state's end. Any fault is left for mocket_resume to name.
inline std::vector<char> readState(NOMADSUtil::Reader *reader) {
    std::vector<char> state;
    if (!reader) return state;
    readUpTo(*reader, state, MOCKET_SAVED_HEADER_LENGTH);
    const int64_t length = mocket_saved_length(state.data(), state.size());
    if (length > 0) readUpTo(*reader, state, static_cast<size_t>(length));
    return state;
}

inline int suspendResult(int code, int state) {
    switch (code) {
    case MOCKET_OK: return 0;
    case MOCKET_ERROR_SUSPENDED: return state == MOCKET_STATE_SUSPENDED ? -2 : -1;
    case MOCKET_ERROR_UNSUPPORTED: return -1;
    case MOCKET_ERROR_NO_ANSWER: return -5;
    default: return -2;
    }
}

/// For a resume and a re-establishment alike.
inline int moveResult(int code) {
    switch (code) {
    case MOCKET_OK: return 0;
    case MOCKET_ERROR_BAD_STATE: return -2;
    case MOCKET_ERROR_BIND:
    case MOCKET_ERROR_SYSTEM: return -3;
    case MOCKET_ERROR_NO_ANSWER:
    case MOCKET_ERROR_REFUSED: return -10;
    default: return -1;
    }
}

}  // namespace mockets_detail

#endif
