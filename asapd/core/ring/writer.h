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

#include "choosing.h"

/* The source's clock read `until` at `host_time`, and has no events left before it. */
typedef struct {
    int64_t until, host_time;
    double nanoseconds_per_microsecond;
    int64_t delay; /* that earlier stages of a chain have added: it is no wait in this ring */
} source_clock;

/* From `start` to `end`, in host time, the daemon itself kept the source's events waiting. */
typedef struct {
    int64_t start, end;
} stall;

typedef struct {
    asap_ring *ring;
    const asap_slot *slot;
    uint64_t head, cut, packages, superseded;
    uint64_t source, filtered, thinned, dropped;
    uint64_t shared; /* with the other members of a pool */

    /* From the slot, which may hold anything. The positions are checked; the rest is only advice. */
    uint64_t released, taken, reports, busy_size, busy_chosen, rung_ticket;
    int64_t busy_since;
    bool asleep;

    int64_t now;
    source_clock clock;
    stall stall;
    int64_t last_offer; /* when events last came */
    int64_t last_offered; /* the source time of the last of them */
    uint64_t turn_start; /* the head when this turn began */
    int64_t oldest_born; /* of the pending events */
    uint32_t flags;      /* of the next package */
    uint32_t step, earlier_step; /* of the sensor's thresholds, */
    int64_t step_changed;        /* and the host time between the two */
    uint32_t random_counter;
    double gamma, gamma_sum, gamma_weight;

    bool ranked;             /* events carry ranks, and are chosen by them */
    uint64_t pending_chosen; /* while marking */
    uint32_t cut_chosen;     /* in all packages, modulo 2^32 */

    bool has_covered; /* nothing was lost since `covered`, where the last package's span ended */
    int64_t covered;
    bool unordered; /* some pending event is earlier than the one before it */

    bool has_origin; /* of the time windows */
    bool aligned;    /* it stays at 0 */
    int64_t origin;
    uint64_t scanned; /* pending events known to be inside the first one's window */
    bool was_full;    /* a window that was over found no place for its package */
    bool has_split;   /* some window was too large for the ring */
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

static inline uint64_t writer_waiting_chosen(const ring_writer *writer) {
    if (writer->taken == writer->packages) return 0;
    return writer->cut_chosen - asap_span_at(writer->ring, writer->taken)->chosen_before;
}

static inline asap_event *writer_pending_events(const ring_writer *writer) {
    return asap_events_at(writer->ring, writer->cut);
}

static inline uint64_t writer_pending_chosen(const ring_writer *writer) {
    return writer->flags & ASAP_MARKED ? writer->pending_chosen : writer_pending(writer);
}

static inline uint64_t writer_delivered(const ring_writer *writer) {
    return ASAP_LOAD(writer->slot->delivered);
}

/* When the oldest package that the client has yet to take was sent. */
static inline int64_t writer_waiting_since(const ring_writer *writer) {
    if (writer->taken == writer->packages) return writer->now;
    return asap_package_at(writer->ring, writer->taken)->sent;
}

/* The client sleeps, and has nothing to take. */
static inline bool writer_is_idle(const ring_writer *writer) {
    return writer->asleep && writer->taken == writer->packages;
}

/* Splits a size that was fed back into all its events and the chosen. Nonsense gives no events. */
static inline uint64_t writer_read_load(const ring_writer *writer, uint64_t load, uint64_t *chosen) {
    uint64_t size = (uint32_t)load, unchosen = load >> ASAP_UNCHOSEN_SHIFT;
    if (size > writer->ring->event_capacity || unchosen > size) size = unchosen = 0;
    *chosen = size - unchosen;
    return size;
}

static inline uint64_t writer_room(const ring_writer *writer) {
    uint64_t tail = writer_start_of(writer, writer->released);
    return writer->ring->event_capacity - (writer->head - tail);
}

static inline bool writer_can_cut(const ring_writer *writer) {
    return writer->packages - writer->released < writer->ring->package_capacity;
}

/* For events that can be sent now. */
static inline uint64_t writer_usable_room(const ring_writer *writer) {
    return writer_can_cut(writer) ? writer_room(writer) : 0;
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
    uint64_t load = ASAP_ACQUIRE(slot->busy_size); /* F */
    writer->busy_size = writer_read_load(writer, load, &writer->busy_chosen);
    writer->busy_since = ASAP_LOAD(slot->busy_since);
    if (writer->busy_since > now || writer->busy_since < 0) writer->busy_since = now;
    writer->reports = ASAP_ACQUIRE(slot->reports); /* E */
    writer->asleep = ASAP_LOAD(slot->sleep_ticket) != 0;
    writer->now = now;
    writer->turn_start = writer->head;
}

typedef struct {
    uint64_t size, chosen;
    double duration;
    int64_t latency;
} feedback;

/* The newest is 1 back. Returns whether it makes sense. */
static inline bool writer_read_sample(const ring_writer *writer, uint64_t back, feedback *out) {
    const asap_sample *sample = &writer->slot->samples[(writer->reports - back) % ASAP_SAMPLES];
    uint64_t bits = ASAP_LOAD(sample->duration);
    memcpy(&out->duration, &bits, sizeof bits);
    out->size = writer_read_load(writer, ASAP_LOAD(sample->size), &out->chosen);
    out->latency = ASAP_LOAD(sample->latency);
    return out->size > 0 && out->latency >= 0 && isfinite(out->duration) && out->duration >= 0;
}

static inline void writer_set_clock(ring_writer *writer, source_clock clock) {
    writer->clock = clock;
    double pace = clock.nanoseconds_per_microsecond;
    double values[2] = {pace, (double)clock.until - (double)clock.host_time / pace};
    uint64_t bits[2];
    memcpy(bits, values, sizeof bits);
    ASAP_STORE(writer->ring->pace, bits[0]);
    ASAP_STORE(writer->ring->origin, bits[1]);
}

static inline int64_t writer_host_time(const ring_writer *writer, int64_t source_time) {
    const source_clock *clock = &writer->clock;
    double ago = ((double)clock->until - (double)source_time) * clock->nanoseconds_per_microsecond;
    return clock->host_time - (int64_t)(ago < -1e18 ? -1e18 : ago > 1e18 ? 1e18 : ago);
}

static inline int64_t writer_birth_of(const ring_writer *writer, int64_t source_time) {
    int64_t born = writer_host_time(writer, source_time);
    return born < writer->now ? born : writer->now;
}

static inline void writer_date_oldest(ring_writer *writer) {
    if (writer_pending(writer))
        writer->oldest_born = writer_birth_of(writer, writer_pending_events(writer)->t);
}

static inline void writer_count_missing(ring_writer *writer, uint64_t filtered, uint64_t lost) {
    writer->source += filtered + lost;
    writer->filtered += filtered;
    writer->dropped += lost;
}

static inline void writer_drop_pending(ring_writer *writer) {
    writer->dropped += writer_pending(writer);
    writer->head = writer->turn_start = writer->cut;
    writer->scanned = writer->pending_chosen = 0;
    writer->has_covered = writer->unordered = false;
}

/* Takes the first `count` pending events off, and returns how many of them were chosen. */
static inline uint64_t writer_take_pending(ring_writer *writer, uint64_t count) {
    uint64_t chosen = count;
    if (writer->flags & ASAP_MARKED) {
        bool is_all = count == writer_pending(writer);
        chosen = is_all ? writer->pending_chosen : count_marks(writer_pending_events(writer), count);
        writer->pending_chosen -= chosen;
    }
    writer->cut += count;
    writer->scanned = 0;
    writer->unordered &= writer_pending(writer) > 0;
    writer_date_oldest(writer);
    return chosen;
}

/* Forgets the oldest pending events. The caller counts them. */
static inline void writer_discard(ring_writer *writer, uint64_t count) {
    asap_event *first = writer_pending_events(writer);
    writer_take_pending(writer, count);
    writer->has_covered = false;
    if (writer->released == writer->packages) return;
    /* Packages that are joined must lie side by side, and a held one must not cost the room. */
    memmove(first, first + count, writer_pending(writer) * sizeof *first);
    writer->cut -= count;
    writer->head -= count;
    writer->turn_start -= count;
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
    if (offered) writer->superseded = writer->packages, writer->last_offer = writer->now;
    writer_rewind(writer);
    if (needed <= writer_room(writer)) return asap_events_at(writer->ring, writer->head);
    writer->dropped += offered;
    writer_drop_pending(writer);
    return NULL;
}

static inline void writer_commit(ring_writer *writer, uint64_t offered, uint64_t kept, double gamma,
                                 bool in_order) {
    bool first = writer_pending(writer) == 0;
    asap_event *added = writer_pending_events(writer) + writer_pending(writer);
    writer->unordered |= !in_order || (!first && kept && added[0].t < added[-1].t);
    writer->head += kept;
    writer->thinned += offered - kept;
    writer->random_counter += (uint32_t)offered;
    writer->gamma_sum += gamma * (double)offered;
    writer->gamma_weight += (double)offered;
    if (first) writer_date_oldest(writer);
}

static inline void writer_mark(ring_writer *writer, asap_event *events, size_t count, size_t choose) {
    if (!(writer->flags & ASAP_MARKED)) return;
    if (choose > count) choose = count;
    mark_chosen(events, count, choose, writer->ranked, writer->random_counter);
    writer->random_counter += (uint32_t)count;
    writer->pending_chosen += choose;
}

static inline void writer_choose_pending(ring_writer *writer, size_t choose) {
    writer->pending_chosen = 0;
    writer_mark(writer, writer_pending_events(writer), writer_pending(writer), choose);
}

/* For a new policy. */
static inline void writer_configure(ring_writer *writer, int64_t max_delay, bool joins, bool marks, bool ranked,
                                    bool aligned) {
    ASAP_STORE(writer->ring->max_delay, max_delay);
    writer->flags = (writer->flags & ASAP_AFTER_GAP) | (joins ? ASAP_JOINS : 0) | (marks ? ASAP_MARKED : 0);
    writer->ranked = ranked;
    writer->aligned = aligned;
    writer_choose_pending(writer, SIZE_MAX);
    /* So many were thinned after the last package's last event, on average, and the next must tell. */
    if (!writer->gamma_weight && writer->gamma > 0) writer->gamma_weight = 1 / writer->gamma - 1;
    writer->has_origin = writer->has_split = false;
    writer->scanned = 0;
}

/* Keeps `keep` of the events, and marks `choose` of those. */
static inline void writer_append(ring_writer *writer, const asap_event *events, size_t count,
                                 size_t keep, size_t choose) {
    if (count == 0) return;
    if (keep > count) keep = count;
    asap_event *out = writer_reserve(writer, count, keep);
    if (!out) return;
    writer->last_offered = events[count - 1].t;
    if (keep < count) keep_chosen(events, count, keep, writer->ranked, writer->random_counter, out);
    bool in_order = keep < count ? is_in_order(out, keep) : copy_events(events, count, out);
    writer_commit(writer, count, keep, (double)keep / (double)count, in_order);
    writer_mark(writer, out, keep, choose);
}

static inline void writer_append_by_load(ring_writer *writer, const asap_event *events,
                                         const float *loads, size_t count, double mean_load,
                                         double ceiling, double floor) {
    asap_event *out = writer_reserve(writer, count, count);
    if (!out) return;
    size_t kept = thin_by_load(events, loads, count, (float)ceiling, (float)floor,
                               writer->random_counter, out);
    writer_commit(writer, count, kept, ceiling - mean_load * (ceiling - floor), is_in_order(out, kept));
}

static inline void writer_thin_pending(ring_writer *writer, uint64_t keep) {
    uint64_t pending = writer_pending(writer);
    if (keep >= pending) return;
    asap_event *events = writer_pending_events(writer);
    keep_chosen(events, pending, keep, writer->ranked, writer->random_counter, events);
    if (writer->flags & ASAP_MARKED) writer->pending_chosen = count_marks(events, keep);
    writer->random_counter += (uint32_t)pending;
    writer->thinned += pending - keep;
    writer->head = writer->turn_start = writer->cut + keep;
    writer->scanned = 0;
    double share = (double)keep / (double)pending;
    if (writer->gamma_weight > 0) writer->gamma_sum *= share;
    else writer->gamma *= share;
    writer_date_oldest(writer);
}

/* A package's wait, which `max_delay` bounds, counts from when it could have been sent. */
static inline int64_t writer_ready_time(const ring_writer *writer, int64_t end) {
    int64_t complete = writer_birth_of(writer, end);
    if (complete >= writer->stall.end) return writer->now;
    return complete > writer->stall.start ? complete : writer->stall.start;
}

/* For the package just made: if its events all came in earlier turns, it was held back. */
static inline void writer_date_if_held(ring_writer *writer, asap_package *package, int64_t complete) {
    if ((int64_t)(writer->turn_start - writer->cut) < 0) return;
    int64_t came = writer_birth_of(writer, complete) + writer->clock.delay;
    package->sent = came < writer->now ? came : writer->now;
}

/* Makes a package of the first `size` pending events, which stands for `start` to `end`. */
static inline asap_package *writer_emit_span(ring_writer *writer, uint64_t size, int64_t start,
                                             int64_t end) {
    if (size && writer->gamma_weight > 0) {
        writer->gamma = writer->gamma_sum / writer->gamma_weight;
        writer->gamma_sum = writer->gamma_weight = 0;
    }
    const asap_event *events = writer_pending_events(writer);
    if (size) writer->superseded = writer->packages + (size < writer_pending(writer));
    int64_t end_born = writer_host_time(writer, end);
    uint32_t step = end_born < writer->step_changed ? writer->earlier_step : writer->step;
    asap_package *package = asap_package_at(writer->ring, writer->packages);
    *package = (asap_package){
        .start = writer->cut,
        .size = (uint32_t)size,
        .flags = writer->flags | step << ASAP_STEP_SHIFT,
        .sent = writer_ready_time(writer, end),
        .born = size ? writer->oldest_born : writer->now,
        .first_time = size ? events[0].t : end - 1,
        .last_time = size ? events[size - 1].t : end - 1,
        .dropped = writer->dropped,
        .gamma = size ? writer->gamma : 1,
    };
    uint32_t chosen = (uint32_t)writer_take_pending(writer, size);
    *asap_span_at(writer->ring, writer->packages++) =
        (asap_span){start, end, end_born, chosen, writer->cut_chosen};
    writer->cut_chosen += chosen;
    writer->flags &= ~(uint32_t)ASAP_AFTER_GAP;
    writer->covered = end;
    writer->has_covered = true;
    return package;
}

/* From where the last span ended, so that thinned events and silences belong to some package. */
static inline asap_package *writer_emit_up_to(ring_writer *writer, uint64_t size, int64_t earliest,
                                              int64_t latest) {
    if (writer->has_covered && writer->covered < earliest) earliest = writer->covered;
    return writer_emit_span(writer, size, earliest, latest + (latest < INT64_MAX));
}

static inline asap_package *writer_emit(ring_writer *writer, uint64_t size) {
    const asap_event *events = writer_pending_events(writer);
    int64_t earliest = events[0].t, latest = events[size - 1].t;
    for (uint64_t i = 0; writer->unordered && i < size; i++) {
        if (events[i].t < earliest) earliest = events[i].t;
        if (events[i].t > latest) latest = events[i].t;
    }
    /* Its gamma counts the events that were thinned after its last, so its span does too. */
    bool is_thinned = writer->gamma_sum < writer->gamma_weight && size == writer_pending(writer);
    if (is_thinned && (writer->flags & ASAP_JOINS) && writer->last_offered > latest) latest = writer->last_offered;
    return writer_emit_up_to(writer, size, earliest, latest);
}

static inline void writer_flush(ring_writer *writer) {
    if (writer_pending(writer) && writer_can_cut(writer)) writer_emit(writer, writer_pending(writer));
}

/* An empty package, which brings the client the other streams' records up to `time`. */
static inline void writer_mark_time(ring_writer *writer, int64_t time) {
    if (writer_can_cut(writer)) writer_emit_up_to(writer, 0, time, time);
}

static inline uint64_t writer_cut_by_size(ring_writer *writer, uint64_t size, uint64_t limit) {
    uint64_t made = 0;
    for (; made < limit && writer_pending(writer) >= size && writer_can_cut(writer); made++) {
        asap_package *package = writer_emit(writer, size);
        writer_date_if_held(writer, package, package->last_time);
    }
    return made;
}

static inline void writer_mark_gap(ring_writer *writer) {
    writer_drop_pending(writer);
    writer->flags |= ASAP_AFTER_GAP;
    writer->has_origin = false;
}

static inline void writer_publish_counts(ring_writer *writer) {
    asap_ring *ring = writer->ring;
    ASAP_STORE(ring->superseded, writer->superseded);
    ASAP_STORE(ring->source, writer->source);
    ASAP_STORE(ring->shared, writer->shared);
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
