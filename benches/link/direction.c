#define _GNU_SOURCE
#include "direction.h"

#include "route.h"

#include <math.h>
#include <stdlib.h>

static const double SMALLEST_QUEUE_BYTES = 4 * 1500;
enum { MOST_RETRIES = 10 };

/* 0 is unlimited. */
static double rate_at(const Direction *direction, double now) {
    const Options *options = direction->options;
    if (direction->trace->count > 0) return trace_rate(direction->trace);
    if (direction->fixed_rate > 0) return direction->fixed_rate;
    return options->fade_rate > 0 && now >= options->fade_at ? options->fade_rate : options->rate;
}

static bool passes_policer(Direction *direction, size_t length, double now) {
    const Options *options = direction->options;
    if (options->policer_rate == 0) return true;
    double full_at = fmax(direction->bucket_full_at, now) + (double)length / options->policer_rate;
    if ((full_at - now) * options->policer_rate > options->policer_burst) return false;
    direction->bucket_full_at = full_at;
    return true;
}

static bool has_room(const Direction *direction, size_t length, double rate, double other_backlog) {
    const Options *options = direction->options;
    if (options->queue_bytes > 0) return direction->queue.bytes + (double)length <= options->queue_bytes;
    return rate == 0 || direction->queue.airtime + other_backlog <= fmax(options->queue, SMALLEST_QUEUE_BYTES / rate);
}

void direction_enqueue(Direction *direction, const char *bytes, size_t length, double other_backlog, double now) {
    double rate = rate_at(direction, now);
    direction->packets++;
    direction->bytes += length;
    if (passes_policer(direction, length, now) && has_room(direction, length, rate, other_backlog)) {
        double airtime = direction->options->per_packet + (rate > 0 ? (double)length / rate : 0);
        packets_add(&direction->queue, bytes, length, now, airtime);
    } else {
        direction->overflowed++;
    }
}

/* When `airtime` has been spent in this direction's TDMA slots. A packet may span several. */
static double pass_slots(const Direction *direction, double airtime, double now) {
    double frame = direction->options->frame, slot = direction->options->slot;
    double opened = direction->slot_start + frame * floor((now - direction->slot_start) / frame);
    double needed = fmin(now - opened, slot) + airtime;
    double whole_slots = fmax(ceil(needed / slot) - 1, 0);
    return fmax(opened + whole_slots * (frame - slot) + needed, now);
}

/* When the last bit leaves of a packet that starts at `now`. */
static double pass_bottleneck(Direction *direction, const Packet *packet, double now) {
    const Options *options = direction->options;
    if (direction->trace->count > 0)
        return trace_pass(direction->trace, &direction->trace_position, packet->length, now + options->per_packet);
    return options->frame > 0 ? pass_slots(direction, packet->airtime, now) : now + packet->airtime;
}

/* Two states, so that the long-run share of losses is `loss` and their runs average `burst` packets. */
static bool draw_loss(Direction *direction) {
    double loss = direction->options->loss, burst = direction->options->burst;
    if (burst <= 1 || loss >= 1) return drand48() < loss;
    direction->in_burst = direction->in_burst ? drand48() >= 1 / burst : drand48() < loss / (burst * (1 - loss));
    return direction->in_burst;
}

static bool draw_damage(Direction *direction, size_t length) {
    double bit_errors = direction->options->bit_errors;
    return draw_loss(direction) || (bit_errors > 0 && drand48() >= pow(1 - bit_errors, 8 * (double)length));
}

static bool has_no_way(const Options *options, size_t length, double departure) {
    bool in_outage = !options->hold && route_up_at(options, departure) > departure;
    return in_outage || (options->black_hole > 0 && (double)length > options->black_hole);
}

/* A packet never overtakes another, as a link that retries or changes its route keeps their order. */
static void put_in_flight(Direction *direction, const Packet *packet, double arrival) {
    const Options *options = direction->options;
    direction->latest_arrival = fmax(direction->latest_arrival, arrival);
    for (int copies = drand48() < options->duplicate ? 2 : 1; copies > 0; copies--) {
        double jittered = direction->latest_arrival + options->jitter * drand48();
        packets_add(&direction->in_flight, packet->bytes, packet->length, jittered, 0);
    }
}

double direction_transmit(Direction *direction, double now) {
    const Options *options = direction->options;
    Packet *packet = packets_take(&direction->queue);
    double departure = pass_bottleneck(direction, packet, now);
    bool is_lost = has_no_way(options, packet->length, departure);
    int retries = 0;
    if (!is_lost) {
        int allowed = options->retries ? MOST_RETRIES : 0;
        for (; (is_lost = draw_damage(direction, packet->length)) && retries < allowed; retries++)
            departure = pass_bottleneck(direction, packet, departure);
    }
    if (is_lost) {
        direction->lost++;
    } else {
        double delay = route_delay(options, departure);
        put_in_flight(direction, packet, departure + delay + retries * 2 * delay);
    }
    free(packet);
    return departure;
}
