#include "support.h"

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <thread>

double now() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

void sleep_until(double time) { std::this_thread::sleep_for(std::chrono::duration<double>(time - now())); }

double cpu_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

void finish() {
    std::fflush(stdout);
    std::_Exit(EXIT_SUCCESS);
}

void fail(const std::string &reason) {
    std::string text = reason;
    std::replace_if(text.begin(), text.end(), [](char c) { return c == '"' || c == '\\' || c < ' '; }, ' ');
    std::printf("{\"error\":\"%s\"}\n", text.c_str());
    std::fflush(stdout);
    std::_Exit(EXIT_FAILURE);
}

void Report::add(const char *name, double value) {
    char field[80];
    std::snprintf(field, sizeof field, "%s\"%s\":%.10g", fields.empty() ? "" : ",", name, value);
    fields += field;
}

void Report::add_percentiles(std::vector<double> seconds) {
    require(!seconds.empty(), "nothing arrived");
    std::sort(seconds.begin(), seconds.end());
    add("count", seconds.size());
    add("p50_ms", seconds[seconds.size() / 2] * 1e3);
    add("p99_ms", seconds[seconds.size() * 99 / 100] * 1e3);
    add("max_ms", seconds.back() * 1e3);
}

// The emulator may end the process before it exits by itself.
void Report::print() const {
    std::printf("{%s}\n", fields.c_str());
    std::fflush(stdout);
}
