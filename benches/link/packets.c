#include "packets.h"

#include "host.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Searches from the back, where a packet belongs unless jitter reorders it. */
void packets_add(Packets *packets, const char *bytes, size_t length, double time, double airtime) {
    Packet *before = packets->last;
    while (before && before->time > time) before = before->previous;
    Packet *after = before ? before->next : packets->first;

    Packet *packet = malloc(sizeof *packet + length);
    if (!packet) fail("malloc");
    *packet = (Packet){.previous = before, .next = after, .time = time, .airtime = airtime, .length = length};
    memcpy(packet->bytes, bytes, length);
    *(before ? &before->next : &packets->first) = packet;
    *(after ? &after->previous : &packets->last) = packet;
    packets->bytes += (double)length;
    packets->airtime += airtime;
}

double packets_next_time(const Packets *packets) { return packets->first ? packets->first->time : INFINITY; }

Packet *packets_take(Packets *packets) {
    Packet *packet = packets->first;
    packets->first = packet->next;
    *(packet->next ? &packet->next->previous : &packets->last) = NULL;
    packets->bytes -= (double)packet->length;
    packets->airtime -= packet->airtime;
    return packet;
}
