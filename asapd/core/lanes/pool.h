/* Shares one lane's events among several clients, each with a ring and a slot of its own.
 *
 * The pool's lane cuts packages into a ring that no client sees. The pool plays that ring's client:
 * it takes a package when some member is nearly free, and passes the members' feedback on. So a
 * policy serves a pool as it would serve one quick client. Budget is the exception, since each
 * member has a cost of its own: its events stay pending, and pool_budget.h deals them. */
#ifndef ASAPD_POOL_H
#define ASAPD_POOL_H

#include "lane.h"

#define TICKS_OF_WORK 3 /* that a member may have before it, so that it is not idle between turns */

typedef struct {
    lane *lane;
    int64_t dealt_at;    /* when it was last given something */
    int64_t woken_at;    /* and when that was first, since it last had nothing waiting */
    double free_in;      /* seconds, in this turn; below 0 if it is idle */
    double overdue;      /* seconds by which it should have been free already */
    double keep, choose; /* of this turn's events, under Budget */
} pool_member;

typedef struct {
    lane *lane;
    pool_member **members; /* in the order in which they will be free */
    size_t count;
    asap_slot slot;
    uint64_t source, filtered, thinned, dropped; /* of the lane's counts, as passed on so far */
    pool_member *current; /* whose stretch of time is open, under Budget */
    double unseen;        /* events that were thinned since the last stretch */
} lane_pool;

static inline bool pool_rations(const lane_pool *pool) { return pool->members[0]->lane->plan.rations; }

static inline bool pool_marks(const lane_pool *pool) { return pool->members[0]->lane->writer->flags & ASAP_MARKED; }

/* What the pool holds now is part of a new member's source, since it will count its fate. */
static inline void pool_admit(const lane_pool *pool, ring_writer *member) {
    member->source += writer_pending(pool->lane->writer) + writer_waiting(pool->lane->writer);
    writer_publish_counts(member);
}

/* Call it for each member, before its own lane reads its feedback. */
static inline void pool_pass_feedback(lane_pool *pool, const lane *member) {
    const ring_writer *writer = member->writer;
    for (uint64_t back = fewest(writer->reports - member->feedback.reports, ASAP_SAMPLES); back > 0; back--) {
        feedback got;
        if (!writer_read_sample(writer, back, &got)) continue;
        asap_sample *sample = &pool->slot.samples[pool->slot.reports++ % ASAP_SAMPLES];
        *sample = (asap_sample){got.size, 0, 0, got.latency};
        memcpy(&sample->duration, &got.duration, sizeof got.duration);
    }
}

static inline bool member_is_frozen(const pool_member *member) { return member->overdue > member->lane->plan.target; }

static inline void member_foresee(pool_member *member) {
    const lane *own = member->lane;
    const ring_writer *writer = own->writer;
    double cost = own->feedback.last_time, queued = (double)(writer->packages - writer->taken) * cost;
    if (own->plan.rations && writer->busy_size) cost = cost_of(&own->plan, writer->busy_size, writer->busy_chosen);
    double left = cost - seconds_of(writer->now - writer->busy_since);
    if (writer->asleep) left = -seconds_of(writer->now - member->woken_at);
    member->overdue = fmax(-left, 0);
    /* Of several that are idle, the one that has been so for longest comes first. */
    if (writer_is_idle(writer)) member->overdue = 0, member->free_in = -1 - seconds_of(writer->now - member->dealt_at);
    else if (own->plan.rations) member->free_in = member_is_frozen(member) ? INFINITY : fmax(left, 0);
    /* One that is overdue is taken to need as long again, so a frozen one is soon passed over. */
    else member->free_in = own->feedback.reports ? fabs(left) + queued : INFINITY;
}

static inline void pool_sort(lane_pool *pool) {
    for (size_t i = 1; i < pool->count; i++) {
        pool_member *member = pool->members[i];
        size_t place = i;
        for (; place && pool->members[place - 1]->free_in > member->free_in; place--)
            pool->members[place] = pool->members[place - 1];
        pool->members[place] = member;
    }
}

/* Once the members have begun their turn: shows the lane how its client is doing. */
static inline void pool_open(lane_pool *pool) {
    for (size_t i = 0; i < pool->count; i++) member_foresee(pool->members[i]);
    pool_sort(pool);
    bool has_idle = pool->members[0]->free_in < 0;
    pool->slot.sleep_ticket = has_idle ? ASAP_SPINNING : 0;
    if (has_idle) pool->slot.busy_size = 0;
}

/* The events are this member's to count, and the others count them as shared. */
static inline void pool_share(lane_pool *pool, const pool_member *member, uint64_t count) {
    for (size_t i = 0; i < pool->count; i++)
        if (pool->members[i] != member) pool->members[i]->lane->writer->shared += count;
}

