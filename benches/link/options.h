/* What the link does to packets. Rates are in bytes a second, times in seconds, shares from 0 to 1.
 * A feature whose numbers are 0 is off. */
#ifndef LINK_OPTIONS_H
#define LINK_OPTIONS_H

#include "trace.h"

#include <stdbool.h>

/* Exit statuses of the emulator itself, as timeout(1) has them. */
enum { EXIT_TIMED_OUT = 124, EXIT_LINK_FAILED = 125 };

enum { MOST_LINKS = 2 };

/* These hold for all links, wherever they stand on the command line. */
typedef struct {
    double stall_running, stall_stopped;
    double seed, timeout;
    bool until_client;
    const char *server_command, *client_command;
    int link_count;
} RunOptions;

typedef struct {
    const RunOptions *run;
    int index;

    double rate, back_rate, fade_at, fade_rate, per_packet;
    Trace trace, back_trace;
    double frame, slot;
    bool half_duplex;
    double turnaround, longest_turn;

    double queue, queue_bytes, policer_rate, policer_burst;

    double delay, jitter, creep_step, creep_period;
    Trace delay_trace;

    double loss, burst, bit_errors, duplicate, black_hole;
    bool retries;

    double outage_at, outage_for, flap_up, flap_down;
    double handover_period, handover_gap, handover_spread;
    bool hold;
} Options;

/* Gives the options of each link, or exits with a message if the command line is wrong. */
const Options *parse_options(int argc, char **argv);

#endif
