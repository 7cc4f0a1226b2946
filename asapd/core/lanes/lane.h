/* One client's turn: its policy's plan, carried out on its ring. It does no I/O and reads no clock.
 *
 * A turn is: lane_open, perhaps a call to the policy, lane_serve, writer_publish. */
#ifndef ASAPD_LANE_H
#define ASAPD_LANE_H

#include "backlog.h"
#include "budget.h"
#include "feedback.h"
#include "latest.h"
#include "other_streams.h"

#define PIECES_IN_MAX_DELAY 8

/* The events that a lane is offered, after its filters and its region. */
typedef struct {
    cells events;
    const float *loads; /* if the lane thins by them */
    double mean_load;
    uint64_t filtered;
    int64_t start; /* of the batch, on the whole sensor */
} offer;

typedef struct {
    ring_writer *writer;
    lane_plan plan;
    int64_t max_delay;
    int64_t deadline;  /* when it needs a turn, even if no events come */
    int64_t wanted_at; /* before this it would send nothing, so the source may be left unread */
    feedback_log feedback;
    backlog_guard guard;
    budget_state budget;
    latest_window latest;
    other_streams others;
} lane;

/* Sends all that is pending, before a gap or the end. */
static inline void lane_cut_everything(lane *self) {
    ring_writer *writer = self->writer;
    const lane_plan *plan = &self->plan;
    int64_t period = (int64_t)plan->period;
    uint64_t size = plan->rations ? 0 : whole(plan->one_in_flight ? plan->largest : plan->size);
    if (plan->latest) {
        close_latest(&self->latest, writer, period);
    } else if (period) {
        cut_windows_for_others(&self->others, writer, period, INT64_MAX);
        writer_cut_by_time(writer, period, true, INT64_MAX);
    } else if (size) {
        writer_cut_by_size(writer, size, ALL);
    }
    writer_flush(writer);
}

/* An open window is not over, so its package must not stand for the whole of it. */
static inline void lane_cut_for_new_policy(lane *self) {
    ring_writer *writer = self->writer;
    int64_t period = (int64_t)self->plan.period;
    if (self->plan.latest) thin_before(writer, writer->clock.until - period);
    else if (!period) lane_cut_everything(self);
    writer_flush(writer);
}

static inline learning lane_open(lane *self, const batch *in, stall late, int64_t now) {
    ring_writer *writer = self->writer;
    writer_begin(writer, now);
    writer->stall = late;
    /* These are sent on the last batch's clock. */
    if (in->after_gap || (self->plan.latest && is_reset(writer->clock.until, in->clock.until)))
        lane_cut_everything(self);
    if (in->after_gap) writer_mark_gap(writer);
    writer_set_clock(writer, in->clock);
    return read_feedback(&self->feedback, &self->plan, writer);
}

static inline turn_steps lane_decide(lane *self, size_t offered) {
    const lane_plan *plan = &self->plan;
    turn_steps steps = usual_steps(plan, self->writer);
    if (plan->guard_slack && !plan->one_in_flight)
        guard_backlog(&self->guard, self->writer, plan, self->feedback.last_time, (double)offered, &steps);
    if (plan->rations) ration(&self->budget, self->writer, plan, (double)offered, &steps);
    return steps;
}

static inline void lane_admit(lane *self, const offer *in, const turn_steps *steps) {
    ring_writer *writer = self->writer;
    const cells events = in->events;
    if (!events.count) return;
    /* Sent one at a time, packages that the client would skip could never run out. */
    if (steps->limit == 1 && writer->now - writer->oldest_born - writer->clock.delay > self->max_delay)
        writer_drop_pending(writer);
    if (steps->by_load)
        writer_append_by_load(writer, events.first, in->loads, events.count, in->mean_load, steps->ceiling,
                              self->plan.gamma_floor);
    else writer_append(writer, events.first, events.count, steps->keep, steps->choose);
}

static inline void lane_cut_windows(lane *self, int64_t period) {
    ring_writer *writer = self->writer;
    /* Empty windows are never stale, so they would pile up before a client that is behind. */
    if (writer->now - writer_waiting_since(writer) < self->max_delay)
        cut_windows_for_others(&self->others, writer, period, writer->clock.until);
    uint64_t packages = writer->packages;
    writer_cut_by_time(writer, period, false, INT64_MAX);
    if (writer->packages != packages) forget_windows_before(&self->others, writer->covered - period + 1);
    self->wanted_at = writer_window_closes(writer, period);
}

