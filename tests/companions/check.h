/* What the Airhook and MRP test programs share. */

#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>

#include <mockets.h>

/* A guard against hanging, generous enough for a loaded machine. */
enum { PATIENCE_MS = 30000 };

#define CHECK(condition)                                                              \
    do {                                                                              \
        if (!(condition)) {                                                           \
            fprintf(stderr, "%s:%d: failed: %s (last error: %s)\n", __FILE__, __LINE__, \
                    #condition, mocket_last_error());                                 \
            exit(1);                                                                  \
        }                                                                             \
    } while (0)

#endif
