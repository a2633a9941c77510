// Suspending, resuming and re-establishing, with the old results.
#include "harness.h"

namespace {

/// Both ends of a pipe, as an application would put between two hosts.
struct Pipe : NOMADSUtil::Reader, NOMADSUtil::Writer {
    std::string bytes;
    bool isBroken = false;

    int writeBytes(const void *data, unsigned long size) override {
        bytes.append(static_cast<const char *>(data), size);
        return isBroken ? -1 : 0;
    }

    int read(void *buffer, int size) override {
        const size_t count = bytes.copy(static_cast<char *>(buffer), static_cast<size_t>(size));
        bytes.erase(0, count);
        return count ? static_cast<int>(count) : -1;
    }
};

bool lastErrorSays(const char *words) { return strstr(mocket_last_error(), words); }

}  // namespace

TEST(a_state_goes_through_a_pipe_and_leaves_what_follows_it) {
    Pair pair;
    Pipe pipe;
    CHECK_EQ(pair.client->getState(&pipe), -1);
    CHECK_EQ(sendText(*pair.server, pattern(200000)), 0);
    CHECK_EQ(pair.client->getNextMessageSize(), 200000);
    pair.client->debugStateCapture();
    for (unsigned seed = 0; seed < 4; seed++) sendText(*pair.client, pattern(2000, seed));

    CHECK_EQ(pair.client->suspend(0, 60000), 0);
    CHECK(!pair.client->isConnected());
    CHECK_EQ(pair.client->close(), -1);
    CHECK_EQ(pair.client->suspend(), -2);
    CHECK_EQ(pair.server->suspend(), -1);
    CHECK_EQ(sendText(*pair.server, "no"), -1);
    CHECK_EQ(pair.client->getState(&pipe), 0);
    pipe.bytes += "next";

    CHECK_EQ(pair.server->resumeAndRestoreState(&pipe), -1);
    pair.client.reset(new Mocket);
    CHECK_EQ(pair.client->resumeAndRestoreState(&pipe, 60000), 0);
    CHECK_EQ(pipe.bytes, "next");
    CHECK(receiveText(*pair.client) == pattern(200000));
    for (unsigned seed = 0; seed < 4; seed++) {
        CHECK(receiveText(*pair.server) == pattern(2000, seed));
    }
}

TEST(bad_states_and_silence_have_their_numbers) {
    Pair pair;
    Pipe pipe;
    CHECK_EQ(Mocket().suspend(), -2);
    mute(*pair.server);
    CHECK_EQ(pair.client->suspend(0, 0), -5);
    mute(*pair.server, false);
    CHECK_EQ(pair.client->suspend(0, 60000), 0);
    CHECK_EQ(pair.client->getState(nullptr), -2);
    pipe.isBroken = true;
    CHECK_EQ(pair.client->getState(&pipe), -2);
    const std::string state = pipe.bytes;

    pair.client.reset(new Mocket);
    const auto resume = [&](const std::string &bytes, uint32 timeoutMs) {
        pipe.bytes = bytes;
        return pair.client->resumeAndRestoreState(&pipe, timeoutMs);
    };
    CHECK_EQ(pair.client->resumeAndRestoreState(nullptr), -2);
    CHECK_EQ(resume(state.substr(0, state.size() - 1), 0), -2);
    CHECK(lastErrorSays("cut short"));
    CHECK_EQ(resume("\x78\x56\x34\x12" + state, 0), -2);
    CHECK(lastErrorSays("IHMC"));
    mute(*pair.client);
    CHECK_EQ(resume(state, 0), -10);
    mute(*pair.client, false);
    CHECK_EQ(resume(state, 60000), 0);

    pipe.bytes = state;
    CHECK_EQ(Mocket().resumeAndRestoreState(&pipe, 60000), -10);
    CHECK(lastErrorSays("resumed before"));
}

TEST(the_classic_framing_reestablishes_only_after_a_key_exchange) {
    CHECK_EQ(Pair("UseClassicFraming=true").client->reEstablishConn(), -1);

    ServerMocket listener;
    const uint16 port = static_cast<uint16>(listener.listen(0, LOOPBACK));
    Mocket client;
    client.setOption("UseClassicFraming", "true");
    CHECK_EQ(client.connect(LOOPBACK, port, true), 0);
    const std::unique_ptr<Mocket> server(listener.accept());

    CHECK_EQ(client.reEstablishConn(60000), 0);
    CHECK_EQ(server->getRemotePort(), client.getLocalPort());
    client.applicationAbort();
    CHECK_EQ(server->reEstablishConn(0), -10);
    CHECK(!server->isConnected());
}

TEST(the_suspension_callback_closes_by_returning_true) {
    std::atomic<unsigned long> silence{0};
    Pair pair("", "KeepAliveTimeout=50\nUDPReceiveTimeout=500");
    const auto giveUp = [](void *argument, unsigned long milliseconds) {
        *static_cast<std::atomic<unsigned long> *>(argument) = milliseconds;
        return true;
    };
    CHECK_EQ(pair.server->registerSuspendReceivedWarningCallback(giveUp, &silence), 0);
    CHECK_EQ(pair.client->suspend(0, 60000), 0);
    char byte;
    CHECK_EQ(pair.server->receive(&byte, 1), -1);
    CHECK(silence >= 100);
}
