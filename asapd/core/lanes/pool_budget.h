/* Deals a Budget pool's pending events, by what each member's own plan says that it can take. */
#ifndef ASAPD_POOL_BUDGET_H
#define ASAPD_POOL_BUDGET_H

#include "pool.h"

static inline bool member_is_in_doubt(const pool_member *member) {
    return member->lane->plan.is_probing || (double)member->lane->writer->busy_size > member->lane->plan.trusted_size;
}

/* A member's next package is one stretch of time, so only the last to be given some can add to it. */
static inline double member_room(const lane_pool *pool, const pool_member *member, bool must_be_idle) {
    const ring_writer *writer = member->lane->writer;
    if (member->free_in >= 0 && (must_be_idle || member_is_in_doubt(member) || member_is_frozen(member))) return 0;
    if (writer->taken != writer->packages && member != pool->current) return 0;
    double size = fmin(member->lane->plan.size, largest_package(&member->lane->plan, writer));
    return fmin(fmax(floor(size) - (double)writer_waiting(writer), 0), (double)writer_usable_room(writer));
}

static inline void member_send(pool_member *member) {
    lane_cut_by_size(member->lane, &(turn_steps){.keep_pending = ALL, .choose_pending = ALL, .flush = true, .limit = ALL});
}

static inline void pool_give_stretch(lane_pool *pool, pool_member *member, uint64_t count, uint64_t keep) {
    ring_writer *writer = pool->lane->writer, *own = member->lane->writer;
    own->covered = writer->covered, own->has_covered = writer->has_covered;
    own->gamma_weight += pool->unseen, pool->unseen = 0;
    member_append(member, (cells){writer_pending_events(writer), count}, keep, ALL);
    member_send(member);
    writer_take_pending(writer, count);
    writer->covered = own->covered, writer->has_covered = own->has_covered;
    pool_share(pool, member, count);
    pool->current = member;
}

/* The first k members to be free must be filled by the time that the k-th is. A batch is thinned to
 * the highest rate that any k asks for. With one member, that is Budget's own rule. */
static inline void pool_deal_stretches(lane_pool *pool, uint64_t offered, double span, bool is_lossless) {
    ring_writer *writer = pool->lane->writer;
    double pending = (double)writer_pending(writer), all_room = 0, keep = 0;
    /* While no member's cost is known, events wait and are not thinned. */
    bool holds = pending <= (double)writer->ring->event_capacity / 4 && writer->now - writer->oldest_born < pool->lane->max_delay;
    for (size_t i = 0; i < pool->count; i++) holds &= member_is_in_doubt(pool->members[i]);
    holds |= is_lossless;
    /* The open stretch goes on, unless another member will clearly be free sooner. */
    if (pool->current && writer_waiting(pool->current->lane->writer)) {
        pool->current->free_in = fmax(pool->current->free_in - span, 0);
        pool_sort(pool);
    }
    for (size_t i = 0; i < pool->count; i++) {
        pool_member *member = pool->members[i];
        double lead = member == pool->current && member->free_in > 0 ? span : 0;
        all_room += member->keep = member_room(pool, member, holds);
        double batches = pending > (double)offered ? 1 : floor(fmax(member->free_in + lead, 0) / span) + 1;
        if (member->keep) keep = fmax(keep, admission(all_room, batches));
    }
    keep = fmin(keep, pending);
    double events = holds ? keep : pending;
    double left = keep;
    for (size_t i = 0; i < pool->count; i++) left -= pool->members[i]->keep = fmin(pool->members[i]->keep, left);
    pool_member *open = pool->current && writer_waiting(pool->current->lane->writer) ? pool->current : NULL;
    for (size_t i = 0; i <= pool->count; i++) { /* the open stretch takes the earliest events */
        pool_member *member = i ? pool->members[i - 1] : open;
        if (!member || !member->keep) continue;
        double part = member->keep == keep ? events : floor(events * member->keep / keep);
        pool_give_stretch(pool, member, whole(part), whole(member->keep));
        keep -= member->keep, events -= part, member->keep = 0;
    }
    if (holds) return;
    pool->unseen += (double)writer_pending(writer);
    writer->thinned += writer_pending(writer);
    writer_take_pending(writer, writer_pending(writer));
}

