/* The filters' per-event work. Each copies the events that it keeps to `out`, which may be `events`,
 * and returns their number. It stores every event and advances only past those kept, because a
 * branch on that is often mispredicted. */
#ifndef ASAPD_FILTERS_H
#define ASAPD_FILTERS_H

#include <stdlib.h>

#include <asap/layout.h>

/* A table has an entry for each pixel, and a border of one pixel all round. */
typedef struct {
    char *table;
    uint32_t width, height; /* without the border */
    int64_t values[4];
} filter_state;

typedef size_t filter_kernel(const filter_state *, const asap_event *events, size_t count, asap_event *out);

/* An event outside the sensor gets a corner of the border, and is never kept. */
static inline size_t pixel_of(const filter_state *state, const asap_event *event) {
    uint32_t x = (uint16_t)event->x, y = (uint16_t)event->y;
    return x < state->width && y < state->height ? (size_t)(y + 1) * (state->width + 2) + x + 1 : 0;
}

enum { BLOCK_EVENTS = 256 };

/* Makes a kernel of a function that judges one event, by its pixel's entry. A large sensor's table
 * does not fit the cache, so entries are asked for ahead. A block is judged before it is copied,
 * or each event's loads would wait to learn where the last one was stored. */
#define PIXEL_KERNEL(name, entry, keeps)                                                              \
    static size_t name(const filter_state *given, const asap_event *events, size_t count,             \
                       asap_event *out) {                                                             \
        const filter_state state = *given;                                                            \
        entry *table = (entry *)state.table;                                                          \
        size_t kept = 0;                                                                              \
        for (size_t first = 0; first < count; first += BLOCK_EVENTS) {                                \
            size_t end = count - first < BLOCK_EVENTS ? count : first + BLOCK_EVENTS;                 \
            bool is_kept[BLOCK_EVENTS];                                                               \
            for (size_t i = first; i < end; i++) {                                                    \
                if (i + 16 < count) __builtin_prefetch(table + pixel_of(&state, &events[i + 16]), 1); \
                asap_event event = events[i];                                                         \
                size_t pixel = pixel_of(&state, &event);                                              \
                is_kept[i - first] = pixel && keeps(&state, table + pixel, &event);                   \
            }                                                                                         \
            for (size_t i = first; i < end; i++) out[kept] = events[i], kept += is_kept[i - first];   \
        }                                                                                             \
        return kept;                                                                                  \
    }

/* Either way round, so that jitter is close and a clock that was reset is far. */
static inline uint64_t time_apart(int64_t first, int64_t second) {
    return first > second ? (uint64_t)first - (uint64_t)second : (uint64_t)second - (uint64_t)first;
}

/* The values are x, y, width and height. */
static inline bool is_inside(const int64_t box[4], const asap_event *event) {
    return ((uint64_t)(event->x - box[0]) < (uint64_t)box[2]) & ((uint64_t)(event->y - box[1]) < (uint64_t)box[3]);
}

static inline size_t keep_inside(const filter_state *given, const asap_event *events, size_t count,
                                 asap_event *out) {
    const filter_state state = *given;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        out[kept] = events[i];
        kept += is_inside(state.values, &events[i]);
    }
    return kept;
}

static inline size_t keep_polarity(const filter_state *state, const asap_event *events, size_t count,
                                   asap_event *out) {
    size_t kept = 0;
    for (int8_t polarity = (int8_t)state->values[0]; count--; events++) {
        out[kept] = *events;
        kept += events->p == polarity;
    }
    return kept;
}

/* The entry is the time of the pixel's last kept event, and the value the refractory period. */
static inline bool is_rested(const filter_state *state, int64_t *last, const asap_event *event) {
    bool keeps = time_apart(event->t, *last) >= (uint64_t)state->values[0];
    *last = keeps ? event->t : *last;
    return keeps;
}

/* The entry is when one of the pixel's eight neighbours last fired, and the value the window. */
static inline bool is_supported(const filter_state *state, int64_t *pixel, const asap_event *event) {
    ptrdiff_t row = state->width + 2;
    int64_t t = event->t;
    pixel[-row - 1] = pixel[-row] = pixel[-row + 1] = pixel[-1] = t;
    pixel[row - 1] = pixel[row] = pixel[row + 1] = pixel[1] = t;
    return time_apart(t, *pixel) <= (uint64_t)state->values[0];
}

