/* A host is a fresh network namespace whose only way out is one TUN device. */
#ifndef LINK_HOST_H
#define LINK_HOST_H

#include <sys/types.h>

typedef struct {
    int namespace;
    int tun; /* non-blocking; a read or write is one IP packet */
} Host;

/* Also moves the calling process into the new namespace. */
Host host_create(const char *address);

/* Starts a shell command on the host, in a process group of its own. */
pid_t host_run(const Host *host, const char *command);

/* Reports errno and exits. */
_Noreturn void fail(const char *what);

#endif
