/* Cuts a ring's pending events into windows of the source's time.
 * The sums are unsigned, so that no timestamp can overflow. */
#ifndef ASAPD_TIME_WINDOWS_H
#define ASAPD_TIME_WINDOWS_H

#include "writer.h"

static inline int64_t later_by(int64_t time, int64_t microseconds) {
    return (int64_t)((uint64_t)time + (uint64_t)microseconds);
}

static inline bool is_before(int64_t time, int64_t other) {
    return (int64_t)((uint64_t)time - (uint64_t)other) < 0;
}

/* Unless they are aligned, windows count from the first event or, if none has come, from `time`. */
static inline int64_t writer_window_start(ring_writer *writer, int64_t time, int64_t period) {
    if (!writer->has_origin)
        writer->origin = writer->aligned ? 0 : writer_pending(writer) ? writer_pending_events(writer)->t : time;
    writer->has_origin = true;
    int64_t phase = (int64_t)((uint64_t)time - (uint64_t)writer->origin) % period;
    return later_by(time, phase < 0 ? -phase - period : -phase);
}

/* A clock that has jumped back is told from a slightly late event by this many microseconds. */
static inline uint64_t reach_of(int64_t period) { return 2 * (uint64_t)period + 1000; }

/* Where the window of the first pending event starts. One that comes slightly late, after its own
 * window has gone, is put in the next. */
static inline int64_t writer_open_window(ring_writer *writer, int64_t period) {
    int64_t time = writer_pending_events(writer)->t;
    uint64_t lateness = (uint64_t)writer->covered - (uint64_t)time;
    if (writer->has_covered && writer->has_origin && lateness < reach_of(period) - (uint64_t)period)
        time = writer->covered;
    return writer_window_start(writer, time, period);
}

/* Cuts the windows that are over, or all of them, if they start before `limit`.
 * One of over half the ring is split. */
static inline void writer_cut_by_time(ring_writer *writer, int64_t period, bool all, int64_t limit) {
    uint64_t most = writer->ring->event_capacity / 2;
    bool was_full = writer->was_full;
    while (writer_pending(writer) && !(writer->was_full = !writer_can_cut(writer))) {
        const asap_event *events = writer_pending_events(writer);
        int64_t start = writer_open_window(writer, period), end = later_by(start, period);
        if (start >= limit) return;

        uint64_t pending = writer_pending(writer), bound = pending < most ? pending : most;
        uint64_t size = writer->scanned ? writer->scanned : 1;
        if (!writer->unordered) size = count_before(events, bound, end);
        while (size < bound && (uint64_t)end - 1 - (uint64_t)events[size].t < reach_of(period)) size++;
        writer->scanned = size = size ? size : 1;

        bool is_over = size < pending || all || !is_before(writer->clock.until, end);
        if (size < most && !is_over) return;
        bool was_split = writer->has_covered && start < writer->covered && writer->covered < end;
        if (was_split) start = writer->covered < events[0].t ? writer->covered : events[0].t;
        int64_t reached = size < most ? end : later_by(events[size - 1].t, 1);
        asap_package *package = writer_emit_span(writer, size, start, reached);
        if (was_full) writer_date_if_held(writer, package, reached);
        writer->has_split |= size == most;
        if (size == most && writer->covered == end && writer_pending(writer))
            writer->has_covered = false; /* the rest is not late */
    }
}

/* When the open window closes, in host time. A turn before then would send nothing. */
static inline int64_t writer_window_closes(ring_writer *writer, int64_t period) {
    if (!writer->has_origin && !writer->aligned) return 0;
    int64_t start = writer_window_start(writer, writer->clock.until, period);
    return writer_host_time(writer, later_by(start, period));
}

/* Sends all that is pending, in packages of at most `length` microseconds. A client that joins
 * them can then skip the stale ones, and keep the rest. */
static inline void writer_flush_in_pieces(ring_writer *writer, int64_t length) {
    while (writer_pending(writer) && writer_can_cut(writer)) {
        const asap_event *events = writer_pending_events(writer);
        int64_t end = later_by(events[0].t, length);
        if (is_before(events[writer_pending(writer) - 1].t, end)) return writer_flush(writer);
        uint64_t size = count_before(events, writer_pending(writer), end);
        writer_cut_by_size(writer, size ? size : 1, 1);
    }
}

#endif
