/* Budget's share of a turn: how many of a batch's events to admit.
 * docs/explanation/policies.md has the equations.
 * Work is in events. Under marking, one that is not chosen counts as a part of one. */
#ifndef ASAPD_BUDGET_H
#define ASAPD_BUDGET_H

#include "plan.h"

#define LEAST_FOR_CHOSEN 0.05 /* of the work: with none, the algorithm would give no result */
#define SHARE_FOR_ALL 0.8     /* of the work, when marking is not enough: the rest is for chosen events */

typedef struct {
    double rate; /* of offered events, while marking */
} budget_state;

static inline double work_of(const lane_plan *plan, uint64_t events, uint64_t chosen) {
    return (double)chosen + plan->unchosen_weight * (double)(events - chosen);
}

static inline double cost_of(const lane_plan *plan, uint64_t events, uint64_t chosen) {
    return plan->fixed_cost + plan->event_cost * work_of(plan, events, chosen);
}

/* The rest of the ring is for the package in use, and for events that are held. */
static inline double largest_package(const lane_plan *plan, const ring_writer *writer) {
    return fmin((double)writer->ring->event_capacity / 4, plan->largest);
}

static inline double chosen_within(const lane_plan *plan, double work, double events) {
    return fmin(fmax(rint((work - plan->unchosen_weight * events) / (1 - plan->unchosen_weight)), 0), events);
}

/* A batch gets as much of the room as each that is still to come before the client is free. */
static inline double admission(double room, double batches) { return rint(fmax(room, 0) / batches); }

static inline void ration(budget_state *state, const ring_writer *writer, const lane_plan *plan, double offered,
                          turn_steps *steps) {
    bool marks = writer->flags & ASAP_MARKED;
    double capacity = (double)writer->ring->event_capacity, largest = largest_package(plan, writer);
    double size = floor(fmin(plan->size, largest)); /* S */
    double waiting = (double)writer_waiting(writer), pending = (double)writer_pending(writer);
    bool can_hold = pending + offered <= largest; /* or the ring would overflow */
    bool is_probing = plan->is_probing && size < largest && can_hold;
    if (plan->one_in_flight || (is_probing && (pending || waiting + offered > size))) {
        steps->size = whole(size), steps->limit = one_in_flight(writer);
        return;
    }
    steps->size = 0;
    /* What is published cannot be taken back, so events are held while the cost is in doubt. */
    if ((double)writer->busy_size > plan->trusted_size && can_hold) {
        steps->limit = 0;
        return;
    }
    if (offered <= size && !writer->busy_size && !waiting && !pending) return;

    double room = size - work_of(plan, writer_waiting(writer), writer_waiting_chosen(writer));
    double most = marks ? floor(fmin(plan->most_events, capacity / 3)) : size; /* events in a package */
    if (pending) {
        double keep = fmin(pending + offered, fmax(most - waiting, 0));
        steps->keep_pending = whole(keep);
        if (marks) steps->choose_pending = whole(chosen_within(plan, room, keep));
        return;
    }
    double until_free = 0, span = fmax(seconds_of(writer->now - writer->last_offer), plan->tick);
    if (writer->busy_size && !is_probing) {
        double cost = cost_of(plan, writer->busy_size, writer->busy_chosen);
        until_free = fmax(cost - seconds_of(writer->now - writer->busy_since), 0);
    }
    double batches = floor(until_free / span) + 1;
    if (!marks) {
        steps->keep = whole(admission(room, batches));
        return;
    }
    if (offered) state->rate += (offered / span - state->rate) * fmin(2 * span / plan->target, 1);
    double keep = fmax(most - waiting, 0);
    if (state->rate * plan->target > most) /* even with none chosen, they would break the budget */
        keep = admission(fmin(most, SHARE_FOR_ALL * size / plan->unchosen_weight) - waiting, batches);
    steps->keep = whole(keep = fmin(keep, offered));
    double least = admission(LEAST_FOR_CHOSEN * size - (double)writer_waiting_chosen(writer), batches);
    steps->choose = whole(fmax(chosen_within(plan, admission(room, batches), keep), fmin(least, keep)));
}

#endif
