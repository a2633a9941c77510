// The kinds of work, and the messages they exchange.
#ifndef WORKLOAD_WORK_H
#define WORKLOAD_WORK_H

#include "channel.h"

#include <cstring>
#include <vector>

enum class Kind { Bulk, Stream, Echo, Urgent, Fresh, Lanes, Reports, UnreliableReports, Idle };

struct Work {
    Kind kind;
    double seconds;
    size_t size;        // of a message; for Idle, the number of connections
    double per_second;  // 0: as fast as the transport takes them

    uint32_t paced_count() const { return static_cast<uint32_t>(seconds * per_second); }
};

// The start of every message. The rest is a byte that follows from the index.
struct Stamp {
    double due;  // when it should have been sent, so that a blocked sender counts as latency
    uint32_t index;
    uint32_t urgent;

    char filler() const { return static_cast<char>(index * 31 + 7); }

    void write_to(std::vector<char> &message) const {
        std::memset(message.data(), filler(), message.size());
        std::memcpy(message.data(), this, sizeof *this);
    }

    // Checks only both ends of the filler: reading it all would slow the fastest transports.
    static Stamp read_from(const std::vector<char> &message, size_t length) {
        Stamp stamp;
        require(length > sizeof stamp, "a message was cut short");
        std::memcpy(&stamp, message.data(), sizeof stamp);
        require(message[sizeof stamp] == stamp.filler() && message[length - 1] == stamp.filler(),
                "a message was altered");
        return stamp;
    }
};

void run_server(Channel &channel, const Work &work);
void run_client(Channel &channel, const Work &work);
void run_lanes_server(Channel &channel, const Work &work);
void run_lanes_client(Channel &channel, const Work &work);
void run_reports_server(Channel &channel, const Work &work);
void run_reports_client(Channel &channel, const Work &work);
void run_idle(const Endpoint &endpoint, const Work &work);

#endif
