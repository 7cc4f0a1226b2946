/* Latest's windows. Events are held until the client is free, since what is sent cannot be taken
 * back. All times are the source's. */
#ifndef ASAPD_LATEST_H
#define ASAPD_LATEST_H

#include "plan.h"

typedef struct {
    bool is_open, was_missed;
    int64_t end;        /* of the next window, if the client is free by then */
    int64_t whole_from; /* earlier events did not fit the ring */
} latest_window;

static inline uint64_t pending_before(const ring_writer *writer, int64_t time) {
    return count_before(writer_pending_events(writer), writer_pending(writer), time);
}

static inline void thin_before(ring_writer *writer, int64_t time) {
    uint64_t count = pending_before(writer, time);
    if (count) writer_discard(writer, count);
    writer->thinned += count;
    writer->gamma_sum = fmax(writer->gamma_sum - (double)count, 0); /* for a policy that may follow */
}

static inline bool send_window(latest_window *window, ring_writer *writer, int64_t period, bool all) {
    if (!writer_can_cut(writer)) return false;
    int64_t start = window->end - period;
    /* If it follows on from the last, it also takes the events that came a little late for that. */
    if (start != writer->covered) thin_before(writer, start);
    if (start < window->whole_from && window->whole_from < window->end) start = window->whole_from;
    writer->gamma = 1, writer->gamma_sum = writer->gamma_weight = 0;
    writer_emit_span(writer, all ? writer_pending(writer) : pending_before(writer, window->end), start, window->end);
    return true;
}

/* Before a gap, a reset of the clock or the end. The next window starts afresh. */
static inline void close_latest(latest_window *window, ring_writer *writer, int64_t period) {
    if (window->is_open && writer_pending(writer)) {
        if (window->end <= writer->clock.until) window->end = writer->clock.until + 1;
        send_window(window, writer, period, true);
    }
    *window = (latest_window){0};
}

/* Before the batch's events are added. */
static inline void prepare_latest(latest_window *window, ring_writer *writer, int64_t period, int64_t start, size_t count) {
    int64_t until = writer->clock.until;
    if (!window->is_open) *window = (latest_window){.is_open = true, .end = start + period, .whole_from = INT64_MIN};
    if (writer_room(writer) >= count) return;
    thin_before(writer, (window->was_missed || until < window->end ? until : window->end) - period);
    if (writer_room(writer) >= count) return;
    /* The window is too large for the ring, so it loses its oldest part. */
    uint64_t lost = fewest(writer_pending(writer) / 4 + count, writer_pending(writer));
    if (lost) window->whole_from = writer_pending_events(writer)[lost - 1].t;
    writer_discard(writer, lost);
    writer->dropped += lost;
    writer->has_split = true;
}

/* A client that has missed no window gets up to `most` that have closed together. */
static inline void cut_latest(latest_window *window, ring_writer *writer, int64_t period, int64_t most) {
    int64_t until = writer->clock.until;
    if (until < window->end) return;
    if (writer_is_idle(writer)) {
        if (window->was_missed || (until - window->end) / period >= most) window->end = until;
        while (window->end <= until && send_window(window, writer, period, false)) window->end += period;
    }
    window->was_missed = window->end <= until;
}

#endif
