/* One direction of the link: a policer, a drop-tail queue, a bottleneck, then loss and delay.
 * Times are seconds since the client started. */
#ifndef LINK_DIRECTION_H
#define LINK_DIRECTION_H

#include "options.h"
#include "packets.h"

typedef struct {
    const Options *options;
    const Trace *trace; /* if it has lines, it is the bottleneck */
    double fixed_rate;  /* if not 0, overrides the options' rate and fade */
    double slot_start;  /* within a TDMA frame */

    Packets queue, in_flight;
    size_t trace_position;
    double bucket_full_at; /* when the policer will have all its tokens again */
    double latest_arrival;
    bool in_burst;
    unsigned long packets, bytes, lost, overflowed;
} Direction;

/* Queues or drops a packet from the sending host. `other_backlog` is the airtime ahead of it that
 * is not in this queue. */
void direction_enqueue(Direction *direction, const char *bytes, size_t length, double other_backlog, double now);

/* Sends the first packet of the queue, and returns when the bottleneck is free again. */
double direction_transmit(Direction *direction, double now);

#endif
