/* The client's half of the protocol. It does no I/O and reads no clock.
 * Each barrier has a letter, which names its partner in the daemon's writer.h. */
#ifndef ASAP_READER_H
#define ASAP_READER_H

#include <string.h>

#include "layout.h"

typedef struct {
    const asap_ring *ring;
    asap_slot *slot;
    uint64_t taken, delivered, skipped, reports, tickets;
    uint64_t first_in_hand; /* the position at which the last package taken begins */
    uint64_t losses_told; /* dropped and skipped events that a package has accounted for */
    bool after_gap;
    bool has_span;
    asap_span span;    /* of the last package taken */
    uint64_t unchosen; /* of its events */
} asap_reader;

typedef struct {
    uint64_t source, filtered, thinned, dropped, delivered, shared;
} asap_counts;

static inline bool asap_is_stale(const asap_reader *reader, const asap_package *next, int64_t now) {
    return now - next->sent >= ASAP_LOAD(reader->ring->max_delay) &&
           (int64_t)(ASAP_LOAD(reader->ring->superseded) - reader->taken) > 0;
}

static inline bool asap_join(asap_package *whole, const asap_package *part) {
    if (!(whole->flags & part->flags & ASAP_JOINS) || (part->flags & ASAP_AFTER_GAP)) return false;
    if ((whole->flags ^ part->flags) & ASAP_MARKED) return false;
    if (whole->size == 0) {
        *whole = *part;
    } else if (part->size == 0) {
        return false; /* it brings other streams up to a later time, which a join would lose */
    } else {
        double offered = whole->size / whole->gamma + part->size / part->gamma;
        whole->size += part->size;
        whole->gamma = whole->size / offered;
        whole->flags = part->flags | (whole->flags & ASAP_AFTER_GAP);
        whole->sent = part->sent;
        whole->last_time = part->last_time;
        whole->dropped = part->dropped;
    }
    return true;
}

/* Joins the spans of the packages from `first` to the last one taken, which make up `whole`. */
static inline void asap_take_span(asap_reader *reader, uint64_t first, const asap_package *whole) {
    asap_span *span = &reader->span;
    if (!reader->ring->spans_offset) {
        *span = (asap_span){whole->first_time, whole->last_time + 1, 0, whole->size, 0};
        return;
    }
    *span = *asap_span_at(reader->ring, first);
    while (++first != reader->taken) {
        const asap_span *part = asap_span_at(reader->ring, first);
        if (part->start < span->start) span->start = part->start;
        if (part->end > span->end) span->end = part->end, span->end_born = part->end_born;
        span->chosen += part->chosen;
    }
    reader->has_span = true;
    reader->unchosen = whole->size - span->chosen;
}

/* Lets the daemon overwrite everything taken so far. */
static inline void asap_release(asap_reader *reader) {
    ASAP_RELEASE(reader->slot->released, reader->taken); /* B: our reads are over */
}

/* Takes the next fresh package, whose `dropped` then counts from the last one taken.
 * Call it with nothing held. */
static inline bool asap_take(asap_reader *reader, int64_t now, asap_package *package) {
    const asap_ring *ring = reader->ring;
    asap_slot *slot = reader->slot;
    uint64_t published = ASAP_ACQUIRE(ring->published); /* A: the packages are whole */
    if (reader->taken == published) return false;

    /* Its cache miss then passes together with the package's. */
    if (ring->spans_offset) __builtin_prefetch(asap_span_at(ring, reader->taken));
    bool found = false;
    while (!found && reader->taken != published) {
        *package = *asap_package_at(ring, reader->taken);
        reader->after_gap |= (package->flags & ASAP_AFTER_GAP) != 0;
        found = !asap_is_stale(reader, package, now);
        if (found) asap_release(reader); /* what was skipped */
        else reader->skipped += package->size;
        reader->taken++;
    }
    if (found) {
        uint64_t first = reader->first_in_hand = reader->taken - 1;
        while ((package->flags & ASAP_JOINS) && reader->taken != published &&
               asap_join(package, asap_package_at(ring, reader->taken)))
            reader->taken++;
        asap_take_span(reader, first, package);
        if (reader->unchosen) package->gamma *= (double)reader->span.chosen / package->size;
        uint64_t load = package->size | reader->unchosen << ASAP_UNCHOSEN_SHIFT;
        uint64_t losses = package->dropped + reader->skipped;
        package->dropped = losses - reader->losses_told;
        reader->losses_told = losses;
        if (reader->after_gap) package->flags |= ASAP_AFTER_GAP;
        reader->after_gap = false;
        reader->delivered += package->size;
        ASAP_STORE(slot->sleep_ticket, 0);
        ASAP_STORE(slot->busy_since, now);
        ASAP_RELEASE(slot->busy_size, load); /* F: the start is this package's */
        ASAP_STORE(slot->delivered, reader->delivered);
    } else {
        asap_release(reader);
    }
    ASAP_STORE(slot->skipped, reader->skipped);
    ASAP_RELEASE(slot->taken, reader->taken); /* D: a package taken is seen as being worked on */
    return found;
}

