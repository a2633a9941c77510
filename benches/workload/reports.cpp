// Cursor-on-Target position reports from 20 units, as fast as the transport takes them: plain for
// the first half of the time, and compressed for the second.
#include "work.h"

#include <cstdio>
#include <random>

namespace {

const int UNITS = 20;
const int POLL_MS = 100;
// Each half is counted from this long after its start.
const double SETTLING_SECONDS = 2;
const double OVERRUN_SECONDS = 5;
const int LONGEST_RUN_OF_LOSSES = 10000;

// Both ends make the same reports, so that the receiver can check them.
class Team {
public:
    Team() {
        for (Unit &unit : units) {
            unit = {{whole(1e9), whole(1e9)}, 47 + real(0.5), 11 + real(0.5), 900 + real(300), 20 + whole(80)};
        }
    }

    std::string report() {
        static const char *const groups[] = {"Cyan", "Green", "Orange", "Magenta"};
        const unsigned index = whole(UNITS);
        Unit &unit = units[index];
        millis += 1 + whole(200);
        unit.latitude += real(2e-4) - 1e-4;
        unit.longitude += real(2e-4) - 1e-4;
        unit.height += real(4) - 2;
        const double course = real(360), speed = real(9);
        const std::string time = clock(millis), stale = clock(millis + 120000);
        char text[1024];
        const int length = std::snprintf(
            text, sizeof text,
            "<?xml version=\"1.0\" encoding=\"UTF-8\" standalone=\"yes\"?><event version=\"2.0\" "
            "uid=\"ANDROID-%08x%08x\" type=\"a-f-G-U-C\" time=\"%s\" start=\"%s\" stale=\"%s\" how=\"m-g\">"
            "<point lat=\"%.7f\" lon=\"%.7f\" hae=\"%.1f\" ce=\"9.9\" le=\"9999999.0\"/><detail>"
            "<takv os=\"34\" version=\"5.1.0.12 (7a3c91e2).1712345678-CIV\" device=\"RUGGED HANDSET 7\" "
            "platform=\"ATAK-CIV\"/><contact endpoint=\"192.0.2.%u:4242:tcp\" callsign=\"RAVEN-%u\"/>"
            "<uid Droid=\"RAVEN-%u\"/><precisionlocation altsrc=\"GPS\" geopointsrc=\"GPS\"/>"
            "<__group role=\"Team Member\" name=\"%s\"/><status battery=\"%u\"/>"
            "<track course=\"%.2f\" speed=\"%.2f\"/></detail></event>",
            unit.uid[0], unit.uid[1], time.c_str(), time.c_str(), stale.c_str(), unit.latitude, unit.longitude,
            unit.height, index, index, index, groups[index % 4], unit.battery, course, speed);
        return std::string(text, length);
    }

private:
    struct Unit {
        unsigned uid[2];
        double latitude, longitude, height;
        unsigned battery;
    };

    double real(double limit) { return limit * random() / random.max(); }
    unsigned whole(unsigned limit) { return random() % limit; }

    static std::string clock(unsigned millis) {
        char text[64];
        std::snprintf(text, sizeof text, "2026-05-04T%02u:%02u:%02u.%03uZ", millis / 3600000, millis / 60000 % 60,
                      millis / 1000 % 60, millis % 1000);
        return text;
    }

    std::mt19937 random;
    Unit units[UNITS];
    unsigned millis = 36000000;
};

}  // namespace

void run_reports_server(Channel &channel, const Work &work) {
    Team team;
    std::vector<char> message(work.size);
    const double start = now(), half = work.seconds / 2;
    double counts[2] = {0, 0}, bytes = 0;
    for (;;) {
        const int length = channel.receive(message.data(), message.size(), POLL_MS);
        const double time = now() - start;
        if (time >= work.seconds) break;
        require(length != Channel::CLOSED, "the connection closed early");
        if (length == Channel::TIMED_OUT) continue;
        int may_be_lost = work.kind == Kind::Reports ? 0 : LONGEST_RUN_OF_LOSSES;
        while (team.report() != std::string(message.data(), length)) {
            require(may_be_lost-- > 0, "a report is missing or was altered");
        }
        bytes += length;
        const bool is_compressed = time >= half;
        counts[is_compressed] += time - is_compressed * half >= SETTLING_SECONDS;
    }
    require(counts[0] > 0, "no plain report arrived");
    Report report;
    report.add("bytes", bytes);
    report.add("plain_s", counts[0] / (half - SETTLING_SECONDS));
    report.add("compressed_s", counts[1] / (half - SETTLING_SECONDS));
    report.add("gain", counts[1] / counts[0]);
    report.print();
}

void run_reports_client(Channel &channel, const Work &work) {
    Team team;
    const double start = now();
    const auto send_until = [&](double seconds) {
        while (now() < start + seconds) {
            const std::string report = team.report();
            if (work.kind == Kind::Reports) {
                channel.send(report.data(), report.size());
            } else {
                channel.send_unreliable(report.data(), report.size());
            }
        }
    };
    send_until(work.seconds / 2);
    channel.start_compressing();
    send_until(work.seconds + OVERRUN_SECONDS);
}
