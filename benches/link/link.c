#define _GNU_SOURCE
#include "link.h"

#include "route.h"

#include <math.h>
#include <stdlib.h>

Link link_create(const Options *options) {
    srand48((long)fmod(options->run->seed, 0x1p31));
    return (Link){
        .options = options,
        .directions[UP] = {.options = options, .trace = &options->trace},
        .directions[DOWN] = {.options = options,
                             .trace = &options->back_trace,
                             .fixed_rate = options->back_rate,
                             .slot_start = options->frame / 2},
    };
}

static Way opposite(Way way) { return way == UP ? DOWN : UP; }

static bool is_shared(const Link *link) { return link->options->half_duplex || link->options->turnaround > 0; }

static Way channel_of(const Link *link, Way way) { return is_shared(link) ? UP : way; }

static double waiting_since(const Link *link, Way way) { return packets_next_time(&link->directions[way].queue); }

/* Of the directions that use `way`'s channel, the one whose packet has waited longest. */
static Way longest_waiting(const Link *link, Way way) {
    return is_shared(link) && waiting_since(link, opposite(way)) < waiting_since(link, way) ? opposite(way) : way;
}

static double next_start(const Link *link, Way way) {
    return fmax(link->channels[channel_of(link, way)].free_at, waiting_since(link, longest_waiting(link, way)));
}

/* A radio keeps the channel while it has packets, until its turn is over and the other has some. */
static Direction *next_sender(Link *link, Way way, double now) {
    const Channel *channel = &link->channels[channel_of(link, way)];
    if (!channel->sender || waiting_since(link, UP) > now || waiting_since(link, DOWN) > now)
        return &link->directions[longest_waiting(link, way)];
    Way present = channel->sender == &link->directions[UP] ? UP : DOWN;
    return &link->directions[now < channel->turn_began + link->options->longest_turn ? present : opposite(present)];
}

/* Works through all that `way`'s channel starts by `now`. */
static void run_channel(Link *link, Way way, double now) {
    const Options *options = link->options;
    Channel *channel = &link->channels[channel_of(link, way)];
    for (double start; (start = next_start(link, way)) <= now;) {
        Direction *sender = next_sender(link, way, start);
        if (options->hold && route_up_at(options, start) > start) {
            channel->free_at = route_up_at(options, start);
        } else if (options->turnaround > 0 && sender != channel->sender) {
            channel->sender = sender;
            channel->free_at = channel->turn_began = start + options->turnaround;
        } else {
            channel->latest_airtime = sender->queue.first->airtime;
            channel->free_at = direction_transmit(sender, start);
        }
    }
}

void link_send(Link *link, Way way, const char *bytes, size_t length, double now) {
    run_channel(link, way, now);
    /* What is left of the packet on the air. A wait for a slot or for the link takes no room. */
    const Channel *channel = &link->channels[channel_of(link, way)];
    double backlog = fmin(fmax(channel->free_at - now, 0), channel->latest_airtime);
    if (link->options->half_duplex && link->options->turnaround == 0)
        backlog += link->directions[opposite(way)].queue.airtime;
    direction_enqueue(&link->directions[way], bytes, length, backlog, now);
}

Packet *link_receive(Link *link, Way way, double now) {
    run_channel(link, way, now);
    Packets *in_flight = &link->directions[way].in_flight;
    return packets_next_time(in_flight) <= now ? packets_take(in_flight) : NULL;
}

/* Nothing arrives sooner than the fixed delay after it starts, so the channels can wait that long. */
double link_next_event(const Link *link) {
    double next = INFINITY;
    for (Way way = UP; way <= DOWN; way++) {
        next = fmin(next, next_start(link, way) + link->options->delay);
        next = fmin(next, packets_next_time(&link->directions[way].in_flight));
    }
    return next;
}
