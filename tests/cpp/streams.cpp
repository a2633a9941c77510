// Byte streams, and their readers and writers.
#include "MocketReader.h"
#include "MocketWriter.h"
#include "StreamServerMocket.h"
#include "harness.h"

namespace {

const uint32 AN_HOUR = 3600000;

struct Streams {
    Streams() : client(new StreamMocket) {
        StreamServerMocket listener;
        CHECK_EQ(client->connect(LOOPBACK, listener.listen(0, LOOPBACK)), 0);
        server.reset(listener.accept());
    }
    std::unique_ptr<StreamMocket> client, server;
};

std::string readToEnd(StreamMocket &stream) {
    std::string all;
    char buffer[777];
    for (int count; (count = stream.receive(buffer, sizeof buffer)) != -1;) {
        CHECK(count > 0);
        all.append(buffer, count);
    }
    return all;
}

}  // namespace

TEST(a_stream_is_connected_and_keeps_what_was_not_read) {
    Streams streams;
    CHECK(streams.client->isConnected() && streams.server->isConnected());
    CHECK_EQ(streams.client->getDataBufferingTime(), StreamMocket::DEFAULT_DATA_BUFFERING_TIME);
    char text[8] = "";
    CHECK_EQ(streams.server->receive(text, 4, 10), 0);
    CHECK_EQ(streams.client->send("abcdef", 6), 0);
    CHECK_EQ(streams.server->receive(text, 4), 4);
    CHECK_EQ(streams.server->getBytesAvailable(), 2);
    CHECK_EQ(streams.server->receive(text + 4, 3), 2);
    CHECK_EQ(text, "abcdef");
}

TEST(small_writes_are_held_until_a_flush_and_leave_as_one_message) {
    Streams streams;
    streams.client->setDataBufferingTime(AN_HOUR);
    CHECK_EQ(streams.client->send("ab", 2), 0);
    CHECK_EQ(streams.client->send("cd", 2), 0);
    CHECK_EQ(streams.server->getNextMessageSize(200), 0);
    CHECK_EQ(streams.client->flush(), 0);
    CHECK_EQ(receiveText(*streams.server), "abcd");

    streams.client->setDataBufferingTime(0);
    CHECK_EQ(streams.client->send("e", 1), 0);
    CHECK_EQ(streams.client->send("f", 1), 0);
    CHECK_EQ(receiveText(*streams.server), "e");
}

TEST(a_streams_messages_fit_an_old_peers_buffer) {
    Streams streams;
    const std::string data = pattern(20000);
    CHECK_EQ(streams.client->send(data.data(), data.size()), 0);
    std::string received;
    while (received.size() < data.size()) {
        CHECK(streams.server->getNextMessageSize() <= streams.client->getMTU());
        received += receiveText(*streams.server);
    }
    CHECK_EQ(received, data);
}

TEST(writes_of_every_size_survive_loss_and_the_destructor) {
    Streams streams;
    streams.client->setOption("SimulatedLoss", "5");
    streams.client->setDataBufferingTime(AN_HOUR);
    const std::string data = pattern(300001);
    auto received = inBackground([&] { return readToEnd(*streams.server); });
    for (size_t done = 0, size = 1; done < data.size(); done += size) {
        size = std::min(size * 3 % 9001, data.size() - done);
        CHECK_EQ(streams.client->send(&data[done], size), 0);
    }
    streams.client.reset();
    CHECK_EQ(received.get(), data);
}

TEST(close_sends_held_bytes_even_when_the_queue_is_full) {
    Streams streams;
    streams.client->setDataBufferingTime(AN_HOUR);
    mute(*streams.server);
    const std::string data = pattern(4 << 20);
    CHECK_EQ(streams.client->send(data.data(), 10), 0);
    size_t written = 10;
    for (int64_t count; (count = mocket_stream_write(streams.client->handle(), &data[written], 1001,
                                                     100)) != MOCKET_ERROR_TIMED_OUT;) {
        CHECK(count > 0);
        written += count;
    }
    CHECK_EQ(streams.client->close(), 0);
    CHECK_EQ(streams.client->send("x", 1), -1);
    mute(*streams.server, false);
    CHECK_EQ(readToEnd(*streams.server), data.substr(0, written));
}

