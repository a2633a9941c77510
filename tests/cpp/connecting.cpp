// Connecting, listening and closing, with the results that legacy programs expect.
#include <poll.h>

#include "harness.h"

TEST(an_unconnected_mocket_gives_the_old_results) {
    Mocket mocket;
    char byte;
    void *message = &byte;
    CHECK(!mocket.isConnected() && !mocket.isEncrypted() && !mocket.getIdentifier());
    CHECK_EQ(sendText(mocket, "x"), -1);
    CHECK_EQ(mocket.gsend(true, true, 0, 5, 0, 0, "x", 1, nullptr), -1);
    CHECK_EQ(mocket.replace(true, true, "x", 1, 1, 1, 5, 0, 0), -1);
    CHECK_EQ(mocket.cancel(true, true, 1), -1);
    CHECK_EQ(mocket.receive(&byte, 1), -1);
    CHECK_EQ(mocket.receive(&message), -1);
    CHECK(message == &byte);
    CHECK_EQ(mocket.sreceive(0, &byte, 1, nullptr), -1);
    CHECK_EQ(mocket.getNextMessageSize(), -1);
    CHECK_EQ(mocket.getCumulativeSizeOfAvailableMessages(), 0);
    CHECK_EQ(mocket.getOutgoingBufferSize(), 0);
    CHECK_EQ(mocket.getRemoteAddress() + mocket.getRemotePort() + mocket.getLocalPort(), 0);
    CHECK_EQ(mocket.activateBandwidthEstimation(), -1);
    CHECK_EQ(mocket.finishConnect(), -1);
    CHECK_EQ(mocket.close(), 0);
}

TEST(each_failure_to_connect_has_its_number_and_allows_another_try) {
    Socket silent;
    ServerMocket listener;
    const int port = listener.listen(0, LOOPBACK);
    Mocket mocket;
    CHECK_EQ(mocket.connect(nullptr, silent.port()), -2);
    CHECK_EQ(mocket.connect("", silent.port()), -3);
    CHECK_EQ(mocket.connect(LOOPBACK, silent.port(), 50), -8);
    CHECK_EQ(mocket.connect(LOOPBACK, port), 0);
    CHECK_EQ(mocket.connect(LOOPBACK, port), -1);
    CHECK(mocket.isConnected());

    Mocket twoWay;
    twoWay.useTwoWayHandshake();
    twoWay.setConnectTimeout(50);
    CHECK_EQ(twoWay.connect(LOOPBACK, silent.port(), -1), -13);
}

TEST(an_unanswered_cookie_is_minus_eleven) {
    ServerMocket listener;
    const int port = listener.listen(0, LOOPBACK);
    Socket relay;
    Mocket mocket;
    auto result = inBackground([&] { return mocket.connect(LOOPBACK, relay.port(), 3000); });
    uint16 clientPort, from;
    relay.sendTo(port, relay.receive(&clientPort));
    std::string reply;
    do {
        reply = relay.receive(&from);
    } while (from != port);
    relay.sendTo(clientPort, reply);
    CHECK_EQ(result.get(), -11);
}

TEST(an_abort_ends_a_blocked_connect) {
    Socket silent;
    Mocket mocket;
    auto result = inBackground([&] { return mocket.connect(LOOPBACK, silent.port(), 600000); });
    silent.receive();
    CHECK_EQ(mocket.applicationAbort(), 0);
    CHECK_EQ(result.get(), -200);
}

TEST(finish_connect_gives_one_zero_or_an_error) {
    Socket silent;
    ServerMocket listener;
    const int port = listener.listen(0, LOOPBACK);
    Mocket mocket, pending;
    CHECK_EQ(pending.connectAsync(LOOPBACK, silent.port()), 0);
    CHECK_EQ(pending.finishConnect(), 0);

    int result;
    CHECK_EQ(mocket.connectAsync(nullptr, port), 0);
    CHECK_EQ(mocket.finishConnect(), -2);
    mocket.setConnectTimeout(50);
    CHECK_EQ(mocket.connectAsync(LOOPBACK, silent.port()), 0);
    AWAIT((result = mocket.finishConnect()) != 0);
    CHECK_EQ(result, -8);
    mocket.setConnectTimeout(60000);
    CHECK_EQ(mocket.connectAsync(LOOPBACK, port), 0);
    AWAIT((result = mocket.finishConnect()) != 0);
    CHECK_EQ(result, 1);
}

TEST(addresses_are_in_network_order_and_ports_in_host_order) {
    Pair pair;
    CHECK_EQ(pair.client->getRemoteAddress(), inet_addr(LOOPBACK));
    CHECK_EQ(pair.server->getRemoteAddress(), inet_addr(LOOPBACK));
    CHECK_EQ(pair.server->getLocalAddress(), inet_addr(LOOPBACK));
    CHECK_EQ(pair.client->getLocalAddress(), 0);
    CHECK_EQ(pair.client->getLocalPort(), pair.server->getRemotePort());
    CHECK_EQ(pair.client->getRemotePort(), pair.server->getLocalPort());
    CHECK(pair.client->getRemotePort() != pair.listeningPort);
}

