/* A list of packets in the order of their times. */
#ifndef LINK_PACKETS_H
#define LINK_PACKETS_H

#include <stddef.h>

typedef struct Packet {
    struct Packet *previous, *next;
    double time;    /* in a queue, when it came; in flight, when it arrives */
    double airtime; /* at the rate of the moment when it was queued */
    size_t length;
    char bytes[];
} Packet;

typedef struct {
    Packet *first, *last;
    double bytes, airtime; /* of them all */
} Packets;

void packets_add(Packets *packets, const char *bytes, size_t length, double time, double airtime);

/* The time of the first, or INFINITY. */
double packets_next_time(const Packets *packets);

/* Removes the first, which the caller frees. */
Packet *packets_take(Packets *packets);

#endif