/* Held events that the client would skip must not take the room of fresh ones. */
static inline void lane_drop_stale(lane *self) {
    ring_writer *writer = self->writer;
    double longest = fmin((double)self->max_delay / writer->clock.nanoseconds_per_microsecond, 1e15);
    uint64_t stale = pending_before(writer, later_by(writer->clock.until, -(int64_t)longest));
    if (!stale || stale == writer_pending(writer)) return;
    writer_discard(writer, stale);
    writer->dropped += stale;
}

static inline void lane_cut_by_size(lane *self, const turn_steps *steps) {
    ring_writer *writer = self->writer;
    if (steps->keep_pending != ALL) lane_drop_stale(self);
    writer_thin_pending(writer, steps->keep_pending);
    if (steps->choose_pending != ALL) writer_choose_pending(writer, steps->choose_pending);
    uint64_t made = steps->size ? writer_cut_by_size(writer, steps->size, steps->limit) : 0;
    if (steps->flush && steps->limit == ALL && (writer->flags & ASAP_JOINS)) {
        double piece = (double)self->max_delay / writer->clock.nanoseconds_per_microsecond / PIECES_IN_MAX_DELAY;
        writer_flush_in_pieces(writer, (int64_t)fmin(piece + 1, 1e15));
    } else if (steps->flush) {
        if (made < steps->limit) writer_flush(writer);
    } else if (writer_pending(writer) && self->plan.max_wait < 1e9) {
        int64_t deadline = writer->oldest_born + llround(self->plan.max_wait * 1e9);
        if (writer->now < deadline) self->deadline = deadline;
        else if (writer_is_idle(writer) && steps->limit) writer_flush(writer);
    }
}

static inline void lane_serve(lane *self, const batch *in, const offer *offered) {
    ring_writer *writer = self->writer;
    other_streams *others = &self->others;
    const lane_plan *plan = &self->plan;
    int64_t period = (int64_t)plan->period;
    bool is_catching_up = writer->stall.end && in->behind;

    writer_count_missing(writer, offered->filtered, in->lost);
    if (plan->latest) prepare_latest(&self->latest, writer, period, offered->start, offered->events.count);
    turn_steps steps = lane_decide(self, offered->events.count);
    lane_admit(self, offered, &steps);
    if (others->any) write_other_streams(others, writer, in, plan->latest ? 0 : period);

    self->deadline = ASAP_NEVER;
    if (plan->latest) {
        bool keeps_up = self->feedback.last_time < plan->period / 1e6;
        if (!is_catching_up) cut_latest(&self->latest, writer, period, 1 + keeps_up * (int64_t)plan->catch_up);
        self->wanted_at = writer_host_time(writer, self->latest.end);
    } else if (period) {
        lane_cut_windows(self, period);
    } else {
        lane_cut_by_size(self, &steps);
    }
    /* Other streams wait for the events of their time, as long as their rings allow. */
    if (others->any && writer_is_idle(writer)) {
        if (are_filling_up(others, writer->now)) send_other_streams(others, writer, INT64_MAX);
        else if (!writer_pending(writer) && !period) send_other_streams(others, writer, writer->clock.until);
    }
    if (is_catching_up) writer->superseded = writer->packages;
}

/* Whether a whole package is pending, kept back for feedback or for room in the ring. */
static inline bool lane_is_holding(const lane *self) {
    uint64_t pending = writer_pending(self->writer), size = whole(self->plan.size);
    return pending && (self->plan.flush || (size && size <= pending) || !writer_usable_room(self->writer));
}

/* For a source that waits for its clients. A policy that adapts is not run ahead of its feedback. */
static inline bool lane_can_take_more(lane *self, int64_t now) {
    writer_begin(self->writer, now);
    if (are_filling_up(&self->others, now) || lane_is_holding(self)) return false;
    return self->plan.learns ? writer_is_idle(self->writer) : writer_usable_room(self->writer) >= MAX_BATCH_EVENTS;
}

#endif
