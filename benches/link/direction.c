#define _GNU_SOURCE
#include "direction.h"

#include "host.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const double SMALLEST_QUEUE_BYTES = 4 * 1500;

struct Packet {
    Packet *previous, *next;
    double arrival;
    size_t length;
    char bytes[];
};

static double rate_at(const Direction *direction, double now) {
    const Options *options = direction->options;
    if (direction->fixed_rate > 0) return direction->fixed_rate;
    return options->fade_rate > 0 && now >= options->fade_at ? options->fade_rate : options->rate;
}

/* Returns false if the queue is full; else sets the time at which the packet's last bit leaves. */
static bool pass_bottleneck(Direction *direction, size_t length, double now, double *departure) {
    double rate = rate_at(direction, now);
    *departure = now;
    if (rate == 0) return true;
    double backlog = fmax(*direction->busy_until - now, 0);
    if (backlog > fmax(direction->options->queue, SMALLEST_QUEUE_BYTES / rate)) return false;
    *departure = *direction->busy_until = now + backlog + (double)length / rate;
    return true;
}

/* Two states, so that the long-run share of losses is `loss` and their runs average `burst` packets. */
static bool draw_loss(Direction *direction) {
    double loss = direction->options->loss, burst = direction->options->burst;
    if (burst <= 1 || loss >= 1) return drand48() < loss;
    direction->in_burst = direction->in_burst ? drand48() >= 1 / burst : drand48() < loss / (burst * (1 - loss));
    return direction->in_burst;
}

static bool is_lost(Direction *direction, size_t length, double departure) {
    const Options *options = direction->options;
    bool in_outage = departure >= options->outage_at && departure < options->outage_at + options->outage_for;
    bool too_large = options->black_hole > 0 && (double)length > options->black_hole;
    return in_outage || too_large || draw_loss(direction);
}

/* Searches from the back, where a packet belongs unless jitter reorders it. */
static void put_in_flight(Direction *direction, const char *bytes, size_t length, double arrival) {
    Packet *before = direction->last;
    while (before && before->arrival > arrival) before = before->previous;
    Packet *after = before ? before->next : direction->first;

    Packet *packet = malloc(sizeof *packet + length);
    if (!packet) fail("malloc");
    *packet = (Packet){.previous = before, .next = after, .arrival = arrival, .length = length};
    memcpy(packet->bytes, bytes, length);
    *(before ? &before->next : &direction->first) = packet;
    *(after ? &after->previous : &direction->last) = packet;
}

void direction_send(Direction *direction, const char *bytes, size_t length, double now) {
    const Options *options = direction->options;
    double departure;
    direction->packets++;
    direction->bytes += length;
    if (!pass_bottleneck(direction, length, now, &departure)) {
        direction->overflowed++;
    } else if (is_lost(direction, length, departure)) {
        direction->lost++;
    } else {
        for (int copies = drand48() < options->duplicate ? 2 : 1; copies > 0; copies--)
            put_in_flight(direction, bytes, length, departure + options->delay + options->jitter * drand48());
    }
}

double direction_deliver(Direction *direction, int tun, double now) {
    while (direction->first && direction->first->arrival <= now) {
        Packet *packet = direction->first;
        direction->first = packet->next;
        *(packet->next ? &packet->next->previous : &direction->last) = NULL;
        if (write(tun, packet->bytes, packet->length) < 0) direction->lost++;
        free(packet);
    }
    return direction->first ? direction->first->arrival : INFINITY;
}
