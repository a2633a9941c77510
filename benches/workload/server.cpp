// The receiving end: checks every message and reports what arrived, and when.
#include "work.h"

#include <algorithm>

namespace {

const int POLL_MS = 100;

// The deliveries of one sequenced flow over time.
class Deliveries {
public:
    explicit Deliveries(double start) : last_arrival(start), newest_due(start) {}

    void add(const Stamp &stamp, double arrival) {
        advance(arrival);
        count++;
        next_index = stamp.index + 1;
        newest_due = stamp.due;
    }

    // Counts the silence since the last delivery.
    void advance(double time) {
        double gap = time - last_arrival;
        longest_gap = std::max(longest_gap, gap);
        age_integral += gap * (last_arrival + gap / 2 - newest_due);
        last_arrival = time;
    }

    uint32_t count = 0, next_index = 0;
    double longest_gap = 0;
    double age_integral = 0;  // of the newest message's age, over time

private:
    double last_arrival, newest_due;
};

void echo(Channel &channel, const Work &work) {
    std::vector<char> message(work.size);
    // Outlasts the client, which has the figures to print.
    for (double end = now() + work.seconds + 1; now() < end;) {
        int length = channel.receive(message.data(), message.size(), POLL_MS);
        if (length == Channel::CLOSED) return;
        if (length != Channel::TIMED_OUT) channel.send(message.data(), length);
    }
}

void measure(Channel &channel, const Work &work) {
    std::vector<char> message(work.size);
    std::vector<double> latencies;
    const double start = now(), end = start + work.seconds, cpu_at_start = cpu_seconds();
    Deliveries deliveries(start);

    // A stream waits for its last message, however late; the other kinds end on time.
    const bool is_stream = work.kind == Kind::Stream;
    while (!is_stream || deliveries.next_index < work.paced_count()) {
        int length = channel.receive(message.data(), message.size(), POLL_MS);
        double arrival = now();
        if (!is_stream && arrival > end) break;
        require(length != Channel::CLOSED, "the connection closed early");
        if (length == Channel::TIMED_OUT) continue;
        Stamp stamp = Stamp::read_from(message, length);
        if (stamp.urgent || is_stream) latencies.push_back(arrival - stamp.due);
        if (stamp.urgent) continue;
        require(static_cast<size_t>(length) == work.size, "a message has the wrong size");
        require(stamp.index >= deliveries.next_index, "a message came twice or out of order");
        require(stamp.index == deliveries.next_index || work.kind == Kind::Fresh, "a message is missing");
        deliveries.add(stamp, arrival);
    }

    Report report;
    const double bytes = static_cast<double>(deliveries.count) * work.size;
    report.add("bytes", bytes);
    if (!is_stream) deliveries.advance(end);
    if (work.kind == Kind::Fresh) report.add("mean_age_ms", deliveries.age_integral / work.seconds * 1e3);
    if (work.kind == Kind::Bulk || work.kind == Kind::Urgent) {
        report.add("kbit_s", bytes * 8e-3 / work.seconds);
        report.add("messages_s", deliveries.count / work.seconds);
        report.add("longest_gap_ms", deliveries.longest_gap * 1e3);
        report.add("server_cpu_s", cpu_seconds() - cpu_at_start);
    }
    if (is_stream || work.kind == Kind::Urgent) report.add_percentiles(latencies);
    report.print();
}

}  // namespace

void run_server(Channel &channel, const Work &work) { (work.kind == Kind::Echo ? echo : measure)(channel, work); }
