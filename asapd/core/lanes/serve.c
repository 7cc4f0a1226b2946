/* The daemon's turn: one batch, to every lane. It does no waiting and reads no clock, so the daemon
 * and a simulation run the same code. It calls Python for a plug-in filter, and for a policy that
 * has feedback to learn from. */
#include "types.h"

#define LEAST_STALL 5000000 /* nanoseconds by which a turn is late, beyond a tick */

/* The lane's `learn` gives its new plan, or None if its policy has failed. */
static int learn(Lane *self, int64_t now) {
    PyObject *plan = PyObject_CallMethod((PyObject *)self, "learn", NULL);
    int outcome = !plan ? -1 : plan == Py_None ? 0 : follow_plan(self, plan) ? 1 : -1;
    Py_XDECREF(plan);
    self->lane.feedback.is_unlearnt = false;
    self->lane.feedback.learnt_at = now;
    return outcome;
}

static bool serve_lane(Lane *self, const batch *in, uint64_t batch_number) {
    offer offered;
    if (!offer_events(self, in, batch_number, &offered)) return false;
    int64_t last_offer = self->lane.writer->last_offer;
    lane_serve(&self->lane, in, &offered);
    if (self->pool.count) pool_deal(&self->pool, in, offered.events.count, seconds_of(self->lane.writer->now - last_offer));
    publish(self);
    return true;
}

/* A gap reaches the members with the package that follows it. */
static bool open_members(Lane *self, batch in, stall late, int64_t now) {
    in.after_gap = false;
    for (size_t i = 0; i < self->pool.count; i++) {
        Lane *member = (Lane *)PyTuple_GET_ITEM(self->members, i);
        writer_begin(member->lane.writer, now);
        pool_pass_feedback(&self->pool, &member->lane);
        if (lane_open(&member->lane, &in, late, now) != NOT_NOW && learn(member, now) < 0) return false;
    }
    if (self->pool.count) pool_open(&self->pool);
    return true;
}

/* Policies learn last, so that no client waits for another's. */
static bool serve_each(Lanes *self, PyObject *lanes, const batch *in, int64_t now) {
    uint64_t number = ++self->batch_number;
    bool is_sound = Py_NewRef(lanes); /* a lane that fails leaves the set */
    for (Py_ssize_t i = 0; is_sound && i < PyTuple_GET_SIZE(lanes); i++) {
        Lane *each = (Lane *)PyTuple_GET_ITEM(lanes, i);
        if (!(is_sound = open_members(each, *in, self->stall, now))) break;
        each->learning = lane_open(&each->lane, in, self->stall, now);
        if (each->learning != BEFORE_THE_TURN) is_sound = serve_lane(each, in, number);
    }
    for (Py_ssize_t i = 0; is_sound && i < PyTuple_GET_SIZE(lanes); i++) {
        Lane *each = (Lane *)PyTuple_GET_ITEM(lanes, i);
        int outcome = each->learning == NOT_NOW ? 0 : learn(each, now);
        is_sound = outcome > 0 && each->learning == BEFORE_THE_TURN ? serve_lane(each, in, number) : outcome >= 0;
    }
    Py_DECREF(lanes);
    return is_sound;
}

/* Where the source's clock was reset, if that was inside this batch. */
static size_t events_before_reset(const Lanes *self, const batch *in) {
    const asap_event *events = in->streams[EVENTS].first;
    if (!self->has_clock || !is_reset(self->clock.until, in->clock.until)) return 0;
    size_t count = in->streams[EVENTS].count;
    while (count && !is_reset(events[count - 1].t, in->clock.until)) count--;
    return count < in->streams[EVENTS].count ? count : 0;
}

/* For chains: how old events are when they come, and the other streams, which no client publishes. */
static bool note_for_chains(Lanes *self, batch *in, int64_t now) {
    const cells *all = in->streams;
    if (all[EVENTS].count) {
        double before = ((double)in->clock.until - (double)all[EVENTS].first->t) * in->clock.nanoseconds_per_microsecond;
        self->intervals[self->age_count % AGES] = now - self->last_events_at, self->last_events_at = now;
        self->ages[self->age_count++ % AGES] = llround(fmin(fmax((double)(now - in->clock.host_time) + before, 0), 1e15));
    }
    if (self->is_published) in->clock.delay = self->ages[(self->age_count - 1) % AGES];
    if (!self->on_records || self->on_records == Py_None || !(all[IMU].count | all[FRAMES].count | all[TRIGGERS].count))
        return true;
#define BYTES(stream) all[stream].count ? (const char *)all[stream].first : "", all[stream].count * sizeof(asap_event)
    PyObject *result = PyObject_CallFunction(self->on_records, "y#y#y#", BYTES(IMU), BYTES(FRAMES), BYTES(TRIGGERS));
    Py_XDECREF(result);
    return result;
}

static PyObject *ages(Lanes *self, PyObject *Py_UNUSED(none)) {
    PyObject *list = PyList_New((Py_ssize_t)fewest(self->age_count, AGES));
    for (Py_ssize_t i = 0; list && i < PyList_GET_SIZE(list); i++)
        if (PyList_SetItem(list, i, Py_BuildValue("dd", to_seconds(self->ages[i]), to_seconds(self->intervals[i]))) ||
            PyErr_Occurred())
            Py_CLEAR(list);
    return list;
}

