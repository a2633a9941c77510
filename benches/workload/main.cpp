// The same work over any transport: link the files of this directory with one from transports/.
#include "work.h"

#include <cstdio>
#include <cstdlib>
#include <map>

namespace {

const char USAGE[] =
    "usage: workload server|client HOST PORT KIND SECONDS SIZE [PER_SECOND]\n"
    "Give both ends the same arguments, on one machine. The figures are one line of JSON.\n"
    "  bulk    send as fast as the transport takes it: goodput, longest gap between deliveries\n"
    "  stream  PER_SECOND reliable sequenced messages: their one-way latency\n"
    "  echo    one message at a time, there and back: round trips\n"
    "  urgent  bulk, plus 5 small messages a second at high priority: their latency\n"
    "  fresh   PER_SECOND updates that replace each other: mean age of the receiver's newest\n"
    "  lanes   a bulk lane, an unread one, and 5 requests a second on new lanes: their round trips\n"
    "  reports, unreliable-reports\n"
    "          position reports of up to SIZE bytes: how many times more arrive with compression\n"
    "  idle    SIZE connections that say nothing: the server's CPU, memory and threads\n";

double parse_number(const char *text, const std::string &name, double lowest, long highest) {
    char *end;
    double value = std::strtod(text, &end);
    if (*end != '\0' || !(value >= lowest && value <= highest)) {
        fail(name + " must be from " + std::to_string(static_cast<long>(lowest)) + " to " + std::to_string(highest));
    }
    return value;
}

Kind parse_kind(const std::string &name) {
    const std::map<std::string, Kind> kinds = {{"bulk", Kind::Bulk},     {"stream", Kind::Stream},
                                               {"echo", Kind::Echo},     {"urgent", Kind::Urgent},
                                               {"fresh", Kind::Fresh},   {"idle", Kind::Idle},
                                               {"lanes", Kind::Lanes},   {"reports", Kind::Reports},
                                               {"unreliable-reports", Kind::UnreliableReports}};
    if (kinds.count(name) == 0) fail("unknown KIND " + name);
    return kinds.at(name);
}

}  // namespace

int main(int argc, char **argv) {
    const std::string role = argc > 1 ? argv[1] : "";
    if (argc < 7 || argc > 8 || (role != "server" && role != "client")) {
        std::fputs(USAGE, stderr);
        return EXIT_FAILURE;
    }
    const Endpoint endpoint = {role == "server", argv[2], static_cast<uint16_t>(parse_number(argv[3], "PORT", 1, 65535))};
    Work work;
    work.kind = parse_kind(argv[4]);
    work.seconds = parse_number(argv[5], "SECONDS", 1, 3600);
    work.size = static_cast<size_t>(parse_number(argv[6], "SIZE", work.kind == Kind::Idle ? 1 : sizeof(Stamp) + 1, 1 << 30));
    work.per_second = argc > 7 ? parse_number(argv[7], "PER_SECOND", 1, 1000000) : 0;
    require(work.per_second > 0 || (work.kind != Kind::Stream && work.kind != Kind::Fresh), "this KIND needs PER_SECOND");

    if (work.kind == Kind::Idle) {
        run_idle(endpoint, work);
    } else {
        std::unique_ptr<Channel> channel = open_channel(endpoint);
        if (work.kind == Kind::Lanes) {
            (endpoint.is_server ? run_lanes_server : run_lanes_client)(*channel, work);
        } else if (work.kind == Kind::Reports || work.kind == Kind::UnreliableReports) {
            (endpoint.is_server ? run_reports_server : run_reports_client)(*channel, work);
        } else {
            (endpoint.is_server ? run_server : run_client)(*channel, work);
        }
        finish();
    }
}