/* A leaky bucket: each event books the first value of its pixel's time. A pixel that is booked
 * further ahead than the second value is hot, and cools within as long again of going quiet.
 * The border's corner has the latest time, from which Python lists the pixels that are hot. */
static inline bool is_cool(const filter_state *state, int64_t *booked, const asap_event *event) {
    uint64_t most = (uint64_t)state->values[1], ahead = (uint64_t)*booked - (uint64_t)event->t;
    if (ahead > 4 * most) ahead = 0; /* in the past, or from before a reset */
    bool keeps = ahead <= most;
    *(int64_t *)state->table = event->t;
    ahead += (uint64_t)state->values[0];
    *booked = (int64_t)((uint64_t)event->t + (ahead < 2 * most ? ahead : 2 * most));
    return keeps;
}

static inline bool is_unlisted(const filter_state *state, bool *is_listed, const asap_event *event) {
    (void)state, (void)event;
    return !*is_listed;
}

/* A burst is a run of events of one polarity. Times are in steps of 2^values[0] µs, and wrap round. */
typedef struct {
    uint16_t began[2], last; /* the latest burst of each polarity, and the current one's latest event */
    uint8_t burst, score;
} flicker_entry;

/* The bits of `burst`. A real lamp's bursts have stray events of the other polarity among them, so a
 * firm burst, of two events or more, ends only at the second such event in a row. */
enum { BURST_ON = 1, BURST_FIRM = 2, BURST_INTERRUPTED = 4 };
enum { SCORE_ON_TIME = 2, MUTING_SCORE = 5, HIGHEST_SCORE = 15 };

/* The score rises when a burst begins a period after the last of its polarity, and falls by one
 * when it begins at another time. The second and third values are the shortest and the longest
 * period. Conditions are multiplied in, since none of them can be predicted. */
static inline bool is_aperiodic(const filter_state *state, flicker_entry *pixel, const asap_event *event) {
    int shortest = (int)state->values[1], longest = (int)state->values[2];
    int polarity = event->p > 0, burst = pixel->burst;
    uint16_t now = (uint16_t)((uint64_t)event->t >> state->values[0]);
    int step = (int16_t)(now - pixel->last), quiet = abs(step);
    uint16_t since = now - pixel->began[polarity];

    int is_opposite = (polarity ^ burst) & BURST_ON, is_stray = is_opposite & !!(burst & BURST_FIRM);
    int goes_on = !is_opposite & (2 * quiet <= longest), begins = !(goes_on | is_stray);
    int is_firm = goes_on | (is_opposite & !!(burst & BURST_INTERRUPTED));
    int is_over = (quiet > 3 * longest) | (goes_on & (abs((int16_t)since) > longest));
    int is_on_time = (unsigned)(since - shortest) <= (unsigned)(longest - shortest);
    int score = pixel->score * !is_over + begins * (is_on_time * (SCORE_ON_TIME + 1) - 1);
    score = score < 0 ? 0 : score;

    pixel->began[polarity] += (uint16_t)(begins * since);
    pixel->last = (uint16_t)(now - is_stray * step);
    pixel->burst = (uint8_t)((polarity ^ is_stray) | is_firm * BURST_FIRM | is_stray * BURST_INTERRUPTED);
    pixel->score = (uint8_t)(score < HIGHEST_SCORE ? score : HIGHEST_SCORE);
    return score < MUTING_SCORE;
}

/* The value is 2^32 over the factor, rounded up, which divides any 16 bits exactly. */
static inline size_t divide_places(const filter_state *state, const asap_event *events, size_t count,
                                   asap_event *out) {
    uint64_t reciprocal = (uint64_t)state->values[0];
    for (size_t i = 0; i < count; i++) {
        uint16_t x = (uint16_t)events[i].x, y = (uint16_t)events[i].y;
        out[i] = events[i];
        out[i].x = (int16_t)(x * reciprocal >> 32), out[i].y = (int16_t)(y * reciprocal >> 32);
    }
    return count;
}

/* The entry is the pixel's ON events less its OFF events, since it last reached the value. */
static inline bool is_at_threshold(const filter_state *state, int16_t *level, const asap_event *event) {
    int reached = *level + 2 * (event->p > 0) - 1;
    bool keeps = abs(reached) >= state->values[0];
    *level = (int16_t)(reached * !keeps);
    return keeps;
}

#endif
