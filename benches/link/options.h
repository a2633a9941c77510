/* What the link does to packets. Rates are in bytes a second, times in seconds, shares from 0 to 1. */
#ifndef LINK_OPTIONS_H
#define LINK_OPTIONS_H

#include <stdbool.h>

/* Exit statuses of the emulator itself, as timeout(1) has them. */
enum { EXIT_TIMED_OUT = 124, EXIT_LINK_FAILED = 125 };

typedef struct {
    double rate, back_rate, fade_at, fade_rate, queue;
    double delay, jitter;
    double loss, burst, duplicate, black_hole, outage_at, outage_for;
    double seed, timeout;
    bool half_duplex, until_client;
    const char *server_command, *client_command;
} Options;

/* Exits with a message if the command line is wrong. */
Options parse_options(int argc, char **argv);

#endif
