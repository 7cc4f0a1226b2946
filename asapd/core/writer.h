/* The daemon's half of the protocol. It does no I/O and reads no clock.
 * Each barrier has a letter, which names its partner in the client's reader.h.
 *
 * A turn is: writer_begin, append events, cut packages, writer_publish.
 *
 *      tail              cut                 head
 *   ----+-- in packages --+---- pending ------+---- free ---->  event positions
 */
#ifndef ASAPD_WRITER_H
#define ASAPD_WRITER_H

#include <math.h>

#include "kernels.h"

/* The source's clock read `until` at `host_time`, and has no events left before it. */
typedef struct {
    int64_t until, host_time;
    double nanoseconds_per_microsecond;
} source_clock;

typedef struct {
    asap_ring *ring;
    const asap_slot *slot;
    uint64_t head, cut, packages, superseded;
    uint64_t source, filtered, thinned, dropped;

    /* From the slot, which may hold anything. The positions are checked; the rest is only advice. */
    uint64_t released, taken, reports, busy_size, rung_ticket;
    int64_t busy_since;
    bool asleep;

    int64_t now;
    source_clock clock;
    uint64_t turn_start; /* the head when this turn began */
    int64_t oldest_born; /* of the pending events */
    uint32_t flags;      /* of the next package */
    uint32_t random_counter;
    double gamma, gamma_sum, gamma_weight;

    bool has_origin; /* of the time windows */
    int64_t origin;
    uint64_t scanned; /* pending events known to be inside the first one's window */
} ring_writer;

static inline uint64_t writer_pending(const ring_writer *writer) {
    return writer->head - writer->cut;
}

static inline uint64_t writer_start_of(const ring_writer *writer, uint64_t package) {
    return package == writer->packages ? writer->cut : asap_package_at(writer->ring, package)->start;
}

/* Events in packages that the client has yet to take. */
static inline uint64_t writer_waiting(const ring_writer *writer) {
    return writer->cut - writer_start_of(writer, writer->taken);
}

static inline uint64_t writer_room(const ring_writer *writer) {
    uint64_t tail = writer_start_of(writer, writer->released);
    return writer->ring->event_capacity - (writer->head - tail);
}

static inline bool writer_can_cut(const ring_writer *writer) {
    return writer->packages - writer->released < writer->ring->package_capacity;
}

static inline uint64_t advance_within(uint64_t position, uint64_t claimed, uint64_t limit) {
    return claimed - position <= limit - position ? claimed : position;
}

static inline void writer_begin(ring_writer *writer, int64_t now) {
    const asap_slot *slot = writer->slot;
    uint64_t released = ASAP_ACQUIRE(slot->released); /* B: the client's reads are over */
    uint64_t taken = ASAP_ACQUIRE(slot->taken);       /* D */
    writer->released = advance_within(writer->released, released, writer->packages);
    writer->taken = advance_within(writer->taken, taken, writer->packages);
    /* The client stores the two one after the other, and `taken` must never trail. */
    writer->taken = advance_within(writer->released, writer->taken, writer->packages);
    writer->busy_size = ASAP_ACQUIRE(slot->busy_size); /* F */
    if (writer->busy_size > writer->ring->event_capacity) writer->busy_size = 0;
    writer->busy_since = ASAP_LOAD(slot->busy_since);
    if (writer->busy_since > now || writer->busy_since < 0) writer->busy_since = now;
    writer->reports = ASAP_ACQUIRE(slot->reports); /* E */
    writer->asleep = ASAP_LOAD(slot->sleep_ticket) != 0;
    writer->now = now;
    writer->turn_start = writer->head;
}

static inline int64_t writer_birth_of(const ring_writer *writer, int64_t source_time) {
    const source_clock *clock = &writer->clock;
    double age = ((double)clock->until - (double)source_time) * clock->nanoseconds_per_microsecond;
    age += (double)(writer->now - clock->host_time);
    return writer->now - (int64_t)(age < 0 ? 0 : age > 1e18 ? 1e18 : age);
}

