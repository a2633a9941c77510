#include "options.h"

#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static const char USAGE[] =
    "usage: link [OPTION...] 'SERVER COMMAND' 'CLIENT COMMAND'\n"
    "The server is 10.77.0.2, the client 10.77.0.1. Options hold for each direction.\n"
    "  --rate KBIT       bottleneck rate, counting IP headers (default: unlimited)\n"
    "  --fade AT:KBIT    the rate becomes KBIT at second AT\n"
    "  --back-rate KBIT  another rate from server to client\n"
    "  --half-duplex     both directions share the bottleneck, as on one radio channel\n"
    "  --queue MS        drop-tail queue before the bottleneck (default 200, at least 4 packets)\n"
    "  --delay MS        one-way delay\n"
    "  --jitter MS       uniform extra delay; reorders packets\n"
    "  --loss PERCENT    random loss, after the bottleneck\n"
    "  --burst N         mean length of a run of losses (default 1: independent)\n"
    "  --duplicate PERCENT  packets delivered twice\n"
    "  --black-hole N    silently drop IP packets over N bytes\n"
    "  --outage AT:FOR   drop everything from second AT, for FOR seconds\n"
    "  --seed N          of the random numbers (default 1)\n"
    "  --timeout S       give up after S seconds (default 120)\n"
    "  --until-client    end when the client does, not the server\n";

static const double KBIT = 125, MILLISECOND = 1e-3, PERCENT = 1e-2;

static const struct option NAMES[] = {
    {"rate", required_argument, NULL, 'r'},
    {"fade", required_argument, NULL, 'f'},
    {"back-rate", required_argument, NULL, 'k'},
    {"half-duplex", no_argument, NULL, 'x'},
    {"queue", required_argument, NULL, 'q'},
    {"delay", required_argument, NULL, 'd'},
    {"jitter", required_argument, NULL, 'j'},
    {"loss", required_argument, NULL, 'l'},
    {"burst", required_argument, NULL, 'b'},
    {"duplicate", required_argument, NULL, 'u'},
    {"black-hole", required_argument, NULL, 'm'},
    {"outage", required_argument, NULL, 'o'},
    {"seed", required_argument, NULL, 's'},
    {"timeout", required_argument, NULL, 't'},
    {"until-client", no_argument, NULL, 'c'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static _Noreturn void reject(const char *name, const char *expected) {
    fprintf(stderr, "link: --%s needs %s, not '%s'\n", name, expected, optarg);
    exit(EXIT_LINK_FAILED);
}

static _Noreturn void reject_usage(void) {
    fputs(USAGE, stderr);
    exit(EXIT_LINK_FAILED);
}

static bool is_quantity(double value) { return isfinite(value) && value >= 0; }

static double number(const char *name) {
    double value;
    char excess;
    if (sscanf(optarg, "%lf%c", &value, &excess) != 1 || !is_quantity(value)) reject(name, "a number, 0 or more");
    return value;
}

static double share(const char *name) {
    double percent = number(name);
    if (percent > 100) reject(name, "a percentage from 0 to 100");
    return percent * PERCENT;
}

static void pair(const char *name, double *first, double *second) {
    char excess;
    if (sscanf(optarg, "%lf:%lf%c", first, second, &excess) != 2 || !is_quantity(*first) || !is_quantity(*second))
        reject(name, "two numbers joined by a colon");
}

Options parse_options(int argc, char **argv) {
    Options options = {.queue = 0.2, .burst = 1, .seed = 1, .timeout = 120};
    int code, index = 0;
    while ((code = getopt_long(argc, argv, "", NAMES, &index)) != -1) {
        const char *name = NAMES[index].name;
        switch (code) {
        case 'r': options.rate = number(name) * KBIT; break;
        case 'f': pair(name, &options.fade_at, &options.fade_rate); options.fade_rate *= KBIT; break;
        case 'k': options.back_rate = number(name) * KBIT; break;
        case 'x': options.half_duplex = true; break;
        case 'q': options.queue = number(name) * MILLISECOND; break;
        case 'd': options.delay = number(name) * MILLISECOND; break;
        case 'j': options.jitter = number(name) * MILLISECOND; break;
        case 'l': options.loss = share(name); break;
        case 'b': options.burst = number(name); break;
        case 'u': options.duplicate = share(name); break;
        case 'm': options.black_hole = number(name); break;
        case 'o': pair(name, &options.outage_at, &options.outage_for); break;
        case 's': options.seed = number(name); break;
        case 't': options.timeout = number(name); break;
        case 'c': options.until_client = true; break;
        case 'h': fputs(USAGE, stdout); exit(EXIT_SUCCESS);
        default: reject_usage();
        }
    }
    if (argc - optind != 2) reject_usage();
    options.server_command = argv[optind];
    options.client_command = argv[optind + 1];
    return options;
}
