/* Ranks events for choose="structure": those with support first, and evenly over the sensor. */
#ifndef ASAPD_RANKING_H
#define ASAPD_RANKING_H

#include "choosing.h"

#define SUPPORT_WINDOW 10000 /* microseconds */
#define TILE_SHIFT 4
#define TILE_MEMORY_SHIFT 13 /* a tile's count halves in 2^13 microseconds */

typedef struct {
    uint32_t count, epoch;
} tile_state;

typedef struct {
    uint32_t *fired; /* the low bits of each pixel's last time, by polarity, with a border */
    tile_state *tiles;
    uint32_t width, height, counter;
} rank_state;

static inline size_t pixels_with_border(uint32_t width, uint32_t height) {
    return (size_t)(width + 2) * (height + 2);
}

static inline uint32_t tiles_across(uint32_t side) { return (side >> TILE_SHIFT) + 1; }

/* Eight steps to an octave. */
static inline uint32_t coarse_log(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (bits >> 20) - (127 << 3);
}

static inline uint32_t rank_of(rank_state *state, const asap_event *event) {
    uint32_t x = (uint16_t)event->x, y = (uint16_t)event->y, t = (uint32_t)event->t;
    if (x >= state->width || y >= state->height) return 0;
    ptrdiff_t row = state->width + 2;
    uint32_t *pixel = state->fired + (event->p > 0) * pixels_with_border(state->width, state->height);
    pixel += (y + 1) * row + x + 1;
    const ptrdiff_t around[] = {-row - 1, -row, -row + 1, -1, 1, row - 1, row, row + 1};
    uint32_t support = 0;
    for (int i = 0; i < 8; i++) support += t - pixel[around[i]] <= SUPPORT_WINDOW;
    *pixel = t;
    if (support < 2) return 0;

    tile_state *tile = &state->tiles[(y >> TILE_SHIFT) * tiles_across(state->width) + (x >> TILE_SHIFT)];
    uint32_t epoch = t >> TILE_MEMORY_SHIFT, halvings = epoch - tile->epoch;
    *tile = (tile_state){(halvings < 32 ? tile->count >> halvings : 0) + 1, epoch};
    /* Whatever the cut, an event then passes with a chance inverse to its tile's count. */
    uint32_t crowding = coarse_log((float)tile->count * (float)((random_at(state->counter++) >> 20) + 1));
    return crowding < 254 ? 255 - crowding : 1;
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
