// MocketStats: a connection's counters.
#ifndef MOCKETS_MOCKET_STATS_H
#define MOCKETS_MOCKET_STATS_H

#include <map>

#include "mockets-detail/convert.h"
#include "mockets-detail/state.h"

/// Comes from Mocket::getStatistics, and belongs to that Mocket. Each call reads the present
/// value. Counters wrap at 32 bits; mocket_stats_get gives 64, and more of them.
class MocketStats {
public:
    class MessageStats {
    public:
        uint32 ui32SentReliableSequencedMsgs = 0;
        uint32 ui32SentReliableUnsequencedMsgs = 0;
        uint32 ui32SentUnreliableSequencedMsgs = 0;
        uint32 ui32SentUnreliableUnsequencedMsgs = 0;
        uint32 ui32ReceivedReliableSequencedMsgs = 0;
        uint32 ui32ReceivedReliableUnsequencedMsgs = 0;
        uint32 ui32ReceivedUnreliableSequencedMsgs = 0;
        uint32 ui32ReceivedUnreliableUnsequencedMsgs = 0;
        uint32 ui32CancelledPackets = 0;
    };

    /// Payload bytes. Sending counts when a message is queued.
    uint32 getSentByteCount() { return wrap(read().sent_bytes); }
    uint32 getReceivedByteCount() { return wrap(read().received_bytes); }

    /// Packets with data.
    uint32 getSentPacketCount() { return wrap(read().sent_packets); }
    uint32 getReceivedPacketCount() { return wrap(read().received_packets); }
    uint32 getRetransmitCount() { return wrap(read().retransmitted_packets); }
    uint32 getDuplicatedDiscardedPacketCount() { return wrap(read().duplicate_packets); }
    uint32 getNoRoomDiscardedPacketCount() { return wrap(read().no_room_packets); }
    uint32 getReassemblySkippedDiscardedPacketCount() { return wrap(read().incomplete_packets); }

    /// What is unsent, in bytes and in messages.
    uint32 getPendingDataSize() { return wrap(read().unsent.bytes); }
    uint32 getPendingPacketQueueSize() { return wrap(read().unsent.messages); }

    /// What is unacknowledged, in bytes and in messages.
    uint32 getReliableSequencedDataSize() { return wrap(read().unacknowledged_sequenced.bytes); }
    uint32 getReliableSequencedPacketQueueSize() {
        return wrap(read().unacknowledged_sequenced.messages);
    }
    uint32 getReliableUnsequencedDataSize() {
        return wrap(read().unacknowledged_unsequenced.bytes);
    }
    uint32 getReliableUnsequencedPacketQueueSize() {
        return wrap(read().unacknowledged_unsequenced.messages);
    }

    /// In milliseconds; -1 until it is measured.
    float getEstimatedRTT() { return static_cast<float>(health().round_trip_ms); }

    /// In bytes a second; -2 unless estimation was activated, and -1 until there is an estimate.
    int32 getEstimatedBandwidth() {
        const bool active = isOn("UseBandwidthEstimation");
        const int64_t rate = active ? health().rate : -1;
        if (rate >= 0) return rate > INT32_MAX ? INT32_MAX : static_cast<int32>(rate);
        const int32 assumed = _assumedBandwidth;
        return active && assumed == -2 ? -1 : assumed;
    }

    /// What getEstimatedBandwidth gives while it has no estimate. Sending is not affected.
    void setEstimatedBandwidth(int32 bytesPerSecond) { _assumedBandwidth = bytesPerSecond; }

    /// 65535 while no tag above 0 has been sent or received.
    uint16 getHighestTag() {
        const uint32_t tag = read().highest_tag;
        return static_cast<uint16>(tag == 0 ? 65535 : tag);
    }

    bool isTagUsed(uint16 tag) { return mocket_stats_for_tag(_connection, tag, nullptr) == 1; }

    /// Never null, and valid as long as the connection. Call again to bring it up to date.
    MessageStats *getOverallMessageStatistics() { return refresh(ALL_TAGS, read().messages); }

    /// Likewise for one tag.
    MessageStats *getMessageStatisticsForType(uint16 tag) {
        mocket_message_counts_t counts = mocket_message_counts_t();
        mocket_stats_for_tag(_connection, tag, &counts);
        return refresh(tag, counts);
    }

private:
    friend class Mocket;

    enum { ALL_TAGS = -1 };

    explicit MocketStats(const mocket_t *connection) : _connection(connection) {}

    // Some legacy programs read counters just after deleting their Mocket, which the original
    // survived. This gives them zeros rather than a crash, until the memory is reused.
    ~MocketStats() { _connection = nullptr; }

    static uint32 wrap(uint64_t count) { return static_cast<uint32>(count); }

    bool isOn(const char *key) const {
        return mockets_detail::getOption(_connection, key) == "true";
    }

    mocket_stats_t read() const {
        mocket_stats_t stats = mocket_stats_t();
        stats.size = sizeof stats;
        mocket_stats_get(_connection, &stats);
        return stats;
    }

    mocket_health_t health() const {
        mocket_health_t reading = mocket_health_t();
        reading.size = sizeof reading;
        mocket_health(_connection, &reading);
        return reading;
    }

    MessageStats *refresh(int tag, const mocket_message_counts_t &counts) {
        using mockets_detail::toFlow;
        const std::lock_guard<std::mutex> lock(_mutex);
        MessageStats &kept = _messageStats[tag];
        kept.ui32SentReliableSequencedMsgs = wrap(counts.sent[toFlow(true, true)]);
        kept.ui32SentReliableUnsequencedMsgs = wrap(counts.sent[toFlow(true, false)]);
        kept.ui32SentUnreliableSequencedMsgs = wrap(counts.sent[toFlow(false, true)]);
        kept.ui32SentUnreliableUnsequencedMsgs = wrap(counts.sent[toFlow(false, false)]);
        kept.ui32ReceivedReliableSequencedMsgs = wrap(counts.received[toFlow(true, true)]);
        kept.ui32ReceivedReliableUnsequencedMsgs = wrap(counts.received[toFlow(true, false)]);
        kept.ui32ReceivedUnreliableSequencedMsgs = wrap(counts.received[toFlow(false, true)]);
        kept.ui32ReceivedUnreliableUnsequencedMsgs = wrap(counts.received[toFlow(false, false)]);
        kept.ui32CancelledPackets = wrap(counts.cancelled_packets);
        return &kept;
    }

    const mocket_t *volatile _connection;  // Volatile, or the destructor's store is dropped.
    std::atomic<int32> _assumedBandwidth{-2};
    std::mutex _mutex;
    std::map<int, MessageStats> _messageStats;
};

#endif
