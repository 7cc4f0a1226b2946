/* What is asked of every chunk of a recording, in one pass where numpy would make several. */
#ifndef ASAPD_SURVEY_H
#define ASAPD_SURVEY_H

#include "kernels.h"

#define FARTHEST_TIME (UINT64_C(1) << 61)
#define TALLY_BLOCK 32

/* Whether all are inside a sensor with sides below 2^15, have a polarity of 0 or 1 and a time within
 * the farthest, and are never more than `step_back` earlier than the last. Each test is a sum that
 * sets a high bit if it fails, so that whole events are tested at once, with no branch. */
VECTORISED bool are_ordinary(const asap_event *events, size_t count, uint16_t width, uint16_t height,
                             int64_t previous, int64_t step_back) {
    if (!count) return true;
    const uint64_t signs = 0x80008000, sides = signs - width - ((uint64_t)height << 16);
    const event_pair margins = {(uint64_t)step_back, sides, (uint64_t)step_back, sides};
    const event_pair times = {UINT64_MAX, 0, UINT64_MAX, 0}, shift = times & FARTHEST_TIME;
    /* The first and the last make a pair of their own, which leaves whole pairs between them. */
    const asap_event ends[2] = {events[0], events[count - 1]};
    const int64_t before_last = count > 1 ? events[count - 2].t : previous;
    event_pair earlier = {(uint64_t)previous, 0, (uint64_t)before_last, 0};
    event_pair pair = *(const event_pair *)ends;
    event_pair beyond = pair - earlier + margins, bits = pair + shift;
#pragma GCC unroll 4
    for (size_t i = 1; i + 1 < count; i += 2) {
        pair = *(const event_pair *)(events + i);
        beyond |= pair - (*(const event_pair *)(events + i - 1) & times) + margins;
        bits |= pair + shift;
    }
    return !((beyond[0] | beyond[2]) >> 63 || (beyond[1] | beyond[3]) & signs ||
             (bits[0] | bits[2]) >> 62 || (bits[1] | bits[3]) & (signs | UINT64_C(0xFE) << 32));
}

/* Events are counted in windows of `width` from the first one. A slightly late event counts in the
 * window before, as it should; after a larger step back, windows start empty again. */
typedef struct {
    int64_t width, earliest, latest;
    uint64_t window_start, in_window, in_window_before, peak;
} event_tally;

static inline void tally_one(event_tally *s, int64_t t) {
    uint64_t width = (uint64_t)s->width, into = (uint64_t)t - s->window_start;
    s->earliest = t < s->earliest ? t : s->earliest;
    s->latest = t > s->latest ? t : s->latest;
    if (into < width) {
        s->in_window++;
    } else if (into + width < width) {
        if (++s->in_window_before > s->peak) s->peak = s->in_window_before;
    } else {
        if (s->in_window > s->peak) s->peak = s->in_window;
        int64_t phase = (int64_t)into % s->width;
        s->window_start = (uint64_t)t - (uint64_t)(phase < 0 ? phase + s->width : phase);
        s->in_window_before = into < 2 * width ? s->in_window : 0;
        s->in_window = 1;
    }
}

/* Most blocks lie inside the window and end with their latest event, and are counted whole. */
VECTORISED void tally_events(event_tally *tally, const asap_event *events, size_t count) {
    event_tally s = *tally;
    for (; count >= TALLY_BLOCK; events += TALLY_BLOCK, count -= TALLY_BLOCK) {
        int64_t last = events[TALLY_BLOCK - 1].t;
        event_pair beyond = {0};
#pragma GCC unroll 16
        for (size_t i = 0; i < TALLY_BLOCK; i += 2) {
            event_pair pair = *(const event_pair *)(events + i);
            beyond |= (pair - s.window_start) | ((uint64_t)last - pair);
        }
        if ((beyond[0] | beyond[2]) >> 63 || (uint64_t)last - s.window_start >= (uint64_t)s.width ||
            s.earliest > (int64_t)s.window_start) {
            for (size_t i = 0; i < TALLY_BLOCK; i++) tally_one(&s, events[i].t);
        } else {
            s.in_window += TALLY_BLOCK;
            s.latest = last > s.latest ? last : s.latest;
        }
    }
    for (size_t i = 0; i < count; i++) tally_one(&s, events[i].t);
    if (s.in_window > s.peak) s.peak = s.in_window;
    *tally = s;
}

#endif
