/* The filters' per-event work. Each writes whether to keep every event.
 * A map has a timestamp for each pixel, and a border of one pixel all round. */
#ifndef ASAPD_FILTERS_H
#define ASAPD_FILTERS_H

#include <asap/layout.h>

typedef struct {
    int64_t *times;
    uint32_t width, height; /* without the border */
} pixel_map;

static inline int64_t *pixel_of(const pixel_map *map, const asap_event *event) {
    uint32_t x = (uint16_t)event->x, y = (uint16_t)event->y;
    if (x >= map->width || y >= map->height) return NULL;
    return map->times + (size_t)(y + 1) * (map->width + 2) + x + 1;
}

/* Either way round, so that jitter is close and a clock that was reset is far. */
static inline uint64_t time_apart(int64_t first, int64_t second) {
    return first > second ? (uint64_t)first - (uint64_t)second : (uint64_t)second - (uint64_t)first;
}

static inline void keep_inside(const asap_event *events, size_t count, const int box[4], bool *keep) {
    for (size_t i = 0; i < count; i++)
        keep[i] = ((uint32_t)(events[i].x - box[0]) < (uint32_t)box[2]) &
                  ((uint32_t)(events[i].y - box[1]) < (uint32_t)box[3]);
}

/* Keeps an event if its pixel's last kept one is at least `period` old. */
static inline void keep_rested(const asap_event *events, size_t count, const pixel_map *map,
                               int64_t period, bool *keep) {
    for (size_t i = 0; i < count; i++) {
        int64_t *last = pixel_of(map, &events[i]);
        keep[i] = last && time_apart(events[i].t, *last) >= (uint64_t)period;
        if (last) *last = keep[i] ? events[i].t : *last;
    }
}

/* Keeps an event if one of its eight neighbours fired within `window`. */
static inline void keep_supported(const asap_event *events, size_t count, const pixel_map *map,
                                  int64_t window, bool *keep) {
    ptrdiff_t row = map->width + 2;
    for (size_t i = 0; i < count; i++) {
        int64_t *pixel = pixel_of(map, &events[i]), t = events[i].t;
        keep[i] = pixel && time_apart(t, *pixel) <= (uint64_t)window;
        if (!pixel) continue;
        pixel[-row - 1] = pixel[-row] = pixel[-row + 1] = pixel[-1] = t;
        pixel[row - 1] = pixel[row] = pixel[row + 1] = pixel[1] = t;
    }
}

#define HOT_ALLOWANCE 250000 /* microseconds */

/* A leaky bucket: each event books `interval` of its pixel's time. A pixel that is booked further
 * ahead than the allowance is hot, and it cools within one more allowance of going quiet. */
static inline void keep_cool(const asap_event *events, size_t count, const pixel_map *map,
                             int64_t interval, bool *keep) {
    for (size_t i = 0; i < count; i++) {
        int64_t *booked = pixel_of(map, &events[i]);
        keep[i] = false;
        if (!booked) continue;
        uint64_t ahead = (uint64_t)*booked - (uint64_t)events[i].t;
        if (ahead > 4 * HOT_ALLOWANCE) ahead = 0; /* in the past, or from before a reset */
        keep[i] = ahead <= HOT_ALLOWANCE;
        ahead += (uint64_t)interval;
        if (ahead > 2 * HOT_ALLOWANCE) ahead = 2 * HOT_ALLOWANCE;
        *booked = (int64_t)((uint64_t)events[i].t + ahead);
    }
}

#endif
