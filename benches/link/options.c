#include "options.h"

#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char USAGE[] =
    "usage: link [OPTION...] [--and OPTION...] 'SERVER COMMAND' 'CLIENT COMMAND'\n"
    "On link0 the server is 10.77.0.2 and the client 10.77.0.1; on link1 they are 10.78.0.2 and 10.78.0.1.\n"
    "A link's options hold for each direction.\n"
    "A packet meets the policer, the queue, the bottleneck, loss and delay, in that order.\n";

/* From the command line's units to ours. */
#define KBIT 125.0
#define MS 1e-3
#define PERCENT 1e-2

enum { MOST_NUMBERS = 3 };

typedef struct {
    double *field, unit;
} Number;

/* An option is a switch, a file, or numbers joined by colons. */
typedef struct {
    const char *name, *argument, *help;
    Number numbers[MOST_NUMBERS];
    bool *flag;
    Trace *trace;
    TraceKind trace_kind;
} Option;

static RunOptions run = {.seed = 1, .timeout = 120};
static Options links[MOST_LINKS];
/* The link that is being described. */
static Options o;
static bool is_link_complete;

static const Option OPTIONS[] = {
    {"rate", "KBIT", "the bottleneck's rate, counting IP headers (default: unlimited)", .numbers = {{&o.rate, KBIT}}},
    {"back-rate", "KBIT", "another rate from server to client", .numbers = {{&o.back_rate, KBIT}}},
    {"fade", "AT_S:KBIT", "the rate changes at that time", .numbers = {{&o.fade_at, 1}, {&o.fade_rate, KBIT}}},
    {"trace", "FILE", "a recorded bottleneck from client to server: the times in ms at which 1500 bytes may pass",
     .trace = &o.trace, .trace_kind = TRACE_OF_TIMES},
    {"back-trace", "FILE", "the same from server to client", .trace = &o.back_trace, .trace_kind = TRACE_OF_TIMES},
    {"per-packet", "MS", "airtime of each packet besides its bytes", .numbers = {{&o.per_packet, MS}}},
    {"slots", "FRAME_MS:SLOT_MS", "TDMA: the client's slot opens each frame, and the server's half a frame later",
     .numbers = {{&o.frame, MS}, {&o.slot, MS}}},
    {"half-duplex", "", "both directions share the bottleneck and its queue", .flag = &o.half_duplex},
    {"turnaround", "MS:TURN_S", "two radios on one channel: a change of sender takes MS, and one yields after TURN_S",
     .numbers = {{&o.turnaround, MS}, {&o.longest_turn, 1}}},

    {"queue", "MS", "the drop-tail queue (default 200, at least 4 packets)", .numbers = {{&o.queue, MS}}},
    {"queue-bytes", "BYTES", "its size in bytes instead", .numbers = {{&o.queue_bytes, 1}}},
    {"policer", "KBIT:BYTES", "a token bucket that drops the excess",
     .numbers = {{&o.policer_rate, KBIT}, {&o.policer_burst, 1}}},

    {"delay", "MS", "one-way delay", .numbers = {{&o.delay, MS}}},
    {"jitter", "MS", "uniform extra delay; only this reorders packets", .numbers = {{&o.jitter, MS}}},
    {"creep", "MS:EVERY_S", "the delay grows in such steps", .numbers = {{&o.creep_step, MS}, {&o.creep_period, 1}}},
    {"delay-trace", "FILE", "recorded extra delay: a number of ms for each 10 ms", .trace = &o.delay_trace,
     .trace_kind = TRACE_OF_DELAYS},

    {"loss", "PERCENT", "random loss", .numbers = {{&o.loss, PERCENT}}},
    {"burst", "N", "the mean length of a run of losses (default 1: independent)", .numbers = {{&o.burst, 1}}},
    {"bit-errors", "SHARE", "of wrong bits, such as 1e-5; one loses its packet", .numbers = {{&o.bit_errors, 1}}},
    {"retries", "", "the link resends a lost packet up to 10 times, each for its airtime and a round trip",
     .flag = &o.retries},
    {"duplicate", "PERCENT", "of packets arrive twice", .numbers = {{&o.duplicate, PERCENT}}},
    {"black-hole", "BYTES", "larger IP packets vanish", .numbers = {{&o.black_hole, 1}}},

    {"outage", "AT_S:FOR_S", "nothing passes for a time", .numbers = {{&o.outage_at, 1}, {&o.outage_for, 1}}},
    {"flap", "UP_S:DOWN_S", "outages that repeat", .numbers = {{&o.flap_up, 1}, {&o.flap_down, 1}}},
    {"handover", "EVERY_S:GAP_MS:MS", "each route ends in an outage of GAP_MS, and adds a random delay of up to MS",
     .numbers = {{&o.handover_period, 1}, {&o.handover_gap, MS}, {&o.handover_spread, MS}}},
    {"hold", "", "packets wait in the queue during an outage", .flag = &o.hold},

    {"and", "", "the options that follow describe a second link; those below hold for both", .flag = &is_link_complete},
    {"stall", "RUN_MS:STOP_MS", "a busy host: the client runs and is stopped in turn, for random times with these means",
     .numbers = {{&run.stall_running, MS}, {&run.stall_stopped, MS}}},
    {"seed", "N", "of the random numbers (default 1)", .numbers = {{&run.seed, 1}}},
    {"timeout", "S", "when to give up (default 120)", .numbers = {{&run.timeout, 1}}},
    {"until-client", "", "end when the client does, not the server", .flag = &run.until_client},
};