/* Every member gets every event, and chooses within a part of them that is its alone. */
static inline void pool_deal_marks(lane_pool *pool, bool is_lossless) {
    ring_writer *writer = pool->lane->writer;
    cells events = {writer_pending_events(writer), writer_pending(writer)};
    double count = (double)events.count, wanted = 0, before = 0;
    for (size_t i = 0; i < pool->count; i++) {
        pool_member *member = pool->members[i];
        lane_plan plan = member->lane->plan;
        turn_steps steps = usual_steps(&plan, member->lane->writer);
        plan.trusted_size = INFINITY, plan.is_probing = false; /* what is held would be marked afresh */
        if (!is_lossless) ration(&member->lane->budget, member->lane->writer, &plan, count, &steps);
        member->keep = fmin((double)steps.keep, count);
        wanted += member->choose = member_is_frozen(member) ? 0 : fmin((double)steps.choose, member->keep);
    }
    for (size_t i = 0; i < pool->count; i++) {
        pool_member *member = pool->members[i];
        double first = floor(count * before / fmax(wanted, 1)), end = floor(count * (before += member->choose) / fmax(wanted, 1));
        const double borders[] = {0, first, end, count};
        for (int part = 0; part < 3; part++) {
            cells some = {events.first + whole(borders[part]), whole(borders[part + 1] - borders[part])};
            double keep = rint(borders[part + 1] * member->keep / count) - rint(borders[part] * member->keep / count);
            member_append(member, some, whole(keep), part == 1 ? whole(member->choose) : 0);
        }
        member_send(member);
    }
    writer->covered = events.first[events.count - 1].t + 1, writer->has_covered = true;
    writer_take_pending(writer, events.count);
}

/* The pool's part of a turn, after its lane's. `span` is the time since the batch before. */
static inline void pool_deal(lane_pool *pool, const batch *in, uint64_t offered, double span) {
    lane *own = pool->lane;
    ring_writer *writer = own->writer;
    for (size_t i = 0; own->others.any && i < pool->count; i++)
        write_other_streams(&pool->members[i]->lane->others, pool->members[i]->lane->writer, in, 0);
    pool_pass_counts(pool);
    pool_deal_packages(pool, pool_rations(pool));
    if (pool_rations(pool) && writer_pending(writer) && !writer_waiting(writer)) {
        bool is_lossless = pool->members[0]->lane->plan.one_in_flight;
        if (writer->flags & ASAP_AFTER_GAP) pool_tell_gap(pool), writer->flags &= ~(uint32_t)ASAP_AFTER_GAP;
        if (pool_marks(pool)) pool_deal_marks(pool, is_lossless);
        else pool_deal_stretches(pool, offered, fmax(span, own->plan.tick), is_lossless);
    }
    pool_pass_counts(pool);
    if (writer->taken != writer->packages || (pool_rations(pool) && writer_pending(writer))) {
        int64_t soon = writer->now + llround((TICKS_OF_WORK - 1) * own->plan.tick * 1e9);
        if (soon < own->deadline) own->deadline = soon;
    }
    for (size_t i = 0; own->others.any && i < pool->count; i++) {
        lane *member = pool->members[i]->lane;
        if (writer_is_idle(member->writer) && are_filling_up(&member->others, writer->now))
            send_other_streams(&member->others, member->writer, INT64_MAX);
    }
}

/* For a source that waits for its clients. */
static inline bool pool_can_take_more(lane_pool *pool, int64_t now) {
    size_t idle = 0;
    for (size_t i = 0; i < pool->count; i++) {
        lane *member = pool->members[i]->lane;
        writer_begin(member->writer, now);
        if (are_filling_up(&member->others, now)) return false;
        idle += writer_is_idle(member->writer);
    }
    const ring_writer *writer = pool->lane->writer;
    if (writer->taken != writer->packages || lane_is_holding(pool->lane)) return false;
    return pool_rations(pool) ? !writer_pending(writer) && idle >= (pool_marks(pool) ? pool->count : 1) : true;
}

#endif
