/* Recordings of real links: files with a number of milliseconds on each line. They play in a loop. */
#ifndef LINK_TRACE_H
#define LINK_TRACE_H

#include <stddef.h>

typedef enum {
    TRACE_OF_TIMES,  /* Mahimahi's format: each line is a time at which 1500 bytes may pass */
    TRACE_OF_DELAYS, /* each line is the delay for the next 10 ms */
} TraceKind;

typedef struct {
    double *seconds;
    size_t count; /* 0 if there is no recording */
} Trace;

/* Exits with a message if the file is no such recording. */
Trace trace_read(const char *path, TraceKind kind);

/* The mean rate of a trace of times. */
double trace_rate(const Trace *trace);

/* When the last of `length` bytes passes, if the first is ready at `now`. `position` counts the
 * bytes of the recording that have been used or missed. */
double trace_pass(const Trace *trace, size_t *position, size_t length, double now);

/* What a trace of delays has at that time. */
double trace_delay(const Trace *trace, double now);

#endif
