/* The work that is done for every event. tests/core/plain.py says the same in Python. */
#ifndef ASAPD_KERNELS_H
#define ASAPD_KERNELS_H

#include <string.h>

#include <asap/layout.h>

/* A hashed counter: no number depends on the last, so the CPU works on several at once. */
static inline uint32_t random_at(uint32_t counter) {
    uint32_t bits = counter * 0x9E3779B9u;
    bits = (bits ^ (bits >> 16)) * 0x85EBCA6Bu;
    bits = (bits ^ (bits >> 13)) * 0xC2B2AE35u;
    return bits ^ (bits >> 16);
}

static inline uint32_t random_below(uint32_t counter, uint32_t bound) {
    return (uint32_t)(((uint64_t)random_at(counter) * bound) >> 32);
}

/* Rates are in events a window. */
typedef struct {
    uint32_t *bins; /* the events of each microsecond of the window */
    uint32_t window, bin, rate;
    int64_t time;
    double alpha, highest, lowest;
} rate_state;

/* Gives each event its load, (r - r_min) / (r_max - r_min), and returns the sum of the loads. */
static inline double measure_load(rate_state *state, const asap_event *events, size_t count,
                                  float *loads) {
    rate_state s = *state;
    double growth = 1 / s.alpha, sum = 0;
    for (size_t i = 0; i < count; i++) {
        int64_t step = (int64_t)((uint64_t)events[i].t - (uint64_t)s.time);
        if (step >= s.window || step <= -(int64_t)s.window) {
            memset(s.bins, 0, s.window * sizeof *s.bins);
            s.rate = 0;
            s.time = events[i].t;
        } else if (step > 0) { /* an event that is a little late counts as on time */
            for (; step > 0; step--) {
                s.bin = s.bin + 1 == s.window ? 0 : s.bin + 1;
                s.rate -= s.bins[s.bin];
                s.bins[s.bin] = 0;
            }
            s.time = events[i].t;
        }
        s.bins[s.bin]++;
        double rate = ++s.rate;
        s.highest = rate > s.highest ? rate : s.highest * s.alpha;
        s.lowest = rate < s.lowest ? rate : s.lowest * growth;
        double load = s.highest > s.lowest ? (rate - s.lowest) / (s.highest - s.lowest) : 0;
        load = load < 0 ? 0 : load > 1 ? 1 : load;
        loads[i] = (float)load;
        sum += load;
    }
    *state = s;
    return sum;
}

/* The two thinning kernels store every event and advance only past those kept, because a branch
 * on a random number is often mispredicted. */

/* Keeps each event with the probability gamma = ceiling - load * (ceiling - floor). */
static inline size_t thin_by_load(const asap_event *events, const float *loads, size_t count,
                                  float ceiling, float floor, uint32_t counter, asap_event *out) {
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        float rho = (float)(random_at(counter++) >> 8) * 0x1p-24f;
        out[kept] = events[i];
        kept += rho < ceiling - loads[i] * (ceiling - floor);
    }
    return kept;
}

/* Keeps exactly `keep` events, every choice being as likely. `out` may be `events`. */
static inline void thin_to_count(const asap_event *events, size_t count, size_t keep,
                                 uint32_t counter, asap_event *out) {
    size_t kept = 0;
    for (size_t i = 0; kept < keep; i++) {
        out[kept] = events[i];
        kept += random_below(counter++, (uint32_t)(count - i)) < keep - kept;
    }
}

/* The number of leading events before `time`, by bisection. */
static inline size_t count_before(const asap_event *events, size_t count, int64_t time) {
    size_t low = 0, high = count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (events[middle].t < time) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Fills `out` with events drawn from `palette`, evenly spaced in time. */
static inline void scatter(const asap_event *palette, uint32_t colours, int64_t start,
                           double spacing, uint32_t counter, asap_event *out, size_t count) {
    for (size_t i = 0; i < count; i++) {
        out[i] = palette[random_below(counter++, colours)];
        out[i].t = start + (int64_t)((double)(int64_t)i * spacing);
    }
}

#endif
