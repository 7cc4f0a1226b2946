/* Dates what a client publishes. Its notices only say which of its packages it has taken and finished.
 * The times come from its ring, which it cannot write, so they stay the sensor's. */
#ifndef ASAPD_STAGE_H
#define ASAPD_STAGE_H

#include "ring/writer_type.h"

typedef struct {
    Writer *own;
    Writer *cutter; /* where its packages are cut: its pool's ring, or its own */
    uint64_t finished, taken; /* as it says, so they may be anything */
    int64_t period;           /* of its windows, or 0 */
} stage;

static inline bool is_in_table(const ring_writer *writer, uint64_t position) {
    return position < writer->packages && writer->packages - position <= writer->ring->package_capacity;
}

static inline int64_t package_begins(const ring_writer *writer, uint64_t position, int64_t period) {
    if (!is_in_table(writer, position)) return NO_TIME;
    return period ? asap_span_at(writer->ring, position)->start : asap_package_at(writer->ring, position)->first_time;
}

static inline bool stage_has_work(const stage *self) {
    return self->finished != self->own->writer.packages || writer_pending(&self->own->writer);
}

/* The earliest time that it has yet to work on. So time passes downstream while it has nothing to do. */
static inline int64_t stage_until(const stage *self) {
    const ring_writer *own = &self->own->writer, *next = writer_pending(own) ? own : &self->cutter->writer;
    if (self->finished != own->packages) return package_begins(own, self->finished, self->period);
    if (next != own && next->taken != next->packages) return package_begins(next, next->taken, self->period);
    int64_t time = writer_pending(next) ? writer_pending_events(next)->t : next->clock.until;
    bool follows_on = next->has_covered && time - self->period < next->covered && next->covered <= time;
    return follows_on ? next->covered : time - self->period;
}

/* Through the package that it had in hand, if it wrote for one. `host_time` is 0 while that is unknown. */
static inline source_clock stage_clock(const stage *self, bool has_written) {
    const ring_writer *own = &self->own->writer;
    source_clock clock = self->cutter->writer.clock;
    uint64_t position = has_written ? self->taken - 1 : self->finished;
    if (is_in_table(own, position)) {
        const asap_span *span = asap_span_at(own->ring, position);
        clock.until = span->end, clock.host_time = span->end_born;
    }
    return clock;
}

#endif
