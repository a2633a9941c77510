#define _GNU_SOURCE
#include "host.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { FIRST_SUBNET = 77 };

void fail(const char *what) {
    fprintf(stderr, "link: %s: %s\n", what, strerror(errno));
    exit(EXIT_LINK_FAILED);
}

/* Without an IPv6 address the kernel sends nothing of its own; with a long device queue only the
 * emulated one drops packets. A kernel without IPv6 refuses addrgenmode, which is harmless. */
static void configure(const char *device, int subnet, int number) {
    char command[256];
    snprintf(command, sizeof command,
             "ip link set %s addrgenmode none 2>/dev/null; ip link set lo up"
             " && ip addr add 10.%d.0.%d/24 dev %s && ip link set %s txqueuelen 20000 up",
             device, subnet, number, device, device);
    if (system(command) != 0) {
        fputs("link: cannot configure the device (needs iproute2)\n", stderr);
        exit(EXIT_LINK_FAILED);
    }
}

static int add_device(int link, int number) {
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
    snprintf(request.ifr_name, sizeof request.ifr_name, "link%d", link);
    int tun = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (tun < 0 || ioctl(tun, TUNSETIFF, &request) != 0) fail("/dev/net/tun");
    configure(request.ifr_name, FIRST_SUBNET + link, number);
    return tun;
}

Host host_create(int number, int link_count) {
    if (unshare(CLONE_NEWNET) != 0) fail("cannot make a network namespace (needs root)");
    Host host = {0};
    host.namespace = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
    if (host.namespace < 0) fail("/proc/self/ns/net");
    for (int link = 0; link < link_count; link++) host.tuns[link] = add_device(link, number);
    return host;
}

pid_t host_run(const Host *host, const char *command) {
    pid_t child = fork();
    if (child < 0) fail("fork");
    setpgid(child, child); /* in both processes, so that the group exists whichever runs first */
    if (child > 0) return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (setns(host->namespace, CLONE_NEWNET) != 0) fail("setns");
    execl("/bin/sh", "sh", "-c", command, (char *)NULL);
    fail("/bin/sh");
}
