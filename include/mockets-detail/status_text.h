// Reads a status datagram into the fields that MocketStatusMonitor prints.
#ifndef MOCKETS_DETAIL_STATUS_TEXT_H
#define MOCKETS_DETAIL_STATUS_TEXT_H

#include <string>
#include <vector>

#include "../MocketStatus.h"

namespace mockets_detail {

typedef std::vector<std::string> Fields;

inline std::string join(const Fields &fields, const char *separator) {
    std::string text;
    for (size_t i = 0; i < fields.size(); i++) text += (i > 0 ? separator : "") + fields[i];
    return text;
}

class StatusText {
public:
    uint8 type = MSNT_Undefined;
    uint32 processId = 0;
    std::string identifier;
    Fields endpoints;
    Fields counters;             ///< MSNT_Stats only
    std::vector<Fields> counts;  ///< MSNT_Stats only: the overall record, then one for each tag

    /// Returns false if the datagram is not a status notice. `now` is in milliseconds since 1970.
    bool parse(const char *datagram, size_t size, int64 now) {
        _next = datagram;
        _left = size;
        uint16 length = 0;
        EndPointsInfo ends;
        if (!take(type) || !take(processId) || !take(length) || _left <= length) return false;
        if (type == MSNT_Undefined || type > MSNT_ConnectionRestored) return false;
        takeIdentifier(length);
        if (!take(ends)) return false;
        endpoints = {dotted(ends.ui32LocalAddr), number(ends.ui16LocalPort),
                     dotted(ends.ui32RemoteAddr), number(ends.ui16RemotePort)};
        return type != MSNT_Stats || (takeCounters(now) && takeCounts());
    }

private:
    static std::string number(int64 value) { return std::to_string(value); }
    static std::string dotted(uint32 address) {
        return NOMADSUtil::InetAddr(address).getIPAsString();
    }

    template <typename Value>
    bool take(Value &value) {
        if (_left < sizeof value) return false;
        memcpy(&value, _next, sizeof value);
        _next += sizeof value;
        _left -= sizeof value;
        return true;
    }

    void takeIdentifier(size_t length) {
        identifier.assign(_next, length);
        // A comma or a line break would shift the columns.
        for (char &letter : identifier) {
            if (letter == ',' || static_cast<unsigned char>(letter) < ' ') letter = ' ';
        }
        _next += length + 1;
        _left -= length + 1;
    }

    bool takeCounters(int64 now) {
        StatisticsInfo info;
        if (!take(info) || info.i64LastContactTime < 0) return false;
        counters = {number(now - info.i64LastContactTime),
                    number(info.ui32SentBytes),
                    number(info.ui32SentPackets),
                    number(info.ui32Retransmits),
                    number(info.ui32ReceivedBytes),
                    number(info.ui32ReceivedPackets),
                    number(info.ui32DuplicatedDiscardedPackets),
                    number(info.ui32NoRoomDiscardedPackets),
                    number(info.ui32ReassemblySkippedDiscardedPackets),
                    std::to_string(info.fEstimatedRTT),
                    number(info.ui32PendingDataSize),
                    number(info.ui32PendingPacketQueueSize),
                    number(info.ui32ReliableSequencedDataSize),
                    number(info.ui32ReliableSequencedPacketQueueSize),
                    number(info.ui32ReliableUnsequencedDataSize),
                    number(info.ui32ReliableUnsequencedPacketQueueSize)};
        return true;
    }

    bool takeCounts() {
        for (uint8 flag = MSF_Undefined; take(flag);) {
            if (flag == MSF_End) return !counts.empty();
            const int expected =
                counts.empty() ? MSF_OverallMessageStatistics : MSF_PerTypeMessageStatistics;
            MessageStatisticsInfo info;
            if (flag != expected || !take(info)) return false;
            counts.push_back({number(info.ui16MsgType), number(info.ui32SentReliableSequencedMsgs),
                              number(info.ui32SentReliableUnsequencedMsgs),
                              number(info.ui32SentUnreliableSequencedMsgs),
                              number(info.ui32SentUnreliableUnsequencedMsgs),
                              number(info.ui32ReceivedReliableSequencedMsgs),
                              number(info.ui32ReceivedReliableUnsequencedMsgs),
                              number(info.ui32ReceivedUnreliableSequencedMsgs),
                              number(info.ui32ReceivedUnreliableUnsequencedMsgs),
                              number(info.ui32CancelledPackets)});
        }
        return false;
    }

    const char *_next = nullptr;
    size_t _left = 0;
};

}  // namespace mockets_detail

#endif
