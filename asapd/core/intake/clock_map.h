/* Maps a live source's timestamps to the host's monotonic clock, in seconds.
 *
 * No event arrives before it happened, so the quickest arrival gives the offset. A quicker arrival
 * corrects it at once. Slower ones move it no faster than a crystal drifts, or a backlog would be
 * taken for drift and old events called fresh. The wall clock is never read. The least delay
 * between sensor and host cannot be seen, and is left out of all ages. */
#ifndef ASAPD_CLOCK_MAP_H
#define ASAPD_CLOCK_MAP_H

#include <math.h>

#include "kernels.h"

#define MOST_DRIFT 200e-6 /* two cheap crystals, against each other */
#define LATE_WINDOW 0.5

typedef struct {
    bool is_set;
    double offset; /* the host's time at timestamp 0 */
    uint64_t steps_back;
    int64_t newest;
    double last_arrival;
    /* Arrivals that stay later than this, with no backlog in sight, mean a clock that stood. */
    double longest_unseen_wait;
    double window_start, least_in_window;
} clock_map;

static inline clock_map new_clock_map(double longest_unseen_wait) {
    return (clock_map){.offset = INFINITY, .last_arrival = -INFINITY, .least_in_window = INFINITY,
                       .longest_unseen_wait = longest_unseen_wait};
}

static inline void follow_late_clock(clock_map *clock, double seen, double arrival, double silence) {
    if (clock->least_in_window == INFINITY) clock->window_start = arrival;
    clock->least_in_window = fmin(clock->least_in_window, seen);
    bool has_paused = silence > 2 * LATE_WINDOW && !clock->longest_unseen_wait;
    if (has_paused || arrival - clock->window_start >= LATE_WINDOW) {
        clock->offset = has_paused ? seen : clock->least_in_window;
        clock->least_in_window = INFINITY;
    }
}

/* Takes the last timestamp of what has arrived. A backlog may have waited unread. */
static inline void observe_clock(clock_map *clock, int64_t timestamp, double arrival, bool is_backlog) {
    double seen = arrival - (double)timestamp / 1e6, silence = arrival - clock->last_arrival;
    if (!clock->is_set || is_reset(clock->newest, timestamp)) {
        /* If it was only a stray, the next arrival is quicker and undoes this. */
        clock->steps_back += clock->is_set;
        clock->offset = seen, clock->window_start = arrival;
    } else if (silence > 0) {
        clock->offset += MOST_DRIFT * silence;
    }
    clock->offset = fmin(clock->offset, seen);
    if (is_backlog || seen - clock->offset <= clock->longest_unseen_wait)
        clock->window_start = arrival, clock->least_in_window = INFINITY;
    else follow_late_clock(clock, seen, arrival, silence);
    clock->is_set = true, clock->newest = timestamp, clock->last_arrival = arrival;
}

static inline int64_t timestamp_at(const clock_map *clock, double host_time) {
    return llround(fmax(fmin((host_time - clock->offset) * 1e6, 0x1p62), -0x1p62));
}

#endif