static inline void writer_date_oldest(ring_writer *writer) {
    if (writer_pending(writer))
        writer->oldest_born = writer_birth_of(writer, asap_events_at(writer->ring, writer->cut)->t);
}

static inline void writer_drop_pending(ring_writer *writer) {
    writer->dropped += writer_pending(writer);
    writer->head = writer->turn_start = writer->cut;
    writer->scanned = 0;
}

/* With no package in use, skips to the ring's next lap. A client that keeps up thus stays on memory
 * that is in the cache. Pending events move along, if they are few. */
static inline void writer_rewind(ring_writer *writer) {
    uint64_t capacity = writer->ring->event_capacity, pending = writer_pending(writer);
    uint64_t offset = writer->cut & (capacity - 1), skip = capacity - offset;
    if (writer->released != writer->packages || offset <= 8 * pending || pending > skip) return;
    memcpy(asap_events_at(writer->ring, 0), asap_events_at(writer->ring, writer->cut),
           pending * sizeof(asap_event));
    writer->head += skip;
    writer->cut += skip;
    writer->turn_start += skip;
}

/* Counts `offered` events, and returns where to write up to `needed` of them. If they do not fit,
 * they are dropped, and the unfinished package too: no package then has a hole or a stale head. */
static inline asap_event *writer_reserve(ring_writer *writer, uint64_t offered, uint64_t needed) {
    writer->source += offered;
    if (offered) writer->superseded = writer->packages;
    writer_rewind(writer);
    if (needed <= writer_room(writer)) return asap_events_at(writer->ring, writer->head);
    writer->dropped += offered;
    writer_drop_pending(writer);
    return NULL;
}

static inline void writer_commit(ring_writer *writer, uint64_t offered, uint64_t kept, double gamma) {
    bool first = writer_pending(writer) == 0;
    writer->head += kept;
    writer->thinned += offered - kept;
    writer->random_counter += (uint32_t)offered;
    writer->gamma_sum += gamma * (double)offered;
    writer->gamma_weight += (double)offered;
    if (first) writer_date_oldest(writer);
}

static inline void writer_append(ring_writer *writer, const asap_event *events, size_t count,
                                 size_t keep) {
    if (count == 0) return;
    if (keep > count) keep = count;
    asap_event *out = writer_reserve(writer, count, keep);
    if (!out) return;
    if (keep == count) memcpy(out, events, count * sizeof *events);
    else thin_to_count(events, count, keep, writer->random_counter, out);
    writer_commit(writer, count, keep, (double)keep / (double)count);
}

static inline void writer_append_by_load(ring_writer *writer, const asap_event *events,
                                         const float *loads, size_t count, double mean_load,
                                         double ceiling, double floor) {
    asap_event *out = writer_reserve(writer, count, count);
    if (!out) return;
    size_t kept = thin_by_load(events, loads, count, (float)ceiling, (float)floor,
                               writer->random_counter, out);
    writer_commit(writer, count, kept, ceiling - mean_load * (ceiling - floor));
}

static inline void writer_thin_pending(ring_writer *writer, uint64_t keep) {
    uint64_t pending = writer_pending(writer);
    if (keep >= pending) return;
    asap_event *events = asap_events_at(writer->ring, writer->cut);
    thin_to_count(events, pending, keep, writer->random_counter, events);
    writer->random_counter += (uint32_t)pending;
    writer->thinned += pending - keep;
    writer->head = writer->turn_start = writer->cut + keep;
    writer->scanned = 0;
    double share = (double)keep / (double)pending;
    if (writer->gamma_weight > 0) writer->gamma_sum *= share;
    else writer->gamma *= share;
    writer_date_oldest(writer);
}