TEST(bind_works_before_connecting_and_fails_harmlessly_after) {
    Socket taken;
    ServerMocket listener;
    Mocket mocket;
    CHECK(mocket.bind(LOOPBACK, taken.port()) < 0);
    CHECK_EQ(mocket.bind(LOOPBACK, 0), 0);
    CHECK_EQ(mocket.connect(LOOPBACK, listener.listen(0, LOOPBACK)), 0);
    CHECK_EQ(mocket.getLocalAddress(), inet_addr(LOOPBACK));
    CHECK(mocket.bind(LOOPBACK, 0) < 0);
    CHECK_EQ(sendText(mocket, "still there"), 0);
    CHECK_EQ(receiveText(*std::unique_ptr<Mocket>(listener.accept())), "still there");
}

TEST(a_listener_gives_the_old_results) {
    ServerMocket listener, rival;
    CHECK(!listener.accept());
    CHECK_EQ(listener.close(), -1);
    const int port = listener.listen(0, LOOPBACK);
    CHECK(port > 0);
    CHECK_EQ(rival.listen(port, LOOPBACK), -2);
    auto accepted = inBackground([&] { return listener.accept(); });
    pauseFor(50);
    CHECK_EQ(listener.close(), 0);
    CHECK(!accepted.get() && !listener.accept());
    CHECK_EQ(listener.close(), -1);
}

TEST(listening_twice_on_one_port_gives_the_port_again) {
    ServerMocket listener;
    const int port = listener.listen(0, LOOPBACK);
    Mocket early, late;
    CHECK_EQ(early.connect(LOOPBACK, port), 0);
    CHECK_EQ(listener.listen(port, LOOPBACK), port);
    CHECK_EQ(late.connect(LOOPBACK, port), 0);
    for (int i = 0; i < 2; i++) CHECK(std::unique_ptr<Mocket>(listener.accept()));
    CHECK_EQ(listener.close(), 0);
}

TEST(a_closed_listener_can_listen_again_with_its_settings) {
    ServerMocket listener;
    CHECK_EQ(listener.setOption("MTU", "900"), 0);
    CHECK(listener.listen(0, LOOPBACK) > 0);
    CHECK_EQ(listener.close(), 0);
    Mocket client;
    CHECK_EQ(client.connect(LOOPBACK, listener.listen(0, LOOPBACK)), 0);
    CHECK_EQ(std::unique_ptr<Mocket>(listener.accept())->getMTU(), 900);
    CHECK_EQ(listener.close(), 0);
}

TEST(accept_can_name_the_connections_port) {
    ServerMocket listener;
    const int listeningPort = listener.listen(0, LOOPBACK);
    // Another test may take the port first, so this one tries until it has had it.
    for (bool named = false; !named;) {
        const uint16 port = Socket().port();
        auto accepted =
            inBackground([&] { return std::unique_ptr<Mocket>(listener.accept(port)); });
        pauseFor(100);
        Mocket client;
        named = client.connect(LOOPBACK, listeningPort) == 0 && client.getRemotePort() == port;
        accepted.get();
    }
}

TEST(the_new_calls_reach_a_connection_through_its_handle) {
    ServerMocket listener;
    const int port = listener.listen(0, LOOPBACK);
    pollfd waiting = {mocket_server_event_fd(listener.handle()), POLLIN, 0};
    CHECK(!listener.tryAccept());
    Mocket client;
    CHECK_EQ(client.connect(LOOPBACK, port), 0);
    CHECK_EQ(poll(&waiting, 1, -1), 1);
    const std::unique_ptr<Mocket> server(listener.tryAccept());

    sendText(client, "x", 7);
    CHECK_EQ(mocket_flush(client.handle(), -1), MOCKET_OK);
    char byte;
    mocket_message_info_t info = {sizeof info, 0, 0, 0, 0};
    CHECK_EQ(mocket_receive(server->handle(), &byte, 1, 0, 0, &info), 1);
    CHECK_EQ(info.tag, 7);
    CHECK_EQ(mocket_close_within(client.handle(), 1000), MOCKET_OK);
    CHECK(!client.isConnected());
}

TEST(an_accepted_connection_inherits_the_identifier_and_a_fresh_reading_of_the_file) {
    TemporaryFile file("MTU=1000\n");
    ServerMocket listener(file.path());
    listener.setIdentifier("hub");
    CHECK_EQ(listener.getIdentifier(), "hub");
    const int port = listener.listen(0, LOOPBACK);
    file.write("MTU=900\n");
    Mocket client;
    CHECK_EQ(client.connect(LOOPBACK, port), 0);
    const std::unique_ptr<Mocket> accepted(listener.accept());
    CHECK_EQ(accepted->getIdentifier(), "hub");
    CHECK_EQ(accepted->getMTU(), 900);
}

