// Preloaded, this shifts one process's wall clock. A wait that hands the kernel a deadline on
// that clock is then wrong by the same amount, as after a real step. It also lets a test pretend
// that the host has slept: only CLOCK_BOOTTIME counts that time, and no time-out of a wait does.

#include <stdatomic.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

atomic_long wall_clock_offset, seconds_asleep;

int clock_gettime(clockid_t clock, struct timespec *now) {
    int result = syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) {
        now->tv_sec += wall_clock_offset;
    }
    if (clock == CLOCK_BOOTTIME) {
        now->tv_sec += seconds_asleep;
    }
    return result;
}

int gettimeofday(struct timeval *restrict result, void *restrict zone) {
    struct timespec now;
    (void)zone;
    clock_gettime(CLOCK_REALTIME, &now);
    *result = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return 0;
}

time_t time(time_t *result) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return result ? *result = now.tv_sec : now.tv_sec;
}
