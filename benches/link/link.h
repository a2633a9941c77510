/* Both directions of a link, and who may send when. It reads no clock and does no I/O. */
#ifndef LINK_LINK_H
#define LINK_LINK_H

#include "direction.h"

/* UP is from the client to the server. */
typedef enum { UP, DOWN } Way;

/* One for each direction, or one for both in half duplex. */
typedef struct {
    double free_at;
    double latest_airtime;
    Direction *sender; /* with --turnaround, the radio whose turn it is */
    double turn_began;
} Channel;

typedef struct {
    const Options *options;
    Direction directions[2];
    Channel channels[2];
} Link;

/* Also seeds the random numbers. */
Link link_create(const Options *options);

/* Takes a packet from a host. Here and below, `now` never goes back. */
void link_send(Link *link, Way way, const char *bytes, size_t length, double now);

/* Gives the next packet that has arrived, for the caller to free, or NULL. */
Packet *link_receive(Link *link, Way way, double now);

/* When to call link_receive again, or INFINITY. */
double link_next_event(const Link *link);

#endif
