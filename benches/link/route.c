#define _GNU_SOURCE
#include "route.h"

#include <math.h>
#include <stdlib.h>

/* So that rounding never leaves the end of an outage inside it. */
static const double MARGIN = 1e-9;

/* For a link that is down for the last `down` seconds of each period. */
static double periodic_up_at(double period, double down, double now) {
    if (down == 0) return now;
    double left = period - fmod(now, period);
    return left <= down ? now + left + MARGIN : now;
}

double route_up_at(const Options *options, double now) {
    double up = now, outage_end = options->outage_at + options->outage_for;
    if (now >= options->outage_at && now < outage_end) up = outage_end;
    up = fmax(up, periodic_up_at(options->flap_up + options->flap_down, options->flap_down, now));
    return fmax(up, periodic_up_at(options->handover_period, options->handover_gap, now));
}

/* Drawn ahead and apart from the losses, so that the traffic has no say in it. */
static double handover_share(const Options *options, double now) {
    enum { ROUTES = 4096 };
    static double shares[ROUTES];
    static bool is_drawn;
    if (!is_drawn) {
        srandom((unsigned)fmod(options->run->seed, 0x1p31));
        for (int route = 0; route < ROUTES; route++) shares[route] = (double)random() / RAND_MAX;
        is_drawn = true;
    }
    int first = options->index * ROUTES / MOST_LINKS;
    return shares[(int)fmod(first + now / options->handover_period, ROUTES)];
}

double route_delay(const Options *options, double now) {
    double delay = options->delay + trace_delay(&options->delay_trace, now);
    if (options->creep_step > 0) delay += options->creep_step * floor(now / options->creep_period);
    if (options->handover_spread > 0) delay += options->handover_spread * handover_share(options, now);
    return delay;
}
