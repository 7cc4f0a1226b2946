/* lane.h, for Python. */
#include "types.h"

static bool read_number(PyObject *plan, const char *name, double *out) {
    PyObject *value = PyObject_GetAttrString(plan, name);
    if (value) *out = PyFloat_AsDouble(value);
    Py_XDECREF(value);
    return !PyErr_Occurred();
}

bool follow_plan(Lane *self, PyObject *given) {
    lane_plan plan = {0};
#define READ_FIELD(name) if (!read_number(given, #name, &plan.name)) return false;
    PLAN_FIELDS(READ_FIELD)
    PyObject *sizes = PyObject_GetAttrString(given, "sizes");
    span table = {0};
    if (!sizes || (sizes != Py_None && !to_span(sizes, &table, sizeof(uint32_t), NPY_ARRAY_CARRAY_RO)))
        return Py_XDECREF(sizes), false;
    plan.sizes = table.data, plan.size_count = table.count;
    Py_XSETREF(self->sizes, sizes);
    self->lane.plan = plan;
    return true;
}

static int attach(Lane *self, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *writers[STREAMS], *selection, *region;
    if (self->selection) return value_error("a lane has one ring for life"), -1;
    if (!PyArg_ParseTuple(args, "O!(OOO)O!O", &WriterType, writers, writers + IMU, writers + FRAMES,
                          writers + TRIGGERS, &SelectionType, &selection, &region))
        return -1;
    int64_t *box = self->region;
    self->has_region = region != Py_None;
    if (self->has_region && !PyArg_Parse(region, "(LLLL)", box, box + 1, box + 2, box + 3)) return -1;
    self->selection = (Selection *)Py_NewRef(selection);
    for (int stream = EVENTS; stream < STREAMS; stream++) {
        if (!Py_IS_TYPE(writers[stream], &WriterType)) continue;
        ring_writer *writer = &(self->writers[stream] = (Writer *)Py_NewRef(writers[stream]))->writer;
        if (stream == EVENTS) self->lane.writer = writer;
        else self->lane.others.writers[stream] = writer, self->lane.others.any = true;
        self->lane.others.wanted[stream] = true;
        if (stream == IMU || stream == TRIGGERS) writer->flags = ASAP_JOINS;
    }
    self->lane.deadline = ASAP_NEVER;
    self->pool.lane = self->as_member.lane = &self->lane;
    return 0;
}

