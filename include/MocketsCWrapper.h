/* The C wrapper of IHMC's library, kept for the programs and bindings that use it. Link with
 * -lMocketsCWrapper. New programs should use mockets.h.
 *
 * Arguments and results are those of the C++ methods of the same names; flags are ints. The
 * integer types come from NOMADSUtil's FTypes.h, or from here if DEFINE_INTTYPES is defined. */
#ifndef MOCKETS_MOCKETS_C_WRAPPER_H
#define MOCKETS_MOCKETS_C_WRAPPER_H

#ifdef DEFINE_INTTYPES
typedef char int8;
typedef unsigned char uint8;
typedef short int16;
typedef unsigned short uint16;
typedef int int32;
typedef unsigned int uint32;
typedef long long int64;
typedef unsigned long long uint64;
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* The silence after which a connection closes itself, until MocketSetTimeOut changes it. */
#define MOCKET_DEFAULT_TIMEOUT_MSEC 30000

typedef struct t_MocketCtx MocketCtx;
typedef struct t_MocketServerCtx MocketServerCtx;
typedef struct t_MocketStatsCtx MocketStatsCtx;

/* Connections. MocketDestroy closes, and blocks until what is queued has been delivered.
 * MocketClose blocks only until most of a large message has left. */
MocketCtx *MocketCreate(void);
void MocketDestroy(MocketCtx *connection);
int MocketBind(MocketCtx *connection, const char *address, uint16 port);
int MocketConnect(MocketCtx *connection, const char *host, uint16 port);
int MocketConnectEx(MocketCtx *connection, const char *host, uint16 port, int64 timeoutMs);
int MocketIsConnected(MocketCtx *connection);
int MocketClose(MocketCtx *connection);
uint32 MocketGetLocalAddress(MocketCtx *connection);
uint16 MocketGetLocalPort(MocketCtx *connection);
uint32 MocketGetRemoteAddress(MocketCtx *connection);
uint16 MocketGetRemotePort(MocketCtx *connection);
uint16 MocketGetMTU(MocketCtx *connection);
int MocketEnableCrossSequencing(MocketCtx *connection, int enable);
void MocketSetIdentifier(MocketCtx *connection, const char *identifier);
const char *MocketGetIdentifier(MocketCtx *connection);
void MocketSetTimeOut(MocketCtx *connection, uint32 silenceMs);
uint32 MocketGetTimeOut(MocketCtx *connection);

/* Sending. */
int MocketSend(MocketCtx *connection, int reliable, int sequenced, const void *data, uint32 size,
               uint16 tag, uint8 priority, uint32 enqueueTimeoutMs, uint32 retryTimeoutMs);
int MocketReplace(MocketCtx *connection, int reliable, int sequenced, const void *data, uint32 size,
                  uint16 oldTag, uint16 newTag, uint8 priority, uint32 enqueueTimeoutMs,
                  uint32 retryTimeoutMs);
int MocketCancel(MocketCtx *connection, int reliable, int sequenced, uint16 tag);

/* Receiving. The forms without Ex wait for ever. Release an allocated message with free(). */
int MocketReceive(MocketCtx *connection, void *buffer, uint32 size);
int MocketReceiveEx(MocketCtx *connection, void *buffer, uint32 size, int64 timeoutMs);
int MocketReceiveAlloc(MocketCtx *connection, void **message);
int MocketReceiveAllocEx(MocketCtx *connection, void **message, int64 timeoutMs);
int MocketGetNextMessageSize(MocketCtx *connection);
int MocketGetNextMessageSizeEx(MocketCtx *connection, int64 timeoutMs);

/* Listeners. Release an accepted connection with MocketDestroy. */
MocketServerCtx *MocketServerCreate(void);
void MocketServerDestroy(MocketServerCtx *server);
int MocketServerListen(MocketServerCtx *server, uint16 port);
int MocketServerListenEx(MocketServerCtx *server, uint16 port, const char *address);
MocketCtx *MocketServerAccept(MocketServerCtx *server);
int MocketServerClose(MocketServerCtx *server);

/* Live statistics, owned by their connection. */
MocketStatsCtx *MocketGetStatistics(MocketCtx *connection);
uint32 MocketStatsGetSentByteCount(MocketStatsCtx *stats);
uint32 MocketStatsGetSentPacketCount(MocketStatsCtx *stats);
uint32 MocketStatsGetRetransmitCount(MocketStatsCtx *stats);
uint32 MocketStatsGetReceivedByteCount(MocketStatsCtx *stats);
uint32 MocketStatsGetReceivedPacketCount(MocketStatsCtx *stats);
uint32 MocketStatsGetDuplicatedDiscardedPacketCount(MocketStatsCtx *stats);
uint32 MocketStatsGetNoRoomDiscardedPacketCount(MocketStatsCtx *stats);
uint32 MocketStatsGetReassemblySkippedDiscardedPacketCount(MocketStatsCtx *stats);
uint32 MocketStatsGetPendingDataSize(MocketStatsCtx *stats);
uint32 MocketStatsGetPendingPacketQueueSize(MocketStatsCtx *stats);
uint32 MocketStatsGetReliableSequencedDataSize(MocketStatsCtx *stats);
uint32 MocketStatsGetReliableSequencedPacketQueueSize(MocketStatsCtx *stats);
uint32 MocketStatsGetReliableUnsequencedDataSize(MocketStatsCtx *stats);
uint32 MocketStatsGetReliableUnsequencedPacketQueueSize(MocketStatsCtx *stats);
float MocketStatsGetEstimatedRTT(MocketStatsCtx *stats);
uint16 MocketStatsGetHighestTag(MocketStatsCtx *stats);
int MocketStatsIsTagUsed(MocketStatsCtx *stats, uint16 tag);

#ifdef __cplusplus
}
#endif

#endif