/* Feeds back the time that a package took. */
static inline void asap_report(asap_reader *reader, uint64_t size, int64_t started, double seconds,
                               int64_t latency) {
    asap_sample *sample = &reader->slot->samples[reader->reports % ASAP_SAMPLES];
    uint64_t duration;
    memcpy(&duration, &seconds, sizeof duration);
    ASAP_STORE(sample->size, size | reader->unchosen << ASAP_UNCHOSEN_SHIFT);
    ASAP_STORE(sample->started, started);
    ASAP_STORE(sample->duration, duration);
    ASAP_STORE(sample->latency, latency);
    ASAP_RELEASE(reader->slot->reports, ++reader->reports); /* E: the sample is whole */
    ASAP_RELEASE(reader->slot->busy_size, 0);               /* F: and seen before we seem free */
}

static inline bool asap_has_package(const asap_reader *reader) {
    return ASAP_LOAD(reader->ring->published) != reader->taken; /* asap_take does the acquiring */
}

/* Says that we are idle and need no doorbell. No fence: we never stop looking. */
static inline void asap_announce_spinning(asap_reader *reader) {
    ASAP_STORE(reader->slot->sleep_ticket, ASAP_SPINNING);
}

/* Asks for the doorbell. Returns whether it is safe to sleep until it rings. */
static inline bool asap_arm(asap_reader *reader) {
    reader->tickets = reader->tickets % (ASAP_SPINNING - 1) + 1; /* never 0 or ASAP_SPINNING */
    ASAP_STORE(reader->slot->sleep_ticket, reader->tickets);
    ASAP_FENCE(); /* C: either we see the package, or the daemon sees the ticket */
    return !asap_has_package(reader);
}

static inline asap_counts asap_read_counts(const asap_reader *reader) {
    asap_counts counts;
    /* `source` is written first and read last, so it is never less than its parts. */
    counts.filtered = ASAP_ACQUIRE(reader->ring->filtered);                 /* G */
    counts.thinned = ASAP_ACQUIRE(reader->ring->thinned);                   /* G */
    counts.dropped = ASAP_ACQUIRE(reader->ring->dropped) + reader->skipped; /* G */
    counts.delivered = reader->delivered;
    counts.shared = ASAP_LOAD(reader->ring->shared);
    counts.source = ASAP_LOAD(reader->ring->source);
    uint64_t rest = counts.source - counts.filtered - counts.thinned - counts.dropped - counts.delivered;
    if (counts.shared > rest) counts.shared = rest; /* it has no barrier of its own */
    return counts;
}

/* A straight line from the source's microseconds to the host's seconds. */
typedef struct {
    int64_t source_time;
    double host_time, pace; /* NaN while the daemon does not know its source's time */
} asap_clock;

/* Through the last package taken, so that it agrees with that package's age even across a reset. */
static inline asap_clock asap_read_clock(const asap_reader *reader) {
    uint64_t bits[2] = {ASAP_LOAD(reader->ring->pace), ASAP_LOAD(reader->ring->origin)};
    double values[2];
    memcpy(values, bits, sizeof values);
    double pace = values[0] / 1e9, origin = values[1];
    if (!reader->has_span) return (asap_clock){0, -origin * pace, pace};
    return (asap_clock){reader->span.end, (double)reader->span.end_born / 1e9, pace};
}

#endif
