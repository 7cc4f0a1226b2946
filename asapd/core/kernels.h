/* The work that is done for every event. tests/core/plain.py says the same in Python. */
#ifndef ASAPD_KERNELS_H
#define ASAPD_KERNELS_H

#include <string.h>

#include <asap/layout.h>

/* The loops over a block are written for the compiler to vectorise. On x86-64 the loader picks the
 * build that the CPU can run, and every aarch64 CPU has NEON. */
#define BLOCK 256
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define VECTORISED __attribute__((target_clones("avx2", "default"), unused)) static
#else
#define VECTORISED static inline
#endif

/* The time and the rest of two events. */
typedef uint64_t event_pair __attribute__((vector_size(32), aligned(8), may_alias));

#define STEP_BACK 10000 /* microseconds, as in base/clock_resets.py: less than this is jitter */

static inline bool is_reset(int64_t earlier, int64_t later) {
    return later < earlier && (uint64_t)earlier - (uint64_t)later > STEP_BACK;
}

static inline uint64_t fewest(uint64_t first, uint64_t second) { return first < second ? first : second; }

static inline size_t block_size(size_t left) { return left < BLOCK ? left : BLOCK; }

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

/* r for each event: those in the window that ends with it. */
static inline void count_rates(rate_state *state, const asap_event *events, size_t count,
                               int32_t *rates) {
    rate_state s = *state;
    uint32_t uncounted = s.rate; /* the rate when the current bin was last brought up to date */
    for (size_t i = 0; i < count; i++) {
        if (events[i].t != s.time) {
            s.bins[s.bin] += s.rate - uncounted;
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
            uncounted = s.rate;
        }
        rates[i] = (int32_t)++s.rate;
    }
    s.bins[s.bin] += s.rate - uncounted;
    *state = s;
}

/* Gives each event its load, (r - r_min) / (r_max - r_min), and returns the sum of the loads. */
VECTORISED double measure_load(rate_state *state, const asap_event *events, size_t count,
                               float *loads) {
    const double alpha = state->alpha, growth = 1 / alpha;
    double highest = state->highest, lowest = state->lowest, sum = 0;
    for (size_t size; (size = block_size(count)); events += size, loads += size, count -= size) {
        int32_t rates[BLOCK], whole_sum = 0; /* integers add up the same in any order */
        double highs[BLOCK], lows[BLOCK];
        count_rates(state, events, size, rates);
        for (size_t i = 0; i < size; i++) {
            double rate = rates[i];
            highs[i] = highest = __builtin_expect(rate > highest, 0) ? rate : highest * alpha;
            lows[i] = lowest = __builtin_expect(rate < lowest, 0) ? rate : lowest * growth;
        }
        for (size_t i = 0; i < size; i++) {
            float range = (float)(highs[i] - lows[i]), rise = (float)(rates[i] - lows[i]);
            rise = rise < range ? rise : range;
            rise = rise > 0 ? rise : 0;
            loads[i] = rise / (__builtin_fabsf(range) + 1e-30f);
            whole_sum += (int32_t)(loads[i] * 0x1p22f);
        }
        sum += whole_sum * 0x1p-22;
    }
    state->highest = highest;
    state->lowest = lowest;
    return sum;
}

/* The two thinning kernels store every event and advance only past those kept, because a branch
 * on a random number is often mispredicted. */

/* Keeps each event with the probability gamma = ceiling - load * (ceiling - floor). */
VECTORISED size_t thin_by_load(const asap_event *events, const float *loads, size_t count,
                               float ceiling, float floor, uint32_t counter, asap_event *out) {
    asap_event *next = out;
    for (size_t size; (size = block_size(count)); events += size, loads += size, count -= size) {
        uint32_t keeps[BLOCK];
        for (size_t i = 0; i < size; i++) {
            float rho = (float)(int32_t)(random_at(counter++) >> 8) * 0x1p-24f;
            keeps[i] = rho < ceiling - loads[i] * (ceiling - floor);
        }
#pragma GCC unroll 4
        for (size_t i = 0; i < size; i++) {
            *next = events[i];
            next += keeps[i];
        }
    }
    return (size_t)(next - out);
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

VECTORISED bool is_in_order(const asap_event *events, size_t count) {
    uint64_t steps = 0;
    for (size_t i = 1; i < count; i++) steps |= (uint64_t)events[i].t - (uint64_t)events[i - 1].t;
    return !(steps >> 63);
}

/* Returns whether they are in order. One pass: a second would delay a large package by half. */
VECTORISED bool copy_events(const asap_event *restrict events, size_t count, asap_event *restrict out) {
    out[0] = events[0];
    event_pair steps = {0};
    size_t i = 1;
#pragma GCC unroll 4
    for (; i + 1 < count; i += 2) {
        event_pair pair = *(const event_pair *)(events + i);
        steps |= pair - *(const event_pair *)(events + i - 1);
        *(event_pair *)(out + i) = pair;
    }
    if (i < count) out[i] = events[i];
    return !((steps[0] | steps[2]) >> 63) && is_in_order(events + i - 1, count - i + 1);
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

/* Fills `out` with events drawn from a palette of up to 65,536, evenly spaced in time. */
VECTORISED void scatter(const asap_event *palette, uint32_t colours, int64_t start, double spacing,
                        uint32_t counter, asap_event *out, size_t count) {
    typedef int64_t __attribute__((may_alias)) half; /* of an event: its time, or all the rest */
    const half *from = (const half *)palette;
    half *to = (half *)out;
    for (size_t first = 0, size; (size = block_size(count - first)); first += size, to += 2 * size) {
        uint32_t choices[BLOCK];
        for (size_t i = 0; i < size; i++) choices[i] = (random_at(counter++) >> 16) * colours >> 16;
        int64_t pixels[BLOCK];
#pragma GCC unroll 8
        for (size_t i = 0; i < size; i++) pixels[i] = from[2 * choices[i] + 1];
        for (int32_t i = 0; i < (int32_t)size; i++) {
            to[2 * i] = start + (int32_t)(((int32_t)first + i) * spacing);
            to[2 * i + 1] = pixels[i];
        }
    }
}

#endif