/* Makes a package of the first `size` pending events. */
static inline asap_package *writer_emit(ring_writer *writer, uint64_t size) {
    if (size && writer->gamma_weight > 0) {
        writer->gamma = writer->gamma_sum / writer->gamma_weight;
        writer->gamma_sum = writer->gamma_weight = 0;
    }
    const asap_event *events = asap_events_at(writer->ring, writer->cut);
    if (size) writer->superseded = writer->packages + (size < writer_pending(writer));
    asap_package *package = asap_package_at(writer->ring, writer->packages++);
    *package = (asap_package){
        .start = writer->cut,
        .size = (uint32_t)size,
        .flags = writer->flags,
        .sent = writer->now,
        .born = size ? writer->oldest_born : writer->now,
        .first_time = size ? events[0].t : 0,
        .last_time = size ? events[size - 1].t : 0,
        .dropped = writer->dropped,
        .gamma = size ? writer->gamma : 1,
    };
    writer->flags &= ~(uint32_t)ASAP_AFTER_GAP;
    writer->cut += size;
    writer->scanned = 0;
    writer_date_oldest(writer);
    return package;
}

/* An empty package, which brings the client the other streams' records up to `time`. */
static inline void writer_mark_time(ring_writer *writer, int64_t time) {
    if (!writer_can_cut(writer)) return;
    asap_package *package = writer_emit(writer, 0);
    package->first_time = package->last_time = time;
}

static inline uint64_t writer_cut_by_size(ring_writer *writer, uint64_t size, uint64_t limit) {
    uint64_t made = 0;
    for (; made < limit && writer_pending(writer) >= size && writer_can_cut(writer); made++) {
        asap_package *package = writer_emit(writer, size);
        /* One that was held back has been waiting since its last event, and may be stale by now. */
        if ((int64_t)(writer->turn_start - writer->cut) >= 0)
            package->sent = writer_birth_of(writer, package->last_time);
    }
    return made;
}

/* Windows of `period` microseconds count from the first event. One of over `most` events is split. */
static inline void writer_cut_by_time(ring_writer *writer, int64_t period, uint64_t most) {
    while (writer_pending(writer) && writer_can_cut(writer)) {
        const asap_event *events = asap_events_at(writer->ring, writer->cut);
        if (!writer->has_origin) writer->origin = events[0].t;
        writer->has_origin = true;
        /* Unsigned, so that no timestamp can overflow. */
        int64_t phase = (int64_t)((uint64_t)events[0].t - (uint64_t)writer->origin) % period;
        uint64_t end = (uint64_t)events[0].t + (uint64_t)(phase < 0 ? -phase : period - phase);

        /* A slightly late event stays in the window. A clock that has jumped back closes it. */
        uint64_t reach = 2 * (uint64_t)period + 1000;
        uint64_t limit = writer_pending(writer) < most ? writer_pending(writer) : most;
        uint64_t size = writer->scanned;
        while (size < limit && end - 1 - (uint64_t)events[size].t < reach) size++;
        writer->scanned = size;

        bool over = (int64_t)((uint64_t)writer->clock.until - end) >= 0;
        if (size == writer_pending(writer) && size < most && !over) return;
        writer_emit(writer, size);
    }
}

static inline void writer_publish_counts(ring_writer *writer) {
    asap_ring *ring = writer->ring;
    ASAP_STORE(ring->superseded, writer->superseded);
    ASAP_STORE(ring->source, writer->source);
    ASAP_RELEASE(ring->filtered, writer->filtered); /* G */
    ASAP_RELEASE(ring->thinned, writer->thinned);   /* G */
    ASAP_RELEASE(ring->dropped, writer->dropped);   /* G */
}

/* Shows the client this turn's work. Returns whether to ring its doorbell. */
static inline bool writer_publish(ring_writer *writer) {
    writer_publish_counts(writer);
    if (ASAP_LOAD(writer->ring->published) == writer->packages) return false;
    ASAP_RELEASE(writer->ring->published, writer->packages); /* A: the packages are whole */
    ASAP_FENCE(); /* C: either the client sees the package, or we see its ticket */
    uint64_t ticket = ASAP_LOAD(writer->slot->sleep_ticket);
    if (ticket == 0 || ticket == ASAP_SPINNING || ticket == writer->rung_ticket) return false;
    writer->rung_ticket = ticket;
    return true;
}

#endif
