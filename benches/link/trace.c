#define _GNU_SOURCE
#include "trace.h"

#include "host.h"
#include "options.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BYTES_PER_LINE = 1500, DELAYS_PER_SECOND = 100 };

static _Noreturn void reject(const char *path, size_t line, const char *problem) {
    fprintf(stderr, "link: %s:%zu: %s\n", path, line, problem);
    exit(EXIT_LINK_FAILED);
}

static double duration(const Trace *trace) { return trace->count ? trace->seconds[trace->count - 1] : 0; }

Trace trace_read(const char *path, TraceKind kind) {
    FILE *file = fopen(path, "r");
    if (!file) fail(path);
    Trace trace = {0};
    size_t capacity = 0, number = 0;
    for (char line[80], *end; fgets(line, sizeof line, file);) {
        number++;
        double seconds = strtod(line, &end) / 1000;
        if (end[strspn(end, " \t\r\n")] || !isfinite(seconds) || seconds < 0)
            reject(path, number, "expected a number of milliseconds");
        if (end == line) continue;
        if (kind == TRACE_OF_TIMES && seconds < duration(&trace)) reject(path, number, "the time goes backwards");
        if (trace.count == capacity) {
            capacity = 2 * capacity + 1024;
            if (!(trace.seconds = reallocarray(trace.seconds, capacity, sizeof seconds))) fail(path);
        }
        trace.seconds[trace.count++] = seconds;
    }
    if (ferror(file)) fail(path);
    if (kind == TRACE_OF_TIMES ? duration(&trace) == 0 : trace.count == 0)
        reject(path, number, "the recording has no length");
    fclose(file);
    return trace;
}

double trace_rate(const Trace *trace) { return (double)(trace->count * BYTES_PER_LINE) / duration(trace); }

static double time_of_byte(const Trace *trace, size_t position) {
    size_t line = position / BYTES_PER_LINE;
    return (double)(line / trace->count) * duration(trace) + trace->seconds[line % trace->count];
}

double trace_pass(const Trace *trace, size_t *position, size_t length, double now) {
    while (time_of_byte(trace, *position) < now) *position += BYTES_PER_LINE - *position % BYTES_PER_LINE;
    *position += length;
    return time_of_byte(trace, *position - 1);
}

double trace_delay(const Trace *trace, double now) {
    return trace->count ? trace->seconds[(size_t)(now * DELAYS_PER_SECOND) % trace->count] : 0;
}
