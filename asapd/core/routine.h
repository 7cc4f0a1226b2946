/* A lane's whole turn, for as long as its policy has said that nothing needs deciding.
 * It does what lane.py would do with the same plan, or declines and leaves the turn to it. */
#ifndef ASAPD_ROUTINE_H
#define ASAPD_ROUTINE_H

#include "time_windows.h"

/* What the policy has answered before, for a narrow band of processing times. */
typedef struct {
    uint32_t size; /* 0 if it must be asked */
    uint32_t most_events;
} answer;

#define BAND_SHIFT 44                  /* of a double's bits: 256 bands to an octave */
#define FIRST_BAND ((1023 - 24) << 8) /* 2^-24 seconds */

/* policies/rule.py describes the fields, in Plan and Routine. */
typedef struct {
    int64_t expires; /* in host time; 0 for no routine */
    int64_t before;  /* the source's time must not reach this */
    uint64_t size;
    int64_t period, max_wait;
    int flush, by_load;
    double ceiling, floor;

    int learns, while_idle;
    uint64_t most_events, most_size;
    double most_time, ceiling_at_zero, ceiling_slope;
    const answer *answers;
    size_t answer_count;
    uint64_t reports; /* looked at */
} routine;

typedef struct {
    const asap_event *events;
    const float *loads; /* or NULL */
    size_t count, filtered;
    double mean_load;
    source_clock clock;
} batch;

static inline bool follow_answer(routine *plan, double time) {
    uint64_t bits;
    memcpy(&bits, &time, sizeof bits);
    uint64_t band = (bits >> BAND_SHIFT) - FIRST_BAND;
    if (band >= plan->answer_count || !plan->answers[band].size) return false;
    plan->size = plan->answers[band].size;
    plan->most_events = plan->answers[band].most_events;
    plan->ceiling = plan->ceiling_at_zero + plan->ceiling_slope * time;
    return true;
}

static inline bool is_feedback_routine(const ring_writer *writer, routine *plan) {
    uint64_t unread = writer->reports - plan->reports;
    if (!plan->learns || !unread) return true;
    plan->reports = writer->reports;
    feedback last;
    if (!writer_read_sample(writer, 1, &last)) return false;
    if (plan->answers) return follow_answer(plan, last.duration);
    return unread == 1 && last.duration < plan->most_time && last.size <= plan->most_size;
}

/* When the open window closes. A turn before then would send nothing. */
static inline int64_t window_closes(ring_writer *writer, int64_t period) {
    if (!writer->has_origin && !writer->aligned) return 0;
    return writer_host_time(writer, later_by(writer_window_start(writer, writer->clock.until, period), period));
}

static inline bool fits_routine(ring_writer *writer, routine *plan, const batch *in, int64_t now) {
    if (now >= plan->expires || in->clock.until >= plan->before) return false;
    if (in->clock.until < writer->clock.until || (plan->by_load && in->count && !in->loads)) return false;
    writer_begin(writer, now);
    if (plan->while_idle && !writer_is_idle(writer)) return false;
    if (!is_feedback_routine(writer, plan)) return false;
    return writer_pending(writer) + in->count <= plan->most_events && in->count <= writer_room(writer);
}

/* Begins a turn. If Python must take it, the routine is over, and nothing else has changed. */
static inline bool routine_holds(ring_writer *writer, routine *plan, const batch *in, int64_t now) {
    if (fits_routine(writer, plan, in, now)) return true;
    plan->expires = 0;
    return false;
}

static inline void follow_routine(ring_writer *writer, const routine *plan, const batch *in) {
    writer_set_clock(writer, in->clock);
    writer->source += in->filtered;
    writer->filtered += in->filtered;
    if (plan->by_load && in->count)
        writer_append_by_load(writer, in->events, in->loads, in->count, in->mean_load, plan->ceiling,
                              plan->floor);
    else writer_append(writer, in->events, in->count, in->count, in->count);

    if (plan->size) writer_cut_by_size(writer, plan->size, UINT64_MAX);
    if (plan->period) {
        writer_cut_by_time(writer, plan->period, false, INT64_MAX);
        writer->wanted_at = window_closes(writer, plan->period);
    }
    writer->deadline = ASAP_NEVER;
    if (plan->flush) {
        writer_flush(writer);
    } else if (writer_pending(writer) && plan->max_wait != ASAP_NEVER) {
        if (writer->now - writer->oldest_born < plan->max_wait)
            writer->deadline = writer->oldest_born + plan->max_wait;
        else if (writer_is_idle(writer)) writer_flush(writer);
    }
}

#endif
