// libMocketsCWrapper.so. It goes through the C++ classes, so the old result codes exist once.
// A null handle gives the function's failure value.
#include "ServerMocket.h"

#include "MocketsCWrapper.h"

#include <atomic>
#include <new>

struct t_MocketCtx {
    std::atomic<uint32> silenceLimitMs{MOCKET_DEFAULT_TIMEOUT_MSEC};
    std::unique_ptr<Mocket> mocket;  // Last, so that it goes first: its callback reads the limit.
};

struct t_MocketServerCtx {
    ServerMocket server;
};

namespace {

bool silentForTooLong(void *connection, unsigned long silentMs) {
    return silentMs > static_cast<MocketCtx *>(connection)->silenceLimitMs;
}

MocketCtx *adopt(Mocket *created) {
    std::unique_ptr<Mocket> mocket(created);
    MocketCtx *connection = mocket ? new (std::nothrow) MocketCtx : nullptr;
    if (!connection) return nullptr;
    connection->mocket = std::move(mocket);
    connection->mocket->registerPeerUnreachableWarningCallback(silentForTooLong, connection);
    return connection;
}

MocketStats *unwrap(MocketStatsCtx *stats) { return reinterpret_cast<MocketStats *>(stats); }

}  // namespace

MocketCtx *MocketCreate() { return adopt(new (std::nothrow) Mocket); }

void MocketDestroy(MocketCtx *connection) { delete connection; }

int MocketBind(MocketCtx *connection, const char *address, uint16 port) {
    return connection ? connection->mocket->bind(address, port) : -1;
}

int MocketConnect(MocketCtx *connection, const char *host, uint16 port) {
    return MocketConnectEx(connection, host, port, 0);
}

int MocketConnectEx(MocketCtx *connection, const char *host, uint16 port, int64 timeoutMs) {
    return connection ? connection->mocket->connect(host, port, timeoutMs) : -1;
}

int MocketIsConnected(MocketCtx *connection) {
    return connection && connection->mocket->isConnected();
}

int MocketClose(MocketCtx *connection) { return connection ? connection->mocket->close() : -1; }

uint32 MocketGetLocalAddress(MocketCtx *connection) {
    return connection ? connection->mocket->getLocalAddress() : 0;
}

uint16 MocketGetLocalPort(MocketCtx *connection) {
    return connection ? connection->mocket->getLocalPort() : 0;
}

uint32 MocketGetRemoteAddress(MocketCtx *connection) {
    return connection ? connection->mocket->getRemoteAddress() : 0;
}

uint16 MocketGetRemotePort(MocketCtx *connection) {
    return connection ? connection->mocket->getRemotePort() : 0;
}

uint16 MocketGetMTU(MocketCtx *connection) { return connection ? connection->mocket->getMTU() : 0; }

int MocketEnableCrossSequencing(MocketCtx *connection, int enable) {
    return connection ? connection->mocket->enableCrossSequencing(enable != 0) : -1;
}

void MocketSetIdentifier(MocketCtx *connection, const char *identifier) {
    if (connection) connection->mocket->setIdentifier(identifier);
}

const char *MocketGetIdentifier(MocketCtx *connection) {
    return connection ? connection->mocket->getIdentifier() : nullptr;
}

void MocketSetTimeOut(MocketCtx *connection, uint32 silenceMs) {
    if (connection) connection->silenceLimitMs = silenceMs;
}

uint32 MocketGetTimeOut(MocketCtx *connection) {
    return connection ? connection->silenceLimitMs.load() : 0;
}

int MocketSend(MocketCtx *connection, int reliable, int sequenced, const void *data, uint32 size,
               uint16 tag, uint8 priority, uint32 enqueueTimeoutMs, uint32 retryTimeoutMs) {
    if (!connection) return -1;
    return connection->mocket->send(reliable != 0, sequenced != 0, data, size, tag, priority,
                                    enqueueTimeoutMs, retryTimeoutMs);
}

