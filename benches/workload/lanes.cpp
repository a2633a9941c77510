// Small requests, each on a new lane, beside a bulk lane and a lane that nobody reads. All have the
// same priority.
#include "work.h"

#include <atomic>
#include <thread>

namespace {

const size_t REQUEST_SIZE = 64;
const double REQUEST_INTERVAL = 0.2;
const int TIMEOUT_MS = 30000;
// The first request finds both queues full.
const double WARM_UP_SECONDS = 2;

void send_for_ever(std::unique_ptr<Channel> lane, size_t size) {
    std::vector<char> message(size);
    for (Stamp stamp = {0, 0, false};; stamp.index++) {
        stamp.write_to(message);
        lane->send(message.data(), message.size());
    }
}

void read_for_ever(std::unique_ptr<Channel> lane, size_t size, std::atomic<uint32_t> *count) {
    std::vector<char> message(size);
    for (;; ++*count) {
        int length = lane->receive(message.data(), message.size(), TIMEOUT_MS);
        require(length > 0, "the bulk lane stopped");
        require(Stamp::read_from(message, length).index == *count, "a message is missing or out of order");
    }
}

void answer(std::unique_ptr<Channel> lane) {
    char request[REQUEST_SIZE];
    int length = lane->receive(request, sizeof request, TIMEOUT_MS);
    require(length > 0, "a lane came without its request");
    lane->send(request, length);
}

void accept_for_ever(Channel *connection, size_t size, std::atomic<uint32_t> *count) {
    std::unique_ptr<Channel> unread;
    for (std::string label;;) {
        std::unique_ptr<Channel> lane = connection->accept_lane(label);
        if (label == "bulk") std::thread(read_for_ever, std::move(lane), size, count).detach();
        if (label == "unread") unread = std::move(lane);
        if (label.empty()) std::thread(answer, std::move(lane)).detach();
    }
}

}  // namespace

void run_lanes_server(Channel &channel, const Work &work) {
    static std::atomic<uint32_t> count(0);
    std::thread(accept_for_ever, &channel, work.size, &count).detach();
    // Outlasts the client's last request.
    const double seconds = WARM_UP_SECONDS + work.seconds + 3;
    sleep_until(now() + seconds);
    Report report;
    const double bytes = static_cast<double>(count) * work.size;
    report.add("bytes", bytes);
    report.add("kbit_s", bytes * 8e-3 / seconds);
    report.print();
}

void run_lanes_client(Channel &channel, const Work &work) {
    for (const char *label : {"bulk", "unread"}) std::thread(send_for_ever, channel.open_lane(label), work.size).detach();
    sleep_until(now() + WARM_UP_SECONDS);
    std::vector<char> message(REQUEST_SIZE);
    std::vector<double> round_trips;
    const double end = now() + work.seconds;
    for (Stamp stamp = {now(), 0, false}; stamp.due < end; stamp.index++, stamp.due = now()) {
        std::unique_ptr<Channel> lane = channel.open_lane("");
        stamp.write_to(message);
        lane->send(message.data(), message.size());
        int length = lane->receive(message.data(), message.size(), TIMEOUT_MS);
        round_trips.push_back(now() - stamp.due);
        require(length > 0 && Stamp::read_from(message, length).index == stamp.index, "no answer");
        lane.reset();
        sleep_until(stamp.due + REQUEST_INTERVAL);
    }
    Report report;
    report.add_percentiles(round_trips);
    report.print();
    // The emulator ends this process with the server.
    sleep_until(now() + TIMEOUT_MS / 1000);
}
