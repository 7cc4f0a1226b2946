/* What is asked of every chunk of a recording, in one pass where numpy would make several. */
#ifndef ASAPD_SURVEY_H
#define ASAPD_SURVEY_H

#include <asap/layout.h>

typedef struct {
    uint16_t x, y; /* unsigned, so that a negative coordinate is too large */
    uint64_t step_back;
} event_extremes;

static inline event_extremes find_extremes(const asap_event *events, size_t count) {
    event_extremes most = {0};
    int64_t previous = INT64_MIN;
    for (size_t i = 0; i < count; previous = events[i++].t) {
        if (__builtin_expect((uint16_t)events[i].x > most.x, 0)) most.x = (uint16_t)events[i].x;
        if (__builtin_expect((uint16_t)events[i].y > most.y, 0)) most.y = (uint16_t)events[i].y;
        if (__builtin_expect(events[i].t < previous, 0)) {
            uint64_t step = (uint64_t)previous - (uint64_t)events[i].t;
            if (step > most.step_back) most.step_back = step;
        }
    }
    return most;
}

/* Events are counted in windows of `width` from the first one. A slightly late event counts in the
 * window before, as it should; after a larger step back, windows start empty again. */
typedef struct {
    int64_t width, earliest, latest;
    uint64_t window_start, in_window, in_window_before, peak;
} event_tally;

static inline void tally_events(event_tally *tally, const asap_event *events, size_t count) {
    event_tally s = *tally;
    uint64_t width = (uint64_t)s.width;
    for (size_t i = 0; i < count; i++) {
        int64_t t = events[i].t;
        s.earliest = t < s.earliest ? t : s.earliest;
        s.latest = t > s.latest ? t : s.latest;
        uint64_t into = (uint64_t)t - s.window_start;
        if (__builtin_expect(into < width, 1)) {
            s.in_window++;
        } else if (into + width < width) {
            if (++s.in_window_before > s.peak) s.peak = s.in_window_before;
        } else {
            if (s.in_window > s.peak) s.peak = s.in_window;
            int64_t phase = (int64_t)into % s.width;
            s.window_start = (uint64_t)t - (uint64_t)(phase < 0 ? phase + s.width : phase);
            s.in_window_before = into < 2 * width ? s.in_window : 0;
            s.in_window = 1;
        }
    }
    if (s.in_window > s.peak) s.peak = s.in_window;
    *tally = s;
}

#endif
