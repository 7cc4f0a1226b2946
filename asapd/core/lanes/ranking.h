/* Ranks events for choose="structure": those with support first, and evenly over the sensor.
 * tests/core/plain_ranking.py says the same in Python. */
#ifndef ASAPD_RANKING_H
#define ASAPD_RANKING_H

#include "ring/choosing.h"

/* A stamp is a time in steps of 256 µs, in 16 bits so that more of the table stays in the cache.
 * Stamps come round every 17 s, and a reset of the clock leaves some in the future. Either way an
 * old one then passes for recent once in 1,600 times, which is too seldom to be worth a sweep. */
typedef uint16_t stamp;

enum {
    STAMP_SHIFT = 8,
    NEVER_FIRED = 0,
    SUPPORT_STEPS = 40,    /* 10 ms */
    REPEAT_STEPS = 120,    /* 30 ms */
    FULL_SUPPORT = 2,      /* neighbours; with fewer, their number is the rank */
    TILE_SHIFT = 4,        /* 16 × 16 pixels */
    TILE_EPOCH_SHIFT = 13, /* a tile's count halves every 8 ms */
    REPEAT_WEIGHT = 8,     /* a repeat is as if in a tile this many times as crowded */
};

typedef struct {
    uint32_t count, epoch;
} tile_state;

typedef struct {
    stamp *fired; /* each pixel's last, by polarity, with a border that never fires */
    tile_state *tiles;
    uint32_t width, height, counter;
} rank_state;

static inline size_t pixels_with_border(uint32_t width, uint32_t height) {
    return (size_t)(width + 2) * (height + 2);
}

static inline uint32_t tiles_across(uint32_t side) { return (side >> TILE_SHIFT) + 1; }

static inline stamp stamp_of(int64_t time) {
    stamp steps = (stamp)((uint64_t)time >> STAMP_SHIFT);
    return steps + (steps == NEVER_FIRED);
}

static inline uint16_t is_within(stamp fired, stamp now, stamp steps) {
    return ((stamp)(now - fired) < steps) & (fired != NEVER_FIRED);
}

static inline uint32_t support_of(const stamp *pixel, ptrdiff_t row, stamp now) {
    const stamp around[] = {pixel[-row - 1], pixel[-row], pixel[-row + 1], pixel[-1],
                            pixel[1], pixel[row - 1], pixel[row], pixel[row + 1]};
    uint16_t support = 0;
#pragma GCC unroll 1 /* as a loop it becomes one vector */
    for (int i = 0; i < 8; i++) support += is_within(around[i], now, SUPPORT_STEPS);
    return support;
}

static inline uint32_t count_in(tile_state *tile, int64_t time) {
    uint32_t epoch = (uint32_t)((uint64_t)time >> TILE_EPOCH_SHIFT), halvings = epoch - tile->epoch;
    if (halvings != UINT32_MAX) /* an event that is a little late counts as on time */
        *tile = (tile_state){halvings < 32 ? tile->count >> halvings : 0, epoch};
    return ++tile->count;
}

/* Eight steps to an octave. */
static inline uint32_t coarse_log(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (bits >> 20) - (127 << 3);
}

static inline uint32_t rank_of(rank_state *state, const asap_event *event) {
    uint32_t x = (uint16_t)event->x, y = (uint16_t)event->y;
    if (x >= state->width || y >= state->height) return 0;
    ptrdiff_t row = state->width + 2;
    stamp *pixel = state->fired + (event->p > 0) * pixels_with_border(state->width, state->height);
    pixel += (y + 1) * row + x + 1;
    stamp now = stamp_of(event->t), before = *pixel;
    uint32_t support = support_of(pixel, row, now);
    *pixel = now;
    if (support < FULL_SUPPORT) return support;

    size_t tile = (y >> TILE_SHIFT) * tiles_across(state->width) + (x >> TILE_SHIFT);
    uint32_t count = count_in(&state->tiles[tile], event->t);
    /* With the draw, wherever a lane cuts, an event passes with a chance inverse to the count. */
    uint32_t draw = (random_at(state->counter++) >> 20) + 1;
    draw *= is_within(before, now, REPEAT_STEPS) ? REPEAT_WEIGHT : 1;
    uint32_t crowding = coarse_log((float)count * (float)draw);
    return crowding < 255 - FULL_SUPPORT ? 255 - crowding : FULL_SUPPORT;
}

static inline void rank_events(rank_state *state, const asap_event *events, size_t count,
                               asap_event *out) {
    rank_state local = *state;
    for (size_t i = 0; i < count; i++) {
        out[i] = events[i];
        out[i].padding[RANK_BYTE] = (int8_t)rank_of(&local, &events[i]);
    }
    *state = local;
}

#endif
