// Sending and receiving through Mocket and MessageSender.
#include "harness.h"

namespace {

const char *const CLASSIC = "UseClassicFraming=true\n";

/// As netProxy forwards its own variable arguments.
int gatherThroughLists(Mocket &mocket, const void *first, uint32 size, ...) {
    va_list one, two;
    va_start(one, size);
    va_start(two, size);
    const int result = mocket.gsend(true, true, 0, 5, 0, 0, first, size, one, two);
    va_end(one);
    va_end(two);
    return result;
}

}  // namespace

TEST(every_flow_delivers) {
    Pair pair;
    for (bool reliable : {true, false}) {
        for (bool sequenced : {true, false}) {
            CHECK_EQ(pair.client->send(reliable, sequenced, "ping", 4, 0, 0, 0, 0), 0);
            CHECK_EQ(receiveText(*pair.server), "ping");
        }
    }
    CHECK_EQ(sendText(*pair.server, pattern(2 << 20)), 0);
    CHECK_EQ(receiveText(*pair.client), pattern(2 << 20));
}

TEST(an_empty_message_is_accepted_and_never_arrives) {
    Pair pair;
    CHECK_EQ(sendText(*pair.client, ""), 0);
    CHECK_EQ(pair.client->gsend(true, true, 0, 5, 0, 0, nullptr, 4, "lost", 4, nullptr), 0);
    CHECK_EQ(sendText(*pair.client, "first"), 0);
    CHECK_EQ(receiveText(*pair.server), "first");
}

TEST(a_message_that_can_never_be_sent_is_minus_two) {
    Pair pair("MaximumMessageSize=100\n");
    CHECK_EQ(sendText(*pair.client, pattern(101)), -2);
    CHECK_EQ(pair.client->send(true, true, nullptr, 1, 0, 5, 0, 0), -2);
    CHECK_EQ(pair.client->replace(true, true, nullptr, 1, 1, 1, 5, 0, 0), -3);
}

TEST(gsend_takes_any_size_type_and_any_number_of_pieces) {
    Pair pair;
    CHECK_EQ(pair.client->gsend(true, true, 0, 5, 0, 0, "a", 1, "", 0, "bc", size_t(2), NULL), 0);
    CHECK_EQ(receiveText(*pair.server), "abc");
    CHECK_EQ(gatherThroughLists(*pair.client, "d", 1, "ef", 2u, nullptr), 0);
    CHECK_EQ(receiveText(*pair.server), "def");
#define FIVE "0", 1, "1", 1, "2", 1, "3", 1, "4", 1
    CHECK_EQ(pair.client->getSender(true, true).gsend(FIVE, FIVE, FIVE, FIVE, nullptr), 0);
    CHECK_EQ(receiveText(*pair.server), "01234012340123401234");
}

TEST(a_receive_that_times_out_gives_zero) {
    Pair pair;
    char byte;
    void *message = &byte;
    CHECK_EQ(pair.server->receive(&byte, 1, 10), 0);
    CHECK_EQ(pair.server->receive(&message, 10), 0);
    CHECK_EQ(pair.server->receive(&message, uint32(10)), 0);
    CHECK(message == &byte);
    CHECK_EQ(pair.server->sreceive(10, &byte, 1, nullptr), 0);
    CHECK_EQ(pair.server->getNextMessageSize(10), 0);
}

TEST(time_outs_of_zero_and_minus_one_wait) {
    Pair pair;
    for (int64 timeout : {0, -1}) {
        char byte;
        auto size = inBackground([&] { return pair.server->receive(&byte, 1, timeout); });
        pauseFor(50);
        sendText(*pair.client, "x");
        CHECK_EQ(size.get(), 1);
    }
}

TEST(a_short_buffer_gets_the_start_and_loses_the_rest) {
    Pair pair;
    for (const char *text : {"abcdef", "consumed", "ghijkl", "end"}) sendText(*pair.client, text);
    AWAIT(pair.server->getCumulativeSizeOfAvailableMessages() == 23);
    char one[4] = "", two[4] = "";
    CHECK_EQ(pair.server->getNextMessageSize(), 6);
    CHECK_EQ(pair.server->receive(one, 3), 3);
    CHECK_EQ(one, "abc");
    CHECK_EQ(pair.server->receive(one, 0), 0);
    CHECK_EQ(pair.server->sreceive(-1, one, 3, two, 2, nullptr), 5);
    CHECK_EQ(std::string(one) + "|" + two, "ghi|jk");
    CHECK_EQ(receiveText(*pair.server), "end");
}

TEST(a_send_without_room_is_minus_three_on_time_out_and_on_close) {
    Pair pair;
    mute(*pair.server);
    CHECK(pair.client->getOutgoingBufferSize() > 1000);
    fillQueue(*pair.client, pattern(1000));
    CHECK(pair.client->getOutgoingBufferSize() <= 1000);
    auto result = inBackground([&] { return sendText(*pair.client, pattern(100000)); });
    pauseFor(1000);
    pair.client->close();
    CHECK_EQ(result.get(), -3);
    CHECK_EQ(sendText(*pair.client, pattern(100000)), -1);
}

