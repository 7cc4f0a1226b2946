/* intake.h, for Python. asapd/_core.pyi describes it. */
#include "intake.h"

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *memory, *clock, *own = NULL, *cutter = NULL;
    int pipe;
    unsigned short width, height;
    asap_conveyor way;
    if (!PyArg_ParseTuple(args, "Oi(HH)O!|O!O!", &memory, &pipe, &width, &height, &ClockMapType, &clock, &WriterType,
                          &own, &WriterType, &cutter) ||
        !to_conveyor(memory, pipe, &way))
        return NULL;
    Intake *self = (Intake *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->memory = Py_NewRef(memory), self->clock = (ClockMap *)Py_NewRef(clock);
    self->stage = (stage){.own = (Writer *)Py_XNewRef(own), .cutter = (Writer *)Py_XNewRef(cutter ? cutter : own)};
    self->way = way, self->width = width, self->height = height, self->batch_limit = MAX_BATCH_EVENTS;
    self->last_time = self->until = self->complete_until = NO_TIME;
    return (PyObject *)self;
}

static void destroy(Intake *self) {
    Py_DECREF(self->memory);
    Py_DECREF(self->clock);
    Py_XDECREF(self->stage.own);
    Py_XDECREF(self->stage.cutter);
    for (int i = EVENTS; i < STREAMS; i++) PyMem_Free(self->streams[i].data);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *fetch(Intake *self, PyObject *Py_UNUSED(none)) {
    intake_fetch(self);
    Py_RETURN_NONE;
}

static PyObject *bytes_of(cells records) {
    if (!records.count) Py_RETURN_NONE;
    return PyBytes_FromStringAndSize((const char *)records.first, records.count * sizeof(asap_event));
}

static PyObject *take(Intake *self, PyObject *args) {
    span events;
    double now;
    batch out;
    if (!PyArg_ParseTuple(args, "O&d", to_writable_events, &events, &now)) return NULL;
    if (!events.count) return value_error("there must be room for an event");
    int outcome = intake_take(self, now, events.data, events.count, &out);
    if (outcome <= 0) return outcome ? NULL : Py_NewRef(Py_None);
    return Py_BuildValue("nLddKNNNN", out.streams[EVENTS].count, out.clock.until, to_seconds(out.clock.host_time),
                         out.clock.nanoseconds_per_microsecond / 1e3, out.lost, PyBool_FromLong(out.after_gap),
                         bytes_of(out.streams[IMU]), bytes_of(out.streams[FRAMES]), bytes_of(out.streams[TRIGGERS]));
}

static PyObject *skip(Intake *self, PyObject *object) {
    uint64_t keep = PyLong_AsUnsignedLongLong(object), events = 0, lost = 0;
    if (PyErr_Occurred()) return NULL;
    for (size_t i = self->first; i < self->count; i++) events += self->notices[i].counts[EVENTS];
    while (events - lost > keep) {
        if (self->first == self->dated) intake_date(self);
        uint32_t count = (uint32_t)fewest(self->notices[self->first].counts[EVENTS], events - lost - keep);
        if (!intake_consume(self, count, NULL)) return NULL;
        lost += count;
    }
    return PyLong_FromUnsignedLongLong(lost);
}

static PyObject *get_behind(Intake *self, void *Py_UNUSED(closure)) {
    return PyBool_FromLong(intake_is_behind(self));
}

static PyObject *get_has_work(Intake *self, void *Py_UNUSED(closure)) {
    return PyBool_FromLong(self->stage.own && stage_has_work(&self->stage));
}

static PyObject *get_first_removed(Intake *self, void *Py_UNUSED(closure)) {
    return Py_BuildValue("Lhh", self->first_removed.t, self->first_removed.x, self->first_removed.y);
}

#define FIELD(name, kind, flags) {#name, kind, offsetof(Intake, name), flags, NULL}
#define TOTAL(name) FIELD(name, T_ULONGLONG, READONLY)

PyTypeObject IntakeType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Intake",
    .tp_basicsize = sizeof(Intake),
    .tp_new = create,
    .tp_dealloc = (destructor)destroy,
    .tp_methods = (PyMethodDef[]){CALL(fetch, METH_NOARGS), CALL(take, METH_VARARGS), CALL(skip, METH_O), {0}},
    .tp_getset = (PyGetSetDef[]){
        {"behind", (getter)get_behind, NULL, NULL, NULL},
        {"has_work", (getter)get_has_work, NULL, NULL, NULL},
        {"first_removed", (getter)get_first_removed, NULL, NULL, NULL},
        {0},
    },
    .tp_members = (PyMemberDef[]){
        FIELD(width, T_USHORT, 0), FIELD(height, T_USHORT, 0),
        {"period", T_LONGLONG, offsetof(Intake, stage.period), 0, NULL},
        {"finished", T_ULONGLONG, offsetof(Intake, stage.finished), READONLY, NULL},
        FIELD(is_closed, T_BOOL, 0), FIELD(is_pipe_full, T_BOOL, READONLY),
        FIELD(transit_time, T_DOUBLE, 0), FIELD(patience, T_DOUBLE, 0), FIELD(batch_limit, T_ULONGLONG, 0),
        FIELD(complete_until, T_LONGLONG, 0), {"after_gap", T_BOOL, offsetof(Intake, next.after_gap), 0, NULL},
        TOTAL(waiting), TOTAL(heard), TOTAL(taken), TOTAL(lost), TOTAL(unwanted), TOTAL(overflows), TOTAL(sheds),
        TOTAL(steps_back), TOTAL(removed), TOTAL(nonsense), {0},
    },
};
