/* The Python types of the turn. asapd/_core.pyi describes them. */
#ifndef ASAPD_LANES_TYPES_H
#define ASAPD_LANES_TYPES_H

#include "ring/writer_type.h"

#include "pool_budget.h"
#include "ranking.h"

#define AGES 128

typedef struct {
    PyObject_HEAD
    rank_state state;
} Ranker;

/* The events that some filters leave. The work is done once for a batch, and only if a lane asks. */
typedef struct Selection {
    PyObject_HEAD
    struct Selection *parent; /* whose events it starts from, or NULL for the source's */
    PyObject *filters, *tracker, *ranker;
    uint64_t batch_number;
    cells events;
    bool has_loads, has_ranks;
    double mean_load;
    buffer kept, loads, ranked;
} Selection;

typedef struct {
    PyObject_HEAD
    lane lane;
    Writer *writers[STREAMS];
    Selection *selection;
    PyObject *sizes; /* owns the plan's */
    bool has_region;
    int64_t region[4];
    buffer inside, inside_loads;
    learning learning; /* in this turn */
    PyObject *members; /* a tuple, if it is a pool's lane */
    lane_pool pool;
    pool_member as_member;
} Lane;

typedef struct {
    PyObject_HEAD
    PyObject *lanes; /* a tuple */
    uint64_t batch_number, events;
    bool has_clock;
    source_clock clock; /* of the last batch */
    int64_t planned;    /* when the next turn should be */
    int64_t tick;
    stall stall;
    bool is_published;
    PyObject *on_records;
    uint64_t age_count;
    int64_t ages[AGES], intervals[AGES], last_events_at;
} Lanes;

/* These return false with a Python error. */
bool select_events(Selection *self, cells source, uint64_t batch_number);
bool offer_events(Lane *self, const batch *in, uint64_t batch_number, offer *out);
bool follow_plan(Lane *self, PyObject *plan);
bool serve(Lanes *self, const batch *in, int64_t now);

PyObject *to_lanes(PyObject *iterable);
int64_t first_deadline(const Lanes *self);

static inline void publish(Lane *self) {
    if (writer_publish(self->lane.writer)) ring_doorbell(self->writers[EVENTS]);
    for (size_t i = 0; i < self->pool.count; i++) publish((Lane *)PyTuple_GET_ITEM(self->members, i));
}

#endif
