/* Runs the emulator's link in virtual time, for test_link.py. It takes the emulator's options.
 * Each line of input is a packet that is sent, and each line of output one that arrives:
 * the time, 0 for up or 1 for down, and the length. */
#include "../link/link.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void print_arrivals(Link *link, double until) {
    for (double now; isfinite(now = link_next_event(link)) && now <= until;)
        for (Way way = UP; way <= DOWN; way++)
            for (Packet *packet; (packet = link_receive(link, way, now)); free(packet))
                printf("%.6f %d %zu\n", now, (int)way, packet->length);
}

int main(int argc, char **argv) {
    static const char bytes[1500];
    Link link = link_create(parse_options(argc, argv));
    double now;
    int is_down;
    for (size_t length; scanf("%lf %d %zu", &now, &is_down, &length) == 3 && length <= sizeof bytes;) {
        print_arrivals(&link, now);
        link_send(&link, is_down ? DOWN : UP, bytes, length, now);
    }
    print_arrivals(&link, INFINITY);
}
