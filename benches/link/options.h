/* What the link does to packets. Rates are in bytes a second, times in seconds, shares from 0 to 1.
 * A feature whose numbers are 0 is off. */
#ifndef LINK_OPTIONS_H
#define LINK_OPTIONS_H

#include "trace.h"

#include <stdbool.h>

/* Exit statuses of the emulator itself, as timeout(1) has them. */
enum { EXIT_TIMED_OUT = 124, EXIT_LINK_FAILED = 125 };

typedef struct {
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

    double stall_running, stall_stopped;
    double seed, timeout;
    bool until_client;
    const char *server_command, *client_command;
} Options;

/* Exits with a message if the command line is wrong. */
Options parse_options(int argc, char **argv);

#endif
