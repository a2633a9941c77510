// The sending end.
#include "work.h"

#include <thread>

namespace {

const size_t URGENT_SIZE = 64;
const double URGENT_INTERVAL = 0.2;
const int ECHO_TIMEOUT_MS = 30000;

// The server's clock starts later than ours, and the link must stay loaded until it stops.
const double OVERRUN_SECONDS = 5;

// The transport needs its process for retransmissions; the emulator ends it with the server.
const double LINGER_SECONDS = 120;

void time_round_trips(Channel &channel, const Work &work) {
    std::vector<char> message(work.size);
    std::vector<double> round_trips;
    const double end = now() + work.seconds;
    for (Stamp stamp = {now(), 0, false}; stamp.due < end; stamp.index++, stamp.due = now()) {
        stamp.write_to(message);
        channel.send(message.data(), message.size());
        int length = channel.receive(message.data(), message.size(), ECHO_TIMEOUT_MS);
        round_trips.push_back(now() - stamp.due);
        require(length == static_cast<int>(work.size), "no echo");
        require(Stamp::read_from(message, length).index == stamp.index, "the echo is of another message");
    }
    Report report;
    report.add_percentiles(round_trips);
    report.print();
}

void send_urgent_for_ever(Channel *channel, double start) {
    std::vector<char> message(URGENT_SIZE);
    for (uint32_t index = 0;; index++) {
        Stamp stamp = {start + index * URGENT_INTERVAL, index, true};
        sleep_until(stamp.due);
        stamp.write_to(message);
        channel->send_urgent(message.data(), message.size());
    }
}

void send_messages(Channel &channel, const Work &work) {
    std::vector<char> message(work.size);
    const double start = now(), end = start + work.seconds + OVERRUN_SECONDS;
    if (work.kind == Kind::Urgent) std::thread(send_urgent_for_ever, &channel, start).detach();
    for (uint32_t index = 0;; index++) {
        Stamp stamp = {work.per_second > 0 ? start + index / work.per_second : now(), index, false};
        if (work.kind == Kind::Stream ? index >= work.paced_count() : stamp.due >= end) break;
        if (work.per_second > 0) channel.wait_until(stamp.due);
        stamp.write_to(message);
        if (work.kind == Kind::Fresh) {
            channel.replace(message.data(), message.size());
        } else {
            channel.send(message.data(), message.size());
        }
    }
    channel.wait_until(now() + LINGER_SECONDS);
}

}  // namespace

void run_client(Channel &channel, const Work &work) {
    (work.kind == Kind::Echo ? time_round_trips : send_messages)(channel, work);
}
