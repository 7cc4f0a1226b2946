/* Asap's guard, which is not in the paper: larger packages, then a lower gamma, while packages wait.
 * docs/explanation/policies.md explains it. Times are in seconds. */
#ifndef ASAPD_BACKLOG_H
#define ASAPD_BACKLOG_H

#include "plan.h"

#define PACE_MEMORY 0.75 /* what is left of a measurement after the next */
#define TICKS_OF_LEAD 2  /* by which a package is cut before the client should be free */

/* How fast a client takes events while it has some to take. It is read off the ring, because a
 * client may report a time that it does not spend. */
typedef struct {
    double rate; /* events a second, or 0 before the first measurement */
    double package_time, events, seconds;
    double since, done, size; /* of the package last seen in hand; `since` is 0 with none */
} client_pace;

typedef struct {
    bool is_active;
    bool is_holding;     /* events that the size law would have cut */
    double queued_since; /* or 0 */
    uint64_t delivered;  /* by then */
    client_pace pace;
} backlog_guard;

static inline void watch_pace(client_pace *pace, const ring_writer *writer) {
    double since = seconds_of(writer->busy_since), seconds = since - pace->since;
    if (seconds == 0) return;
    double done = (double)writer_delivered(writer) - (double)writer->busy_size, events = done - pace->done;
    if (pace->since && seconds > 0 && events > 0) {
        pace->package_time = seconds * fmin(pace->size / events, 1);
        pace->events = pace->events * PACE_MEMORY + events;
        pace->seconds = pace->seconds * PACE_MEMORY + seconds;
        pace->rate = pace->events / pace->seconds;
    }
    pace->since = since, pace->done = done, pace->size = (double)writer->busy_size;
}

/* A backlog is a queue that the client works on and does not clear. It ends at idleness.
 * A quick client that the system has not run for a moment has none, up to `max_wait`. */
static inline void watch_backlog(backlog_guard *guard, const ring_writer *writer, double max_wait) {
    double now = seconds_of(writer->now);
    if (writer_is_idle(writer)) guard->is_active = false, guard->pace.since = 0;
    if (!guard->is_active) {
        if (writer_is_idle(writer) || !(writer_waiting(writer) || guard->is_holding)) guard->queued_since = 0;
        else if (!guard->queued_since) guard->queued_since = now, guard->delivered = writer_delivered(writer);
        else guard->is_active = writer_delivered(writer) != guard->delivered || now - guard->queued_since > max_wait;
    }
    if (guard->is_active) watch_pace(&guard->pace, writer);
}

/* Until it is, events are better kept for a larger package. */
static inline bool is_nearly_free(const client_pace *pace, const ring_writer *writer, double tick) {
    if (!pace->rate) return !writer_waiting(writer);
    double time = fmin((double)writer->busy_size / pace->rate, pace->package_time);
    double left = fmax(seconds_of(writer->busy_since) + time - seconds_of(writer->now), 0);
    return left + (double)writer_waiting(writer) / pace->rate < TICKS_OF_LEAD * tick;
}

/* For more events. The backlog may be a full package, and the plan's slack on top. */
static inline double backlog_room(const client_pace *pace, const ring_writer *writer, const lane_plan *plan) {
    if (!pace->rate) return INFINITY;
    double worked = pace->rate * (seconds_of(writer->now) - seconds_of(writer->busy_since));
    double in_hand = fmax((double)writer->busy_size - worked, 0);
    return plan->largest + pace->rate * plan->guard_slack - in_hand - (double)writer_waiting(writer) -
           (double)writer_pending(writer);
}

/* `time` is the client's last processing time. */
static inline void guard_backlog(backlog_guard *guard, const ring_writer *writer, const lane_plan *plan,
                                 double time, double offered, turn_steps *steps) {
    watch_backlog(guard, writer, plan->max_wait);
    bool was_holding = guard->is_holding;
    double pending = (double)writer_pending(writer), share = 1;
    guard->is_holding = false;
    if (guard->is_active) {
        if (steps->by_load && offered) {
            share = backlog_room(&guard->pace, writer, plan) / offered;
            steps->ceiling = share = fmin(fmax(share, plan->gamma_floor), plan->gamma_ceiling);
        }
        double ready = pending + offered * share;
        steps->size = whole(plan->largest);
        steps->flush = plan->size <= ready && ready < plan->largest && is_nearly_free(&guard->pace, writer, plan->tick);
        return;
    }
    /* Packages cannot grow once they are cut, so only a short queue is cut by the law. */
    double queue = plan->size * (2 + (plan->tick + plan->max_wait / 2) / fmax(time, 1e-9));
    double room = queue - (double)writer_waiting(writer);
    /* A client that has cleared its queue at once is quicker than it reports. */
    guard->is_holding = pending + offered > room && !(was_holding && writer_is_idle(writer));
    if (guard->is_holding) steps->limit = whole(room / plan->size);
}

#endif