bool serve(Lanes *self, const batch *given, int64_t now) {
    batch in = *given;
    if (now - LEAST_STALL - self->tick > self->planned)
        self->stall = (stall){self->stall.end ? self->stall.start : self->planned, now};
    else if (self->stall.end && in.behind) self->stall.end = now;
    self->planned = now;
    self->events += in.streams[EVENTS].count + in.lost;
    if (!note_for_chains(self, &in, now)) return false;

    size_t early = events_before_reset(self, &in);
    if (early) { /* they belong to the last batch's clock */
        batch first = {{{in.streams[EVENTS].first, early}}, self->clock, in.lost, in.after_gap, true};
        if (!serve_each(self, self->lanes, &first, now)) return false;
        in.streams[EVENTS] = after(in.streams[EVENTS], early);
        in.lost = in.after_gap = false;
    }
    self->clock = in.clock, self->has_clock = true;
    bool is_sound = serve_each(self, self->lanes, &in, now);
    if (in.clock.host_time + LEAST_STALL + self->tick >= self->stall.end) self->stall = (stall){0};
    return is_sound;
}

int64_t first_deadline(const Lanes *self) {
    int64_t first = ASAP_NEVER;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(self->lanes); i++) {
        int64_t deadline = ((Lane *)PyTuple_GET_ITEM(self->lanes, i))->lane.deadline;
        if (deadline < first) first = deadline;
    }
    return first;
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int64_t tick;
    if (!PyArg_ParseTuple(args, "O&", to_nanoseconds, &tick)) return NULL;
    Lanes *self = (Lanes *)type->tp_alloc(type, 0);
    if (self) self->lanes = PyTuple_New(0), self->tick = tick, self->planned = ASAP_NEVER;
    return (PyObject *)self;
}

static void destroy(Lanes *self) {
    Py_XDECREF(self->lanes);
    Py_XDECREF(self->on_records);
    Py_TYPE(self)->tp_free(self);
}

PyObject *to_lanes(PyObject *given) {
    PyObject *lanes = PySequence_Tuple(given);
    for (Py_ssize_t i = 0; lanes && i < PyTuple_GET_SIZE(lanes); i++) {
        PyObject *each = PyTuple_GET_ITEM(lanes, i);
        if (!PyObject_TypeCheck(each, &LaneType) || !((Lane *)each)->sizes)
            return Py_DECREF(lanes), PyErr_Format(PyExc_TypeError, "expected lanes that have a plan");
    }
    return lanes;
}

static PyObject *set(Lanes *self, PyObject *given) {
    PyObject *lanes = to_lanes(given);
    if (!lanes) return NULL;
    Py_SETREF(self->lanes, lanes);
    Py_RETURN_NONE;
}

static PyObject *py_serve(Lanes *self, PyObject *args) {
    span streams[STREAMS];
    batch in = {0};
    double pace;
    int after_gap, behind;
    int64_t now;
    if (!PyArg_ParseTuple(args, "(O&LO&dKpO&O&O&)pO&", to_events, streams, &in.clock.until, to_nanoseconds,
                          &in.clock.host_time, &pace, &in.lost, &after_gap, to_cells, streams + IMU, to_cells,
                          streams + FRAMES, to_cells, streams + TRIGGERS, &behind, to_nanoseconds, &now))
        return NULL;
    for (int i = EVENTS; i < STREAMS; i++) in.streams[i] = (cells){streams[i].data, streams[i].count};
    in.clock.nanoseconds_per_microsecond = pace * 1e3, in.after_gap = after_gap, in.behind = behind;
    return serve(self, &in, now) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *revisit(Lanes *self, PyObject *args) {
    PyObject *lanes;
    int64_t now;
    if (!PyArg_ParseTuple(args, "OO&", &lanes, to_nanoseconds, &now) || !(lanes = to_lanes(lanes))) return NULL;
    bool is_sound = !self->has_clock || serve_each(self, lanes, &(batch){.clock = self->clock}, now);
    Py_DECREF(lanes);
    return is_sound ? Py_NewRef(Py_None) : NULL;
}

static PyObject *soonest(Lanes *self, PyObject *Py_UNUSED(none)) {
    int64_t first = ASAP_NEVER;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(self->lanes); i++) {
        int64_t wanted_at = ((Lane *)PyTuple_GET_ITEM(self->lanes, i))->lane.wanted_at;
        if (wanted_at < first) first = wanted_at;
    }
    return Py_BuildValue("dd", to_seconds(first_deadline(self)), to_seconds(first));
}

static PyObject *expect_turn(Lanes *self, PyObject *seconds) {
    return to_nanoseconds(seconds, &self->planned) ? Py_NewRef(Py_None) : NULL;
}

PyTypeObject LanesType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Lanes",
    .tp_basicsize = sizeof(Lanes),
    .tp_new = create,
    .tp_dealloc = (destructor)destroy,
    .tp_members = (PyMemberDef[]){
        {"events", T_ULONGLONG, offsetof(Lanes, events), READONLY, NULL},
        {"is_published", T_BOOL, offsetof(Lanes, is_published), 0, NULL},
        {"on_records", T_OBJECT, offsetof(Lanes, on_records), 0, NULL},
        {0},
    },
    .tp_methods = (PyMethodDef[]){
        {"serve", METHOD(py_serve), METH_VARARGS, NULL},
        CALL(ages, METH_NOARGS),
        CALL(set, METH_O),
        CALL(revisit, METH_VARARGS),
        CALL(soonest, METH_NOARGS),
        CALL(expect_turn, METH_O),
        {0},
    },
};
