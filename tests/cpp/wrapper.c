/* A C program on the legacy wrapper, which calls each of its functions. */
#define DEFINE_INTTYPES
#include "MocketsCWrapper.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "wrapper.c:%d: %s\n", __LINE__, #condition), exit(1)))

static MocketCtx *connect_to(int port) {
    MocketCtx *client = MocketCreate();
    CHECK(!MocketIsConnected(client) && MocketConnect(client, NULL, port) == -2);
    CHECK(MocketBind(client, "127.0.0.1", 0) == 0);
    CHECK(MocketEnableCrossSequencing(client, 0) == 0);
    CHECK(MocketConnectEx(client, "127.0.0.1", port, 60000) == 0 && MocketIsConnected(client));
    return client;
}

static void check_properties(MocketCtx *client, MocketCtx *server) {
    CHECK(MocketGetLocalAddress(client) == inet_addr("127.0.0.1"));
    CHECK(MocketGetRemoteAddress(server) == inet_addr("127.0.0.1"));
    CHECK(MocketGetLocalPort(client) == MocketGetRemotePort(server));
    CHECK(MocketGetMTU(client) == 1450);
    CHECK(MocketGetTimeOut(server) == MOCKET_DEFAULT_TIMEOUT_MSEC);
    MocketSetIdentifier(client, "radio");
    CHECK(strcmp(MocketGetIdentifier(client), "radio") == 0);
}

static void check_messages(MocketCtx *client, MocketCtx *server) {
    char text[4] = "";
    void *message = NULL;
    CHECK(MocketReceiveEx(server, text, 3, 5) == 0 && MocketGetNextMessageSizeEx(server, 5) == 0);
    CHECK(MocketReceiveAllocEx(server, &message, 5) == 0 && !message);
    CHECK(MocketSend(client, 1, 1, "one", 3, 7, 5, 0, 0) == 0);
    CHECK(MocketReplace(client, 1, 1, "two", 3, 8, 9, 5, 0, 0) == 0);
    CHECK(MocketCancel(client, 1, 1, 8) == 0);
    CHECK(MocketGetNextMessageSize(server) == 3);
    CHECK(MocketReceive(server, text, 3) == 3 && strcmp(text, "one") == 0);
    CHECK(MocketReceiveAlloc(server, &message) == 3 && memcmp(message, "two", 3) == 0);
    free(message);
}

static void check_statistics(MocketStatsCtx *sent, MocketStatsCtx *received) {
    while (MocketStatsGetReliableSequencedDataSize(sent) > 0) usleep(1000);
    CHECK(MocketStatsGetSentByteCount(sent) == 6 && MocketStatsGetSentPacketCount(sent) > 0);
    CHECK(MocketStatsGetReceivedByteCount(received) == 6);
    CHECK(MocketStatsGetReceivedPacketCount(received) > 0);
    CHECK(MocketStatsGetHighestTag(sent) == 9 && MocketStatsIsTagUsed(sent, 7));
    CHECK(MocketStatsGetEstimatedRTT(sent) >= 0 && MocketStatsGetRetransmitCount(received) == 0);
    CHECK(MocketStatsGetDuplicatedDiscardedPacketCount(sent) == 0);
    CHECK(MocketStatsGetNoRoomDiscardedPacketCount(received) == 0);
    CHECK(MocketStatsGetReassemblySkippedDiscardedPacketCount(received) == 0);
    CHECK(MocketStatsGetPendingDataSize(sent) + MocketStatsGetPendingPacketQueueSize(sent) == 0);
    CHECK(MocketStatsGetReliableSequencedPacketQueueSize(sent) == 0);
    CHECK(MocketStatsGetReliableUnsequencedDataSize(sent) == 0);
    CHECK(MocketStatsGetReliableUnsequencedPacketQueueSize(sent) == 0);
}

/* Programs close, wait a little and exit, so what is still queued then is lost. */
static void check_that_close_waits_for_a_large_message(MocketCtx *client, MocketCtx *server) {
    enum { LARGE = 40 << 20 };
    void *message = calloc(LARGE, 1);
    CHECK(MocketSend(client, 1, 1, message, LARGE, 0, 5, 0, 0) == 0 && MocketClose(client) == 0);
    CHECK(MocketStatsGetPendingDataSize(MocketGetStatistics(client)) < LARGE / 100);
    free(message);
    CHECK(MocketReceiveAlloc(server, &message) == LARGE);
    free(message);
}

static void check_that_silence_closes(MocketServerCtx *listener, int port, const char *self) {
    char command[4096], byte;
    MocketCtx *server;
    snprintf(command, sizeof command, "'%s' %d", self, port);
    CHECK(system(command) == 0);
    server = MocketServerAccept(listener);
    MocketSetTimeOut(server, 1000);
    CHECK(MocketReceive(server, &byte, 1) == -1);
    MocketDestroy(server);
}

int main(int argc, char **argv) {
    MocketServerCtx *listener;
    MocketCtx *client, *server;
    int port;
    char byte;
    alarm(120);
    if (argc > 1) _exit(!connect_to(atoi(argv[1]))); /* A peer that dies without a word. */

    listener = MocketServerCreate();
    CHECK(MocketServerListen(NULL, 0) == -1 && MocketClose(NULL) == -1 &&
          !MocketGetStatistics(NULL));
    CHECK((port = MocketServerListenEx(listener, 0, "127.0.0.1")) > 0);
    client = connect_to(port);
    server = MocketServerAccept(listener);
    check_properties(client, server);
    check_messages(client, server);
    check_statistics(MocketGetStatistics(client), MocketGetStatistics(server));
    check_that_close_waits_for_a_large_message(client, server);
    CHECK(MocketReceive(server, &byte, 1) == -1);
    MocketDestroy(client);
    MocketDestroy(server);

    check_that_silence_closes(listener, port, argv[0]);
    CHECK(MocketServerClose(listener) == 0 && !MocketServerAccept(listener));
    MocketServerDestroy(listener);
    puts("the C wrapper passed");
    return 0;
}