TEST(close_does_not_block_and_still_delivers) {
    Pair pair;
    mute(*pair.client);
    CHECK_EQ(sendText(*pair.client, "last words"), 0);
    CHECK_EQ(pair.client->close(), 0);
    CHECK(!pair.client->isConnected());
    CHECK_EQ(pair.client->close(), -1);
    CHECK_EQ(sendText(*pair.client, "too late"), -1);
    mute(*pair.client, false);

    AWAIT(!pair.server->isConnected());
    char byte;
    CHECK_EQ(sendText(*pair.server, "no half-close"), -1);
    CHECK_EQ(receiveText(*pair.server), "last words");
    CHECK_EQ(pair.server->receive(&byte, 1), -1);
    AWAIT(pair.client->close() == 0);
}

// Programs close, wait a little and exit, so what is still queued then is lost.
TEST(close_returns_when_most_of_a_large_message_has_left) {
    const std::string data = pattern(400000);
    for (const bool peerClosesFirst : {false, true}) {
        // The link is fast at first, which makes the send queue grow.
        Pair pair;
        for (int i = 0; i < 10; i++) {
            CHECK_EQ(sendText(*pair.client, data), 0);
            CHECK(receiveText(*pair.server) == data);
        }
        CHECK_EQ(pair.client->setOption("TransmitRateLimit", "400000"), 0);
        CHECK_EQ(sendText(*pair.client, data), 0);
        if (peerClosesFirst) {
            pair.server->close();
            AWAIT(!pair.client->isConnected());
        }
        pair.client->close();
        CHECK(pair.client->getStatistics()->getPendingDataSize() < 40000);
        CHECK(receiveText(*pair.server) == data);
    }
}

TEST(a_dead_peer_does_not_hold_up_a_close_after_small_messages) {
    Pair pair;
    CHECK_EQ(sendText(*pair.client, pattern(4 << 20)), 0);
    CHECK_EQ(receiveText(*pair.server).size(), 4u << 20);
    pair.server->applicationAbort();
    while (mocket_send_room(pair.client->handle()) > 0) sendText(*pair.client, pattern(1000));
    CHECK_EQ(pair.client->close(), 0);
    pair.client->applicationAbort();
}

TEST(a_linger_time_or_an_abort_frees_such_a_close_from_a_dead_peer) {
    Pair lingering("LingerTime=100\n"), aborted;
    for (Pair *pair : {&lingering, &aborted}) {
        mute(*pair->server);
        CHECK_EQ(sendText(*pair->client, pattern(400000)), 0);
    }
    CHECK_EQ(lingering.client->close(), 0);
    auto closed = inBackground([&] { return aborted.client->close(); });
    AWAIT(!aborted.client->isConnected());
    aborted.client->applicationAbort();
    CHECK_EQ(closed.get(), 0);
}

TEST(the_destructor_delivers_what_is_queued) {
    Pair pair("SimulatedLoss=10\n");
    CHECK_EQ(sendText(*pair.client, pattern(50000)), 0);
    pair.client.reset();
    CHECK_EQ(receiveText(*pair.server), pattern(50000));
}

TEST(a_linger_time_frees_the_destructor_from_a_dead_peer) {
    Pair pair;
    pair.server->applicationAbort();
    CHECK_EQ(sendText(*pair.client, "never acknowledged"), 0);
    CHECK_EQ(pair.client->setConnectionLingerTime(100), 0);
    CHECK_EQ(pair.client->getConnectionLingerTime(), 100);
    pair.client.reset();
}

TEST(an_abort_wakes_a_receive_and_works_once) {
    Pair pair;
    char byte;
    auto result = inBackground([&] { return pair.client->receive(&byte, 1); });
    pauseFor(50);
    CHECK_EQ(pair.client->applicationAbort(), 0);
    CHECK_EQ(result.get(), -1);
    CHECK_EQ(pair.client->getNextMessageSize(), -1);
    CHECK_EQ(pair.client->applicationAbort(), -1);
    CHECK_EQ(pair.client->close(), 0);
    CHECK(pair.server->isConnected());
}

TEST(dtls_without_a_certificate_fails_and_never_means_plaintext) {
    Socket silent;
    const TemporaryFile file("DTLS=true\n");
    Mocket byArgument(nullptr, nullptr, false, true, "/no/certificate", "/no/key");
    Mocket byFile(file.path()), byLaterFile;
    byLaterFile.readConfigFile(file.path());
    for (Mocket *mocket : {&byArgument, &byFile, &byLaterFile}) {
        CHECK_EQ(mocket->connect(LOOPBACK, silent.port(), 100), -100);
    }
    CHECK_EQ(ServerMocket(file.path()).listen(0, LOOPBACK), -100);
    CHECK_EQ(ServerMocket(nullptr, nullptr, false, true).listen(0, LOOPBACK), -100);
}
