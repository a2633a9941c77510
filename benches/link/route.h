/* What changes with time alone: outages and delay. Every transport meets the same, for one seed. */
#ifndef LINK_ROUTE_H
#define LINK_ROUTE_H

#include "options.h"

/* The first moment from `now` on at which the link is up. */
double route_up_at(const Options *options, double now);

/* The one-way delay of a packet that leaves at `now`, without jitter. */
double route_delay(const Options *options, double now);

#endif
