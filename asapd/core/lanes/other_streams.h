/* IMU samples, frames and triggers, for a client that asked for them. They are never thinned. Each
 * stream has a ring, from which the client takes the records that its packages have reached. */
#ifndef ASAPD_OTHER_STREAMS_H
#define ASAPD_OTHER_STREAMS_H

#include "batch.h"
#include "plan.h"

#define MOST_UNSENT_WINDOWS 1024 /* the records of any more go with a later one */

typedef struct {
    ring_writer *writers[STREAMS]; /* NULL for the events, and for what was not asked for */
    bool wanted[STREAMS], any;     /* a pool wants what its members do, and writes none of it */
    bool reads_spans;  /* an older client takes records only up to its last event */
    int64_t newest;    /* the latest record of the last batch that had some */
    uint64_t carrier;  /* the count of packages that must be reached to carry them, or 0 */
    size_t unsent_count;
    int64_t unsent[MOST_UNSENT_WINDOWS]; /* the starts of windows that have records, in order */
} other_streams;

#define FOR_EACH_RECORD(others, in, stream, rest)                                  \
    for (int stream = IMU; stream < STREAMS; stream++)                             \
        for (cells rest = (in)->streams[stream]; (others)->wanted[stream] && rest.count;  \
             rest = after(rest, record_size(stream, rest)))

static inline void write_records(ring_writer *writer, cells records, size_t count, int64_t now) {
    writer_begin(writer, now);
    if (writer_usable_room(writer) >= records.count) {
        writer_append(writer, records.first, records.count, ALL, ALL);
        writer_flush(writer);
    } else {
        writer_count_missing(writer, 0, count); /* so this ring's `dropped` is in records, not cells */
    }
    writer_publish(writer);
}

static inline void note_window(other_streams *others, int64_t start) {
    size_t place = others->unsent_count;
    while (place && others->unsent[place - 1] > start) place--;
    if ((place && others->unsent[place - 1] == start) || others->unsent_count == MOST_UNSENT_WINDOWS) return;
    memmove(others->unsent + place + 1, others->unsent + place, (others->unsent_count++ - place) * sizeof(int64_t));
    others->unsent[place] = start;
}

static inline void forget_windows_before(other_streams *others, int64_t end) {
    size_t sent = 0;
    while (sent < others->unsent_count && others->unsent[sent] < end) sent++;
    memmove(others->unsent, others->unsent + sent, (others->unsent_count -= sent) * sizeof(int64_t));
}

/* `period` is that of the lane's windows, if every window is sent. */
static inline void write_other_streams(other_streams *others, ring_writer *writer, const batch *in, int64_t period) {
    int64_t earliest = INT64_MAX, newest = INT64_MIN;
    FOR_EACH_RECORD(others, in, stream, rest) {
        size_t size = record_size(stream, rest);
        ring_writer *own = others->writers[stream];
        if (own && stream == FRAMES) write_records(own, (cells){rest.first, size}, 1, writer->now);
        else if (own && rest.count == in->streams[stream].count) write_records(own, rest, rest.count / size, writer->now);
        if (rest.first->t < earliest) earliest = rest.first->t;
        if (rest.first->t > newest) newest = rest.first->t;
    }
    if (earliest > newest) return;
    others->newest = newest;
    others->carrier = writer->packages + 1;
    if (!period) return;
    if (others->unsent_count && is_reset(others->unsent[others->unsent_count - 1], newest)) others->unsent_count = 0;
    writer_window_start(writer, earliest, period); /* with no event yet, windows count from there */
    FOR_EACH_RECORD(others, in, stream, rest) note_window(others, writer_window_start(writer, rest.first->t, period));
}

/* A window with no event is sent if it has records, and only once. This cuts those that are over
 * by `until`. */
static inline void cut_windows_for_others(other_streams *others, ring_writer *writer, int64_t period, int64_t until) {
    while (others->unsent_count) {
        int64_t start = others->unsent[0];
        /* A record that came after its own window has gone goes with the next. */
        if (writer->packages && start < writer->covered && !is_reset(writer->covered, start + 2 * period - 1))
            start = writer_window_start(writer, writer->covered, period);
        int64_t end = start + period;
        if (until < end) return;
        uint64_t packages = writer->packages;
        writer_cut_by_time(writer, period, true, end);
        if (writer->packages == packages || writer->covered < end) {
            if (!writer_can_cut(writer)) return;
            writer_emit_span(writer, 0, start, end);
        }
        forget_windows_before(others, end);
    }
}

static inline bool are_filling_up(other_streams *others, int64_t now) {
    for (int stream = IMU; stream < STREAMS; stream++) {
        ring_writer *writer = others->writers[stream];
        if (!writer) continue;
        writer_begin(writer, now);
        if (writer_usable_room(writer) < writer->ring->event_capacity / 2) return true;
    }
    return false;
}

/* Sends an empty package, if some record is still to be carried. Its span stops at `until`, or the
 * next events' span would overlap it. */
static inline void send_other_streams(other_streams *others, ring_writer *writer, int64_t until) {
    int64_t reached = writer->covered - 1, time = others->newest;
    if (!others->reads_spans) reached = asap_package_at(writer->ring, writer->packages - 1)->last_time;
    if (writer->packages >= others->carrier && !(others->carrier && time > reached)) return;
    if (time >= until) time = until - 1;
    if (writer->has_covered && time < writer->covered && others->reads_spans && !is_reset(writer->covered, until)) {
        if (until <= writer->covered) return;
        time = writer->covered;
    }
    writer_mark_time(writer, time);
    others->unsent_count = 0;
}

#endif
