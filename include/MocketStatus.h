// The layout of the status datagrams that a connection sends to StatusNotificationAddress.
//
// Every datagram:  uint8 MocketStatusNoticeType, uint32 process id, uint16 identifier length,
//                  the identifier, a NUL, EndPointsInfo.
// MSNT_Stats adds: StatisticsInfo, then records of a uint8 MocketStatusFlags and a
//                  MessageStatisticsInfo, then the byte MSF_End.
//
// Nothing is padded. Addresses are in network byte order, all else in the sender's.
#ifndef MOCKETS_MOCKET_STATUS_H
#define MOCKETS_MOCKET_STATUS_H

#include "mockets-detail/nomads.h"

enum MocketStatusNoticeType {
    MSNT_Undefined,
    MSNT_ConnectionFailed,
    MSNT_ConnectionEstablished,  ///< by connect
    MSNT_ConnectionReceived,     ///< by a listener
    MSNT_Stats,                  ///< every five seconds, and before MSNT_Disconnected
    MSNT_Disconnected,
    MSNT_ConnectionRestored  ///< after a suspension
};

enum MocketStatusFlags {
    MSF_Undefined,
    MSF_End,
    MSF_OverallMessageStatistics,  ///< once
    MSF_PerTypeMessageStatistics   ///< for each tag in use
};

#pragma pack(push, 1)

/// An IPv6 address is reported as 0.
struct EndPointsInfo {
    uint32 ui32LocalAddr;
    uint16 ui16LocalPort;
    uint32 ui32RemoteAddr;
    uint16 ui16RemotePort;
};

/// The counters of MocketStats.
struct StatisticsInfo {
    int64 i64LastContactTime;  ///< milliseconds since 1970
    uint32 ui32SentBytes, ui32SentPackets, ui32Retransmits;
    uint32 ui32ReceivedBytes, ui32ReceivedPackets;
    uint32 ui32DuplicatedDiscardedPackets;
    uint32 ui32NoRoomDiscardedPackets;
    uint32 ui32ReassemblySkippedDiscardedPackets;
    float fEstimatedRTT;
    uint32 ui32UnacknowledgedDataSize;  ///< always 0
    uint32 ui32PendingDataSize, ui32PendingPacketQueueSize;
    uint32 ui32ReliableSequencedDataSize, ui32ReliableSequencedPacketQueueSize;
    uint32 ui32ReliableUnsequencedDataSize, ui32ReliableUnsequencedPacketQueueSize;
};

/// The counters of MocketStats::MessageStats.
struct MessageStatisticsInfo {
    uint16 ui16MsgType;  ///< the tag; 0 in the overall record
    uint32 ui32SentReliableSequencedMsgs, ui32SentReliableUnsequencedMsgs;
    uint32 ui32SentUnreliableSequencedMsgs, ui32SentUnreliableUnsequencedMsgs;
    uint32 ui32ReceivedReliableSequencedMsgs, ui32ReceivedReliableUnsequencedMsgs;
    uint32 ui32ReceivedUnreliableSequencedMsgs, ui32ReceivedUnreliableUnsequencedMsgs;
    uint32 ui32CancelledPackets;
};

#pragma pack(pop)

#endif