TEST(a_write_that_a_suspension_stops_takes_all_or_nothing) {
    Streams streams;
    const std::string data = pattern(4 << 20);
    auto writing = inBackground([&] {
        AWAIT(streams.client->send(data.data(), data.size()) == 0);
        streams.client->close();
    });
    CHECK(streams.server->getNextMessageSize() > 0);
    CHECK_EQ(streams.server->suspend(0, 60000), 0);
    std::string state(mocket_saved_state(streams.server->handle(), nullptr, 0), 0);
    mocket_saved_state(streams.server->handle(), &state[0], state.size());
    pauseFor(100);
    StreamMocket moved;
    CHECK_EQ(mocket_resume(moved.handle(), state.data(), state.size(), 60000), MOCKET_OK);
    const std::string received = readToEnd(moved);
    CHECK_EQ(received.size(), data.size());
    CHECK(received == data);
}

TEST(a_flush_waits_for_held_bytes_and_an_abort_reports_them) {
    Streams streams;
    streams.client->setDataBufferingTime(AN_HOUR);
    streams.client->send("abc", 3);
    CHECK_EQ(mocket_flush(streams.client->handle(), -1), MOCKET_OK);
    CHECK_EQ(streams.server->getBytesAvailable(), 3);

    streams.client->send("de", 2);
    streams.client->applicationAbort();
    streams.server->applicationAbort();
    mocket_backlog_t undelivered;
    CHECK_EQ(mocket_wait_closed(streams.client->handle(), -1, &undelivered), MOCKET_OK);
    CHECK_EQ(undelivered.bytes, 2);
    CHECK_EQ(streams.client->flush(), -1);
}

TEST(writes_from_two_threads_do_not_interleave) {
    Streams streams;
    const size_t size = 300000;
    auto received = inBackground([&] { return readToEnd(*streams.server); });
    auto other = inBackground([&] { streams.client->send(std::string(size, 'a').data(), size); });
    streams.client->send(std::string(size, 'b').data(), size);
    other.get();
    streams.client->close();
    const std::string all = received.get();
    CHECK_EQ(all.size(), 2 * size);
    CHECK_EQ(all.find_first_not_of(all[0]), size);
}

TEST(a_reader_and_a_writer_work_through_their_base_classes) {
    Streams streams;
    MocketWriter mocketWriter(streams.client.release(), true);
    MocketReader mocketReader(streams.server.get());
    NOMADSUtil::Writer &writer = mocketWriter;
    NOMADSUtil::Reader &reader = mocketReader;
    mocketReader.setReadTimeout(5);
    char text[8] = "";
    CHECK_EQ(reader.read(text, 1), 0);

    // The bytes are held back for many read time-outs.
    CHECK_EQ(writer.writeBytes("abcdefg", 7), 0);
    CHECK_EQ(reader.readBytes(text, 3), 0);
    CHECK_EQ(reader.getBytesAvailable(), 4);
    CHECK_EQ(mocketReader.readBytes(text + 3, sizeof(char[2])), 0);
    CHECK_EQ(writer.close(), 0);
    CHECK_EQ(mocketReader.readBytes(text + 5, 3), -1);
    CHECK_EQ(text, "abcdefg");
    CHECK_EQ(reader.getTotalBytesRead(), 7);
}

TEST(an_unconnected_stream_fails) {
    StreamMocket stream;
    StreamServerMocket listener;
    char byte;
    CHECK_EQ(stream.send("x", 1), -1);
    CHECK_EQ(stream.receive(&byte, 1), -1);
    CHECK_EQ(stream.getBytesAvailable(), 0);
    CHECK(!listener.accept());
    CHECK_EQ(listener.close(), -1);
}

TEST_ALONE(an_idle_stream_does_not_spin) {
    Streams streams;
    char byte;
    streams.client->send("x", 1);
    CHECK_EQ(streams.server->receive(&byte, 1), 1);
    const clock_t before = clock();
    pauseFor(500);
    // A spinning thread takes all the processor time it can get; heartbeats take next to none.
    CHECK(clock() - before < CLOCKS_PER_SEC / 20);
}