int MocketReplace(MocketCtx *connection, int reliable, int sequenced, const void *data, uint32 size,
                  uint16 oldTag, uint16 newTag, uint8 priority, uint32 enqueueTimeoutMs,
                  uint32 retryTimeoutMs) {
    if (!connection) return -1;
    return connection->mocket->replace(reliable != 0, sequenced != 0, data, size, oldTag, newTag,
                                       priority, enqueueTimeoutMs, retryTimeoutMs);
}

int MocketCancel(MocketCtx *connection, int reliable, int sequenced, uint16 tag) {
    return connection ? connection->mocket->cancel(reliable != 0, sequenced != 0, tag) : -1;
}

int MocketReceive(MocketCtx *connection, void *buffer, uint32 size) {
    return MocketReceiveEx(connection, buffer, size, 0);
}

int MocketReceiveEx(MocketCtx *connection, void *buffer, uint32 size, int64 timeoutMs) {
    return connection ? connection->mocket->receive(buffer, size, timeoutMs) : -1;
}

int MocketReceiveAlloc(MocketCtx *connection, void **message) {
    return MocketReceiveAllocEx(connection, message, 0);
}

int MocketReceiveAllocEx(MocketCtx *connection, void **message, int64 timeoutMs) {
    return connection ? connection->mocket->receive(message, timeoutMs) : -1;
}

int MocketGetNextMessageSize(MocketCtx *connection) {
    return MocketGetNextMessageSizeEx(connection, 0);
}

int MocketGetNextMessageSizeEx(MocketCtx *connection, int64 timeoutMs) {
    return connection ? connection->mocket->getNextMessageSize(timeoutMs) : -1;
}

MocketServerCtx *MocketServerCreate() { return new (std::nothrow) MocketServerCtx; }

void MocketServerDestroy(MocketServerCtx *server) { delete server; }

int MocketServerListen(MocketServerCtx *server, uint16 port) {
    return server ? server->server.listen(port) : -1;
}

int MocketServerListenEx(MocketServerCtx *server, uint16 port, const char *address) {
    return server ? server->server.listen(port, address) : -1;
}

MocketCtx *MocketServerAccept(MocketServerCtx *server) {
    return server ? adopt(server->server.accept()) : nullptr;
}

int MocketServerClose(MocketServerCtx *server) { return server ? server->server.close() : -1; }

MocketStatsCtx *MocketGetStatistics(MocketCtx *connection) {
    if (!connection) return nullptr;
    return reinterpret_cast<MocketStatsCtx *>(connection->mocket->getStatistics());
}

#define COUNTER(name) \
    uint32 MocketStatsGet##name(MocketStatsCtx *stats) { \
        return stats ? unwrap(stats)->get##name() : 0; \
    }

COUNTER(SentByteCount)
COUNTER(SentPacketCount)
COUNTER(RetransmitCount)
COUNTER(ReceivedByteCount)
COUNTER(ReceivedPacketCount)
COUNTER(DuplicatedDiscardedPacketCount)
COUNTER(NoRoomDiscardedPacketCount)
COUNTER(ReassemblySkippedDiscardedPacketCount)
COUNTER(PendingDataSize)
COUNTER(PendingPacketQueueSize)
COUNTER(ReliableSequencedDataSize)
COUNTER(ReliableSequencedPacketQueueSize)
COUNTER(ReliableUnsequencedDataSize)
COUNTER(ReliableUnsequencedPacketQueueSize)

float MocketStatsGetEstimatedRTT(MocketStatsCtx *stats) {
    return stats ? unwrap(stats)->getEstimatedRTT() : -1;
}

uint16 MocketStatsGetHighestTag(MocketStatsCtx *stats) {
    return stats ? unwrap(stats)->getHighestTag() : 65535;
}

int MocketStatsIsTagUsed(MocketStatsCtx *stats, uint16 tag) {
    return stats && unwrap(stats)->isTagUsed(tag);
}
