/* Deadlines, in CLOCK_MONOTONIC nanoseconds. */
#ifndef ASAP_WAITING_H
#define ASAP_WAITING_H

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <time.h>

#include <asap/layout.h>

#include "error.h"

static inline int64_t read_clock(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static inline int64_t deadline_after(int64_t now, double seconds) {
    return seconds < 1e9 ? now + (int64_t)(seconds * 1e9) : ASAP_NEVER;
}

/* Returns once `descriptor` is readable, at the deadline, or at a signal: look again then. */
static inline asap_client_status wait_for(int descriptor, int64_t deadline) {
    int64_t left = deadline - read_clock();
    if (left < 0) left = 0;
    struct timespec limit = {left / 1000000000, left % 1000000000};
    struct pollfd watched = {.fd = descriptor, .events = POLLIN};
    if (ppoll(&watched, 1, deadline == ASAP_NEVER ? NULL : &limit, NULL) < 0 && errno != EINTR)
        return asap_fail(ASAP_CLIENT_SYSTEM, "cannot wait for the daemon: %s", strerror(errno));
    return ASAP_CLIENT_OK;
}

#endif
