/* A host is a fresh network namespace whose only ways out are TUN devices, one for each link. */
#ifndef LINK_HOST_H
#define LINK_HOST_H

#include "options.h"

#include <sys/types.h>

typedef struct {
    int namespace;
    int tuns[MOST_LINKS]; /* non-blocking; a read or write is one IP packet */
} Host;

/* `number` ends its addresses. Also moves the calling process into the new namespace. */
Host host_create(int number, int link_count);

/* Starts a shell command on the host, in a process group of its own. */
pid_t host_run(const Host *host, const char *command);

/* Reports errno and exits. */
_Noreturn void fail(const char *what);

#endif
