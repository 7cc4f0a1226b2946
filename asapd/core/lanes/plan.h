/* What a policy leaves for the turns between two feedbacks, and what one turn makes of it. */
#ifndef ASAPD_PLAN_H
#define ASAPD_PLAN_H

#include "ring/time_windows.h"

#define ALL UINT64_MAX

/* policies/rule.py describes the fields. Counts are whole numbers, and durations seconds. */
#define PLAN_FIELDS(FIELD)                                                                            \
    FIELD(size) FIELD(period) FIELD(flush) FIELD(max_wait) FIELD(one_in_flight) FIELD(largest)       \
    FIELD(gamma_ceiling) FIELD(gamma_floor) FIELD(latest) FIELD(catch_up)                             \
    FIELD(learns) FIELD(usual_size) FIELD(usual_time) FIELD(ceiling_at_zero) FIELD(ceiling_slope)     \
    FIELD(guard_slack) FIELD(tick)                                                                    \
    FIELD(rations) FIELD(fixed_cost) FIELD(event_cost) FIELD(unchosen_weight) FIELD(trusted_size)     \
    FIELD(is_probing) FIELD(most_events) FIELD(target)

#define PLAN_MEMBER(name) double name;
typedef struct {
    PLAN_FIELDS(PLAN_MEMBER)
    const uint32_t *sizes;
    size_t size_count;
} lane_plan;

/* The steps of one turn, in order. */
typedef struct {
    bool by_load;          /* thin the batch by the gamma law, */
    double ceiling;        /* with this ceiling, */
    uint64_t keep, choose; /* or keep so many of its events, and mark so many of those */
    uint64_t keep_pending, choose_pending; /* likewise, of all the pending events */
    uint64_t size;  /* cut full packages of this size, */
    bool flush;     /* then send what is left, */
    uint64_t limit; /* but make no more packages than this */
} turn_steps;

static inline uint64_t whole(double count) { return count > 0 ? (uint64_t)fmin(count, 0x1p62) : 0; }

static inline double seconds_of(int64_t nanoseconds) { return (double)nanoseconds / 1e9; }

/* The limit of a lane that waits for feedback before it sends more. */
static inline uint64_t one_in_flight(const ring_writer *writer) {
    return !writer_waiting(writer) && !writer->busy_size;
}

static inline turn_steps usual_steps(const lane_plan *plan, const ring_writer *writer) {
    return (turn_steps){
        .by_load = plan->gamma_floor < 1, .ceiling = plan->gamma_ceiling,
        .keep = ALL, .choose = ALL, .keep_pending = ALL, .choose_pending = ALL,
        .size = whole(plan->size), .flush = plan->flush,
        .limit = plan->one_in_flight ? one_in_flight(writer) : ALL,
    };
}

#endif
