// Setters, configuration files and statistics.
#include "harness.h"

TEST(each_setter_changes_its_key) {
    Mocket mocket;
    mocket.setKeepAliveTimeout(11);
    mocket.setInitialAssumedRTT(12);
    mocket.setMaximumRTO(130);
    mocket.setMinimumRTO(14);
    mocket.setRTOFactor(1.1f);
    mocket.setRTOConstant(16);
    mocket.setMaximumWindowSize(17000);
    mocket.setSAckTransmitTimeout(18);
    mocket.setConnectTimeout(19);
    mocket.setUDPReceiveConnectionTimeout(20);
    mocket.setUDPReceiveTimeout(21);
    mocket.disableKeepAlive();
    mocket.disableRetransmitCountFactorInRTO();
    mocket.useTwoWayHandshake();
    mocket.enableTransmitLogging(true);
    mocket.setLocalAddr("127.0.0.9");
    CHECK_EQ(mocket.setTransmitRateLimit(22000), 0);
    const char *const expected[][2] = {{"KeepAliveTimeout", "11"},
                                       {"InitialAssumedRTT", "12"},
                                       {"MaximumRTO", "130"},
                                       {"MinimumRTO", "14"},
                                       {"RTOFactor", "1.1"},
                                       {"RTOConstant", "16"},
                                       {"MaximumWindowSize", "17000"},
                                       {"SAckTransmitTimeout", "18"},
                                       {"ConnectTimeout", "19"},
                                       {"UDPReceiveConnectionTimeout", "20"},
                                       {"UDPReceiveTimeout", "21"},
                                       {"DisableKeepAlive", "true"},
                                       {"DisableRetransmitCountFactorInRTO", "true"},
                                       {"UseTwoWayHandshake", "true"},
                                       {"EnableXMitLogging", "true"},
                                       {"LocalAddress", "127.0.0.9"},
                                       {"TransmitRateLimit", "22000"}};
    for (const auto &entry : expected) CHECK_EQ(option(mocket, entry[0]), entry[1]);
    mocket.setSackTransmitTimeout(23);
    CHECK_EQ(option(mocket, "SAckTransmitTimeout"), "23");
}

TEST(getters_start_at_the_old_defaults) {
    Mocket mocket("/no/such/file");
    CHECK_EQ(mocket.getMTU(), Mocket::DEFAULT_MTU);
    CHECK_EQ(Mocket::getMaximumMTU(), 2048);
    CHECK_EQ(mocket.getConnectionLingerTime(), 0);
    CHECK_EQ(mocket.activateCongestionControl(), 0);
    CHECK(!mocket.isCrossSequencingEnabled());
    CHECK_EQ(mocket.enableCrossSequencing(true), 0);
    CHECK(mocket.isCrossSequencingEnabled());
}

TEST(an_identifier_is_copied_and_null_clears_it) {
    Mocket mocket;
    std::string name(300, 'n');
    mocket.setIdentifier(name.c_str());
    name[0] = 'x';
    const char *kept = mocket.getIdentifier();
    CHECK(kept == mocket.getIdentifier());
    CHECK_EQ(kept, std::string(300, 'n'));
    mocket.setIdentifier(nullptr);
    CHECK(!mocket.getIdentifier());
}

TEST(a_file_applies_to_a_live_connection_and_its_faults_are_named) {
    Pair pair;
    CHECK_EQ(pair.server->readConfigFile(TemporaryFile("TransmitRateLimit=5000\n").path()), 0);
    CHECK_EQ(option(*pair.server, "TransmitRateLimit"), "5000");
    CHECK_EQ(pair.server->readConfigFile("/no/such/file"), -2);
    CHECK_EQ(pair.server->readConfigFile(TemporaryFile("MTU=large\nLingerTime=7\n").path()), -2);
    CHECK(strstr(mocket_last_error(), ":1: MTU"));
    CHECK_EQ(pair.server->getConnectionLingerTime(), 7);
}

TEST(statistics_are_live_through_a_kept_pointer) {
    ServerMocket listener;
    Mocket client;
    MocketStats *stats = client.getStatistics();
    CHECK(stats->getEstimatedRTT() == -1);
    CHECK_EQ(stats->getHighestTag(), 65535);
    CHECK_EQ(stats->getMessageStatisticsForType(7)->ui32SentReliableSequencedMsgs, 0);
    CHECK_EQ(client.connect(LOOPBACK, listener.listen(0, LOOPBACK)), 0);
    const std::unique_ptr<Mocket> server(listener.accept());

    mute(*server);
    sendText(client, pattern(3000), 7);
    client.gsend(true, false, 9, 5, 0, 0, "ab", 2, nullptr);
    CHECK_EQ(stats->getSentByteCount(), 3002);
    AWAIT(stats->getReliableUnsequencedDataSize() == 2 && stats->getPendingDataSize() == 0);
    CHECK_EQ(stats->getReliableSequencedDataSize(), 3000);
    CHECK(stats->getReliableSequencedPacketQueueSize() > 0);
    mute(*server, false);
    AWAIT(stats->getReliableSequencedDataSize() == 0 && stats->getEstimatedRTT() >= 0);
    CHECK(stats->getSentPacketCount() >= 3);

    CHECK_EQ(stats->getHighestTag(), 9);
    CHECK(stats->isTagUsed(7) && !stats->isTagUsed(8));
    CHECK_EQ(stats->getMessageStatisticsForType(7)->ui32SentReliableSequencedMsgs, 1);
    CHECK_EQ(stats->getOverallMessageStatistics()->ui32SentReliableUnsequencedMsgs, 1);
    MocketStats *received = server->getStatistics();
    AWAIT(received->getReceivedByteCount() == 3002);
    CHECK_EQ(received->getMessageStatisticsForType(9)->ui32ReceivedReliableUnsequencedMsgs, 1);
}

TEST(the_bandwidth_estimate_is_minus_two_until_it_is_asked_for) {
    Pair pair;
    MocketStats *stats = pair.client->getStatistics();
    CHECK_EQ(stats->getEstimatedBandwidth(), -2);
    stats->setEstimatedBandwidth(1234);
    CHECK_EQ(stats->getEstimatedBandwidth(), 1234);
    CHECK_EQ(pair.client->activateBandwidthEstimation(), 0);
    sendText(*pair.client, pattern(200000));
    AWAIT(stats->getEstimatedBandwidth() > 1234);
}

TEST(counters_read_just_after_a_delete_are_zero) {
    alignas(Mocket) char memory[sizeof(Mocket)];
    Mocket *mocket = new (memory) Mocket;
    MocketStats *stats = mocket->getStatistics();
    mocket->~Mocket();
    memset(memory, 0x55, 32);  // As an allocator links a freed block.
    CHECK_EQ(stats->getSentByteCount(), 0);
    CHECK(strstr(mocket_last_error(), "is null"));
}