enum { OPTION_COUNT = sizeof OPTIONS / sizeof *OPTIONS };

static _Noreturn void exit_with_usage(FILE *output, int status) {
    fputs(USAGE, output);
    for (const Option *option = OPTIONS; option < OPTIONS + OPTION_COUNT; option++) {
        int width = 26 - (int)strlen(option->name);
        fprintf(output, "  --%s %-*s %s\n", option->name, width, option->argument, option->help);
    }
    exit(status);
}

static bool read_numbers(const Option *option, const char *text) {
    for (int index = 0; index < MOST_NUMBERS && option->numbers[index].field; index++) {
        if (index > 0 && *text++ != ':') return false;
        char *end;
        double value = strtod(text, &end);
        if (end == text || !isfinite(value) || value < 0) return false;
        *option->numbers[index].field = value * option->numbers[index].unit;
        text = end;
    }
    return *text == '\0';
}

static void apply(const Option *option, const char *text) {
    if (option->flag) {
        *option->flag = true;
    } else if (option->trace) {
        *option->trace = trace_read(text, option->trace_kind);
    } else if (!read_numbers(option, text)) {
        fprintf(stderr, "link: --%s needs %s, in numbers of 0 or more, not '%s'\n", option->name, option->argument, text);
        exit(EXIT_LINK_FAILED);
    }
}

static void require(bool holds, const char *rule) {
    if (holds) return;
    fprintf(stderr, "link: %s\n", rule);
    exit(EXIT_LINK_FAILED);
}

static void check(void) {
    require(o.loss <= 1 && o.duplicate <= 1, "--loss and --duplicate are at most 100");
    require(o.bit_errors <= 1, "--bit-errors is at most 1");
    require(o.slot <= o.frame && (o.slot > 0) == (o.frame > 0), "--slots needs a slot that fits its frame");
    require(o.turnaround == 0 || o.longest_turn > 0, "--turnaround needs a turn above 0");
    require(o.creep_step == 0 || o.creep_period > 0, "--creep needs a period above 0");
    require(o.flap_down == 0 || o.flap_up > 0, "--flap needs some time up");
    require(o.handover_gap + o.handover_spread == 0 || o.handover_gap < o.handover_period,
            "--handover needs a gap that is shorter than its period");
    require(run.stall_stopped == 0 || run.stall_running > 0, "--stall needs some time to run");
}

static void begin_link(void) {
    require(run.link_count < MOST_LINKS, "there are at most two links");
    o = (Options){.run = &run, .index = run.link_count++, .queue = 0.2, .burst = 1};
    is_link_complete = false;
}

static void end_link(void) {
    check();
    links[o.index] = o;
}

const Options *parse_options(int argc, char **argv) {
    struct option names[OPTION_COUNT + 2] = {[OPTION_COUNT] = {"help", no_argument, NULL, 'h'}};
    /* getopt takes an ambiguous abbreviation for the first option, unless their codes differ. */
    enum { FIRST_CODE = 256 };
    for (int index = 0; index < OPTION_COUNT; index++) {
        int has_argument = OPTIONS[index].flag ? no_argument : required_argument;
        names[index] = (struct option){OPTIONS[index].name, has_argument, NULL, FIRST_CODE + index};
    }
    begin_link();
    for (int code; (code = getopt_long(argc, argv, "", names, NULL)) != -1;) {
        if (code == 'h') exit_with_usage(stdout, EXIT_SUCCESS);
        if (code < FIRST_CODE) exit_with_usage(stderr, EXIT_LINK_FAILED);
        apply(&OPTIONS[code - FIRST_CODE], optarg);
        if (is_link_complete) {
            end_link();
            begin_link();
        }
    }
    if (argc - optind != 2) exit_with_usage(stderr, EXIT_LINK_FAILED);
    end_link();
    run.server_command = argv[optind];
    run.client_command = argv[optind + 1];
    return links;
}