static void destroy(Lane *self) {
    Py_XDECREF(self->selection);
    Py_XDECREF(self->sizes);
    Py_XDECREF(self->members);
    PyMem_Free(self->pool.members);
    if (self->lane.writer) self->lane.writer->slot = self->writers[EVENTS]->mapping.slot;
    for (int stream = EVENTS; stream < STREAMS; stream++) Py_XDECREF(self->writers[stream]);
    PyMem_Free(self->inside.data), PyMem_Free(self->inside_loads.data);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *select_from(Lane *self, PyObject *selection) {
    if (!self->selection || !Py_IS_TYPE(selection, &SelectionType))
        return PyErr_Format(PyExc_TypeError, "expected a selection, for a lane that has one");
    Py_SETREF(self->selection, (Selection *)Py_NewRef(selection));
    Py_RETURN_NONE;
}

static PyObject *configure(Lane *self, PyObject *args) {
    PyObject *plan;
    int64_t max_delay;
    int joins, marks, ranked, aligned, is_latest;
    if (!PyArg_ParseTuple(args, "OO&ppppp", &plan, to_nanoseconds, &max_delay, &joins, &marks, &ranked, &aligned,
                          &is_latest))
        return NULL;
    lane *state = &self->lane;
    ring_writer *writer = state->writer;
    /* The last policy's thinning must show in its own packages, and Latest takes over nothing. */
    if (writer_pending(writer) && (is_latest || writer->gamma < 1 || writer->gamma_sum < writer->gamma_weight)) {
        lane_cut_for_new_policy(state);
        pool_pass_counts(&self->pool);
        publish(self);
    }
    if (!follow_plan(self, plan)) return NULL;
    writer_configure(writer, state->max_delay = max_delay, joins, marks, ranked, aligned);
    state->guard = (backlog_guard){0};
    state->budget = (budget_state){0};
    state->latest = (latest_window){0};
    state->wanted_at = state->others.unsent_count = 0;
    Py_RETURN_NONE;
}

static PyObject *set_members(Lane *self, PyObject *given) {
    PyObject *members = to_lanes(given);
    if (!members) return NULL;
    lane_pool *pool = &self->pool;
    size_t count = (size_t)PyTuple_GET_SIZE(members);
    pool_member **order = PyMem_Calloc(count + 1, sizeof *order);
    if (!order) return Py_DECREF(members), PyErr_NoMemory();
    for (size_t i = 0; i < count; i++) {
        Lane *member = (Lane *)PyTuple_GET_ITEM(members, i);
        order[i] = &member->as_member;
        if (!self->members || !PySequence_Contains(self->members, (PyObject *)member)) pool_admit(pool, member->lane.writer);
        memcpy(self->lane.others.wanted, member->lane.others.wanted, sizeof self->lane.others.wanted);
        self->lane.others.any = member->lane.others.any;
    }
    PyMem_Free(pool->members);
    pool->members = order, pool->count = count, pool->current = NULL;
    if (!count) pool_empty(pool);
    self->lane.writer->slot = &pool->slot;
    Py_XSETREF(self->members, members);
    Py_RETURN_NONE;
}

static PyObject *can_take_more(Lane *self, PyObject *seconds) {
    int64_t now;
    if (!to_nanoseconds(seconds, &now)) return NULL;
    return PyBool_FromLong(self->pool.count ? pool_can_take_more(&self->pool, now) : lane_can_take_more(&self->lane, now));
}

static PyObject *is_holding(Lane *self, PyObject *Py_UNUSED(none)) {
    bool is_undealt = self->pool.count && pool_rations(&self->pool) && writer_pending(self->lane.writer);
    return PyBool_FromLong(is_undealt || lane_is_holding(&self->lane));
}

static PyObject *send_the_rest(Lane *self, PyObject *seconds) {
    int64_t now;
    if (!to_nanoseconds(seconds, &now)) return NULL;
    writer_begin(self->lane.writer, now);
    lane_cut_everything(&self->lane);
    if (self->lane.others.any) send_other_streams(&self->lane.others, self->lane.writer, INT64_MAX);
    if (self->pool.count) pool_deal_packages(&self->pool, true), pool_pass_counts(&self->pool);
    pool_tell_last_gap(&self->pool);
    publish(self);
    Py_RETURN_NONE;
}

static PyObject *counts_of(const histogram *figures) {
    PyObject *counts = PyList_New(BUCKETS);
    for (int i = 0; counts && i < BUCKETS; i++) {
        PyObject *count = PyLong_FromUnsignedLongLong(figures->counts[i]);
        if (count) PyList_SET_ITEM(counts, i, count);
        else Py_CLEAR(counts);
    }
    return counts;
}

static PyObject *histograms(Lane *self, PyObject *Py_UNUSED(none)) {
    const feedback_log *log = &self->lane.feedback;
    return Py_BuildValue("{sNsNsdsd}", "latency", counts_of(&log->latency), "processing_time",
                         counts_of(&log->processing_time), "latency_sum", log->latency.sum,
                         "processing_time_sum", log->processing_time.sum);
}

static PyObject *take_worst(Lane *self, PyObject *Py_UNUSED(none)) {
    feedback_log *log = &self->lane.feedback;
    PyObject *worst = Py_BuildValue("dd", log->latency.worst, log->processing_time.worst);
    log->latency.worst = log->processing_time.worst = 0;
    return worst;
}

static PyObject *get_deadline(Lane *self, void *Py_UNUSED(closure)) {
    return PyFloat_FromDouble(to_seconds(self->lane.deadline));
}

PyTypeObject LaneType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Lane",
    .tp_basicsize = sizeof(Lane),
    .tp_flags = Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)attach,
    .tp_dealloc = (destructor)destroy,
    .tp_getset = (PyGetSetDef[]){{"deadline", (getter)get_deadline, NULL, NULL, NULL}, {0}},
    .tp_members = (PyMemberDef[]){
        {"writer", T_OBJECT_EX, offsetof(Lane, writers[EVENTS]), READONLY, NULL},
        {"reads_spans", T_BOOL, offsetof(Lane, lane.others.reads_spans), 0, NULL},
        {0},
    },
    .tp_methods = (PyMethodDef[]){
        CALL(select_from, METH_O),
        CALL(configure, METH_VARARGS),
        CALL(set_members, METH_O),
        CALL(can_take_more, METH_O),
        CALL(is_holding, METH_NOARGS),
        CALL(send_the_rest, METH_O),
        CALL(histograms, METH_NOARGS),
        CALL(take_worst, METH_NOARGS),
        {0},
    },
};
