/* One direction of the link: a drop-tail queue, a bottleneck, then loss and delay.
 * Times are seconds since the client started. */
#ifndef LINK_DIRECTION_H
#define LINK_DIRECTION_H

#include "options.h"

#include <stddef.h>

typedef struct Packet Packet;

typedef struct {
    const Options *options;
    double fixed_rate;  /* if not 0, overrides the options' rate and fade */
    double *busy_until; /* the bottleneck; both directions of a half-duplex link share one */
    bool in_burst;
    Packet *first, *last; /* in flight, by time of arrival */
    unsigned long packets, bytes, lost, overflowed;
} Direction;

/* Takes a packet from the sending host. */
void direction_send(Direction *direction, const char *bytes, size_t length, double now);

/* Writes the packets that have arrived to `tun`. Returns the time of the next arrival, or INFINITY. */
double direction_deliver(Direction *direction, int tun, double now);

#endif