TEST(cancel_counts_packets_of_its_own_flow_and_tag) {
    Pair pair(CLASSIC);
    mute(*pair.client);
    sendText(*pair.client, pattern(3000), 7);
    sendText(*pair.client, "untagged");
    sendText(*pair.client, "stale", 8);
    CHECK_EQ(pair.client->cancel(true, false, 7), 0);
    CHECK_EQ(pair.client->cancel(true, true, 7), 3);
    CHECK_EQ(pair.client->cancel(true, true, 0), 1);
    CHECK_EQ(pair.client->replace(true, true, "fresh", 5, 8, 9, 5, 0, 0), 0);
    mute(*pair.client, false);
    CHECK_EQ(receiveText(*pair.server), "fresh");
}

TEST(a_sender_works_in_every_form_and_from_before_connecting) {
    ServerMocket listener;
    Mocket client;
    MessageSender sender = client.getSender(false, false);
    sender = client.getSender(true, true);
    CHECK_EQ(sender.send("x", 1), -1);
    CHECK_EQ(client.connect(LOOPBACK, listener.listen(0, LOOPBACK)), 0);
    const std::unique_ptr<Mocket> server(listener.accept());

    MessageSender::Params three(3, 1, 0, 0), six(6, 1, 0, 0);
    CHECK_EQ(sender.send("0", 1), 0);
    CHECK_EQ(sender.send("1", 1, 1, 200), 0);
    CHECK_EQ(sender.send("2", 1, 2, 0, 0, 0), 0);
    CHECK_EQ(sender.send("3", 1, &three), 0);
    CHECK_EQ(sender.replace("4", 1, 99, 4), 0);
    CHECK_EQ(sender.replace("5", 1, 99, 5, 0, 0, 0), 0);
    CHECK_EQ(sender.replace("6", 1, 99, &six), 0);
    CHECK_EQ(sender.cancel(99), 0);
    for (uint16 tag = 0; tag <= 6; tag++) {
        CHECK_EQ(receiveText(*server), std::to_string(tag));
        CHECK_EQ(server->getStatistics()->isTagUsed(tag), tag > 0);
    }
}

TEST(a_senders_default_enqueue_time_out_applies) {
    Pair pair;
    mute(*pair.server);
    MessageSender sender = pair.client->getSender(true, true);
    sender.setDefaultEnqueueTimeout(20);
    const std::string message = pattern(10000);
    int result;
    while ((result = sender.send(message.data(), message.size())) == 0) continue;
    CHECK_EQ(result, -3);
}

TEST(large_messages_still_arrive_after_an_enqueue_time_out_and_a_cancel) {
    Pair pair(CLASSIC);
    mute(*pair.server);
    CHECK_EQ(sendText(*pair.client, pattern(500000), 7), 0);
    CHECK_EQ(sendText(*pair.client, pattern(500000, 1), 0, 50), -3);
    CHECK(pair.client->cancel(true, true, 7) > 0);
    mute(*pair.server, false);
    CHECK_EQ(sendText(*pair.client, pattern(20000, 2)), 0);
    CHECK_EQ(receiveText(*pair.server), pattern(20000, 2));
}

TEST(two_threads_send_large_messages_without_mixing_them) {
    Pair pair(CLASSIC);
    const std::string messages[] = {pattern(9000, 1), pattern(7000, 2)};
    const auto sendAll = [&](int which) {
        for (int i = 0; i < 50; i++) CHECK_EQ(sendText(*pair.client, messages[which]), 0);
    };
    auto first = inBackground([&] { sendAll(0); }), second = inBackground([&] { sendAll(1); });
    for (int i = 0; i < 100; i++) {
        const std::string message = receiveText(*pair.server);
        CHECK(message == messages[0] || message == messages[1]);
    }
}

TEST(sreceive_keeps_the_window_open) {
    Pair pair(CLASSIC, "MaximumWindowSize=32768\n");
    auto sending = inBackground([&] {
        for (int i = 0; i < 400; i++) CHECK_EQ(sendText(*pair.client, pattern(1000)), 0);
    });
    char head[10], tail[990];
    for (int i = 0; i < 400; i++) {
        CHECK_EQ(pair.server->sreceive(0, head, sizeof head, tail, sizeof tail, nullptr), 1000);
    }
}

TEST(a_short_time_out_does_not_wait_for_another_threads_receive) {
    Pair pair;
    auto patient = inBackground([&] { return receiveText(*pair.server); });
    pauseFor(50);
    char byte;
    CHECK_EQ(pair.server->receive(&byte, 1, 10), 0);
    sendText(*pair.client, "for the patient one");
    CHECK_EQ(patient.get(), "for the patient one");
}
