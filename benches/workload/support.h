// The clock, and the one line of JSON in which a run ends.
#ifndef WORKLOAD_SUPPORT_H
#define WORKLOAD_SUPPORT_H

#include <string>
#include <vector>

// Seconds on the monotonic clock, which both ends share because they run on one machine.
double now();
void sleep_until(double time);

double cpu_seconds();

// These end the process without running destructors: closing a connection is not measured, and can take long.
[[noreturn]] void finish();
[[noreturn]] void fail(const std::string &reason);

inline void require(bool condition, const char *reason) {
    if (!condition) fail(reason);
}

class Report {
public:
    void add(const char *name, double value);
    void add_percentiles(std::vector<double> seconds);
    void print() const;

private:
    std::string fields;
};

#endif
