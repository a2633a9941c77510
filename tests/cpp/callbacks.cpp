// The callbacks about a silent peer.
#include "harness.h"

namespace {

const char *const IMPATIENT = "KeepAliveTimeout=100\nUDPReceiveTimeout=500\n";

/// Counts a callback's calls, and lets a test decide what each does.
struct Watcher {
    std::function<bool()> action = [] { return false; };
    std::atomic<int> calls{0};
    std::atomic<unsigned long> silentMs{0};

    static bool call(void *self, unsigned long silentMs) {
        Watcher &watcher = *static_cast<Watcher *>(self);
        watcher.silentMs = silentMs;
        const bool result = watcher.action();
        watcher.calls++;
        return result;
    }
};

}  // namespace

TEST(warnings_repeat_until_the_peer_is_heard_again) {
    Watcher silent, back;
    back.action = [] { return true; };
    Pair pair(IMPATIENT, IMPATIENT);
    mute(*pair.server);
    CHECK_EQ(pair.client->registerPeerUnreachableWarningCallback(Watcher::call, &silent), 0);
    CHECK_EQ(pair.client->registerPeerReachableCallback(Watcher::call, &back), 0);
    AWAIT(silent.calls >= 2);
    CHECK(silent.silentMs >= 700 && pair.client->isConnected());
    CHECK_EQ(back.calls, 0);
    mute(*pair.server, false);
    AWAIT(back.calls > 0);
    CHECK(back.silentMs >= 200);
    CHECK_EQ(sendText(*pair.client, "still connected"), 0);
    CHECK_EQ(receiveText(*pair.server), "still connected");
}

TEST(a_warning_that_returns_true_ends_the_connection) {
    Watcher watcher;
    watcher.action = [] { return true; };
    Pair pair(IMPATIENT);
    pair.server->applicationAbort();
    sendText(*pair.client, "never acknowledged");
    pair.client->registerPeerUnreachableWarningCallback(Watcher::call, &watcher);
    char byte;
    CHECK_EQ(pair.client->receive(&byte, 1), -1);
    pair.client.reset();
    CHECK_EQ(watcher.calls, 1);
}

TEST(a_callback_may_read_and_close_its_connection) {
    Watcher watcher;
    Pair pair(IMPATIENT);
    watcher.action = [&] {
        CHECK(pair.client->getRemotePort() != 0);
        CHECK_EQ(pair.client->getStatistics()->getSentByteCount(), 0);
        pair.client->registerPeerUnreachableWarningCallback(nullptr, nullptr);
        CHECK_EQ(pair.client->close(), 0);
        return false;
    };
    pair.server->applicationAbort();
    pair.client->registerPeerUnreachableWarningCallback(Watcher::call, &watcher);
    AWAIT(watcher.calls > 0);
    pauseFor(700);
    CHECK_EQ(watcher.calls, 1);
    CHECK(!pair.client->isConnected());
}

TEST(a_close_in_a_callback_does_not_wait_for_a_large_message) {
    Watcher watcher;
    Pair pair(IMPATIENT);
    watcher.action = [&] { return pair.client->close() == 0; };
    pair.server->applicationAbort();
    CHECK_EQ(sendText(*pair.client, pattern(400000)), 0);
    pair.client->registerPeerUnreachableWarningCallback(Watcher::call, &watcher);
    AWAIT(watcher.calls > 0);
}

TEST(a_callback_may_delete_its_connection) {
    Watcher watcher;
    Pair pair(IMPATIENT);
    Mocket *client = pair.client.release();
    watcher.action = [&] {
        delete client;
        return true;
    };
    client->registerPeerUnreachableWarningCallback(Watcher::call, &watcher);
    pair.server->applicationAbort();
    AWAIT(watcher.calls > 0);
    pauseFor(700);
    CHECK_EQ(watcher.calls, 1);
}

TEST(two_callbacks_may_delete_each_others_connection) {
    Watcher watchers[2];
    Pair first(IMPATIENT), second(IMPATIENT);
    Mocket *clients[] = {first.client.release(), second.client.release()};
    std::atomic<int> running{0};
    for (int i = 0; i < 2; i++) {
        watchers[i].action = [&, i] {
            running++;
            AWAIT(running == 2);
            delete clients[1 - i];
            return false;
        };
        clients[i]->setConnectionLingerTime(50);
        clients[i]->registerPeerUnreachableWarningCallback(Watcher::call, &watchers[i]);
    }
    first.server->applicationAbort();
    second.server->applicationAbort();
    AWAIT(watchers[0].calls == 1 && watchers[1].calls == 1);
}
