/* Chooses an exact number of events, at random or by rank, to keep or to mark. */
#ifndef ASAPD_CHOOSING_H
#define ASAPD_CHOOSING_H

#include "kernels.h"

enum { RANK_BYTE = ASAP_CHOSEN_BYTE + 1 }; /* of an event's padding: the higher, the sooner chosen */

/* Every event above `rank` is chosen, and `wanted` of the `left` that have it. */
typedef struct {
    uint32_t rank, wanted, left;
    uint32_t rank_mask; /* 0 makes all events equal */
} choice;

static inline choice plan_choice(const asap_event *events, size_t count, size_t wanted, bool ranked) {
    if (!ranked) return (choice){0, (uint32_t)wanted, (uint32_t)count, 0};
    uint32_t counts[256] = {0}, rank = 255;
    for (size_t i = 0; i < count; i++) counts[(uint8_t)events[i].padding[RANK_BYTE]]++;
    for (; rank > 0 && counts[rank] < wanted; rank--) wanted -= counts[rank];
    return (choice){rank, (uint32_t)wanted, counts[rank], 255};
}

static inline bool is_chosen(choice *state, const asap_event *event, uint32_t counter) {
    uint32_t rank = (uint8_t)event->padding[RANK_BYTE] & state->rank_mask;
    bool is_level = rank == state->rank;
    bool wins = is_level & (random_below(counter, state->left) < state->wanted);
    state->left -= is_level;
    state->wanted -= wins;
    return wins | (rank > state->rank);
}

/* `out` may be `events`. */
static inline void keep_chosen(const asap_event *events, size_t count, size_t keep, bool ranked,
                               uint32_t counter, asap_event *out) {
    if (!ranked) return thin_to_count(events, count, keep, counter, out);
    choice state = plan_choice(events, count, keep, true);
    for (size_t i = 0, kept = 0; kept < keep; i++) {
        out[kept] = events[i];
        kept += is_chosen(&state, &events[i], counter++);
    }
}

static inline void mark_chosen(asap_event *events, size_t count, size_t wanted, bool ranked,
                               uint32_t counter) {
    if (wanted == count) {
        for (size_t i = 0; i < count; i++) events[i].padding[ASAP_CHOSEN_BYTE] = 1;
        return;
    }
    choice state = plan_choice(events, count, wanted, ranked);
    for (size_t i = 0; i < count; i++)
        events[i].padding[ASAP_CHOSEN_BYTE] = is_chosen(&state, &events[i], counter++);
}

static inline size_t count_marks(const asap_event *events, size_t count) {
    size_t marks = 0;
    for (size_t i = 0; i < count; i++) marks += (size_t)events[i].padding[ASAP_CHOSEN_BYTE];
    return marks;
}

#endif
