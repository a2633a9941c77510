// Lanes that the client opens, uses for some requests and ends, several at a time.

#ifndef EXCHANGES_H
#define EXCHANGES_H

#include "support.h"

struct exchanges;

struct exchanges *start_exchanges(struct pair pair);
// Lets the open lanes end, and gives the number of lanes whose answers were checked.
long finish_exchanges(struct exchanges *exchanges);

#endif
