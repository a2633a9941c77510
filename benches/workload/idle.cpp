// What it costs a server to hold connections that say nothing.
#include "work.h"

#include <cstdlib>
#include <fstream>

namespace {

const double SETTLE_SECONDS = 1, CLIENT_OVERRUN_SECONDS = 5;

double process_status(const std::string &key) {
    std::ifstream status("/proc/self/status");
    for (std::string line; std::getline(status, line);) {
        if (line.compare(0, key.size(), key) == 0) return std::atof(line.c_str() + key.size());
    }
    fail("no " + key + " in /proc/self/status");
}

}  // namespace

void run_idle(const Endpoint &endpoint, const Work &work) {
    const double kib_before = process_status("VmRSS:");
    std::vector<std::unique_ptr<Channel>> channels;
    channels.push_back(open_channel(endpoint));
    const double first_connected = now();
    while (channels.size() < work.size) channels.push_back(open_channel(endpoint));
    const double all_connected = now();

    sleep_until(all_connected + SETTLE_SECONDS);
    const double cpu_before = cpu_seconds();
    sleep_until(now() + work.seconds + (endpoint.is_server ? 0 : CLIENT_OVERRUN_SECONDS));
    if (endpoint.is_server) {
        Report report;
        if (work.size > 1) report.add("connects_s", (work.size - 1) / (all_connected - first_connected));
        report.add("cpu_percent", (cpu_seconds() - cpu_before) / work.seconds * 100);
        report.add("kib_each", (process_status("VmRSS:") - kib_before) / work.size);
        report.add("threads", process_status("Threads:"));
        report.print();
    }
    finish();
}
