// Messages in both directions on all four flows, each checked against its flow's promise.

#ifndef TRAFFIC_H
#define TRAFFIC_H

#include "support.h"

enum { LONGEST_COMPOSED = 40000 };

struct traffic;

// Writes a message that starts with its number, and gives its length. The rest follows from that
// number, and compresses to about half. One in 32 may be long.
size_t compose(uint8_t *message, int flow, uint32_t number);

// Each direction sends a message, then pauses this long.
struct traffic *start_traffic(struct pair pair, int pause_ms);
// Waits until more reliable messages have arrived in both directions.
void await_progress(struct traffic *traffic);
// Closes in good order, checks that no reliable message is missing, and frees the pair. Gives the
// number of messages that arrived.
long finish_traffic(struct traffic *traffic);

#endif