/* What the pool has thinned or dropped is put down to the member that is next. */
static inline void pool_pass_counts(lane_pool *pool) {
    const ring_writer *writer = pool->lane->writer;
    uint64_t source = writer->source - pool->source, filtered = writer->filtered - pool->filtered;
    uint64_t thinned = writer->thinned - pool->thinned, dropped = writer->dropped + pool->slot.skipped - pool->dropped;
    pool->source += source, pool->filtered += filtered, pool->thinned += thinned, pool->dropped += dropped;
    for (size_t i = 0; i < pool->count; i++) {
        ring_writer *own = pool->members[i]->lane->writer;
        own->source += source, own->filtered += filtered;
        if (source > filtered) own->superseded = own->packages;
        if (i == 0 || pool_marks(pool)) own->thinned += thinned, own->dropped += dropped;
        else own->shared += thinned + dropped;
    }
}

static inline void pool_tell_gap(lane_pool *pool) {
    for (size_t i = 0; i < pool->count; i++) writer_mark_gap(pool->members[i]->lane->writer);
}

/* At the end. A member that has had no package since a gap has lost nothing, if the others have. */
static inline void pool_tell_last_gap(lane_pool *pool) {
    for (size_t i = 0; i < pool->count; i++) pool->members[i]->lane->writer->flags &= ~(uint32_t)ASAP_AFTER_GAP;
    if (pool->lane->writer->flags & ASAP_AFTER_GAP) pool_tell_gap(pool);
}

/* With no member its lane is not served, so one that joins must not get what it holds now. */
static inline void pool_empty(lane_pool *pool) {
    ring_writer *writer = pool->lane->writer;
    writer_drop_pending(writer);
    pool->slot.released = pool->slot.taken = writer->released = writer->taken = writer->packages;
    writer->flags &= ~(uint32_t)ASAP_AFTER_GAP;
    pool_pass_counts(pool);
}

/* The member keeps `keep` of the events, which its source already counts, and marks `choose`. */
static inline void member_append(pool_member *member, cells events, uint64_t keep, uint64_t choose) {
    ring_writer *writer = member->lane->writer;
    if (writer->taken == writer->packages) member->woken_at = writer->now;
    member->dealt_at = writer->now;
    writer->source -= events.count;
    writer_append(writer, events.first, events.count, keep, choose);
}

static inline bool member_has_room(const pool_member *member, uint64_t count) {
    return writer_can_cut(member->lane->writer) && writer_room(member->lane->writer) >= count;
}

static inline void pool_give_package(lane_pool *pool, pool_member *member, const asap_package *package,
                                     const asap_span *span) {
    ring_writer *own = member->lane->writer;
    member_append(member, (cells){asap_events_at(pool->lane->writer->ring, package->start), package->size}, ALL, ALL);
    asap_package *copy = writer_emit_span(own, package->size, span->start, span->end);
    copy->sent = package->sent, copy->born = package->born, copy->gamma = own->gamma = package->gamma;
    asap_span_at(own->ring, own->packages - 1)->end_born = span->end_born;
    pool_share(pool, member, package->size);
    pool->slot.delivered += package->size;
    pool->slot.busy_size = package->size, pool->slot.busy_since = own->now;
    pool->current = NULL;
}

/* Each package goes to the member that will be free first, when it nearly is, or at once. */
static inline void pool_deal_packages(lane_pool *pool, bool at_once) {
    ring_writer *writer = pool->lane->writer;
    for (; writer->taken != writer->packages; pool->slot.released = pool->slot.taken = writer->released = ++writer->taken) {
        const asap_package *package = asap_package_at(writer->ring, writer->taken);
        bool is_stale = writer->now - package->sent >= pool->lane->max_delay &&
                        (int64_t)(writer->superseded - writer->taken) > 0;
        size_t first = 0;
        while (first < pool->count && !member_has_room(pool->members[first], package->size)) first++;
        pool_member *member = first < pool->count ? pool->members[first] : NULL;
        bool is_due = member && (at_once || pool->lane->plan.latest || member->free_in <= TICKS_OF_WORK * pool->lane->plan.tick);
        is_stale |= at_once && !member && !writer->ring->wakes_daemon; /* no ring has room, and it cannot wait */
        if (!is_stale && !is_due) return;
        if (package->flags & ASAP_AFTER_GAP) pool_tell_gap(pool);
        if (is_stale) {
            pool->slot.skipped += package->size;
            continue;
        }
        pool_pass_counts(pool);
        pool_give_package(pool, member, package, asap_span_at(writer->ring, writer->taken));
        const feedback_log *fed_back = &member->lane->feedback;
        member->free_in = fed_back->reports ? fmax(member->free_in, 0) + fed_back->last_time : INFINITY;
        pool_sort(pool);
    }
}

#endif
