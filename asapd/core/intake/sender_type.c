/* A conveyor's sending end, and the clock map, for Python. asapd/_core.pyi describes them. */
#include "conveyor.h"

typedef struct {
    PyObject_HEAD
    PyObject *memory;
    asap_sender sender;
} Sender;

static PyObject *send(Sender *self, PyObject *args) {
    span given[STREAMS] = {0};
    asap_notice *next = &self->sender.next;
    if (!PyArg_ParseTuple(args, "O&L(Ld)|O&O&O&", to_cells, given, &next->until, &next->clock_time, &next->arrival,
                          to_cells, given + IMU, to_cells, given + FRAMES, to_cells, given + TRIGGERS))
        return NULL;
    if (self->sender.way.page->step == INFINITY) next->unwanted += given[EVENTS].count, given[EVENTS].count = 0;
    cells streams[STREAMS];
    uint64_t count = 0;
    for (int i = EVENTS; i < STREAMS; count += given[i++].count) streams[i] = (cells){given[i].data, given[i].count};
    if (!asap_try_to_send(&self->sender, streams)) asap_count_unsent(&self->sender, streams[EVENTS].count);
    return PyLong_FromUnsignedLongLong(count);
}

static int attach(Sender *self, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *memory;
    int pipe;
    if (!PyArg_ParseTuple(args, "Oi", &memory, &pipe) || !to_conveyor(memory, pipe, &self->sender.way)) return -1;
    Py_XSETREF(self->memory, Py_NewRef(memory));
    return 0;
}

static void destroy(Sender *self) {
    Py_XDECREF(self->memory);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject SenderType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Sender",
    .tp_basicsize = sizeof(Sender),
    .tp_flags = Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)attach,
    .tp_dealloc = (destructor)destroy,
    .tp_methods = (PyMethodDef[]){CALL(send, METH_VARARGS), {0}},
    .tp_members = (PyMemberDef[]){
        {"lost", T_ULONGLONG, offsetof(Sender, sender.next.lost), 0, NULL},
        {"flags", T_UINT, offsetof(Sender, sender.next.flags), 0, NULL},
        {0},
    },
};

static PyObject *create_clock(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    double longest_unseen_wait = 0;
    if (!PyArg_ParseTuple(args, "|d", &longest_unseen_wait)) return NULL;
    ClockMap *self = (ClockMap *)type->tp_alloc(type, 0);
    if (self) self->map = new_clock_map(longest_unseen_wait);
    return (PyObject *)self;
}

static PyObject *observe(ClockMap *self, PyObject *args) {
    long long timestamp;
    double arrival;
    int is_backlog = 0;
    if (!PyArg_ParseTuple(args, "Ld|p", &timestamp, &arrival, &is_backlog)) return NULL;
    observe_clock(&self->map, timestamp, arrival, is_backlog);
    Py_RETURN_NONE;
}

#define FIELD(name, kind) {#name, kind, offsetof(ClockMap, map.name), READONLY, NULL}

PyTypeObject ClockMapType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.ClockMap",
    .tp_basicsize = sizeof(ClockMap),
    .tp_new = create_clock,
    .tp_methods = (PyMethodDef[]){CALL(observe, METH_VARARGS), {0}},
    .tp_members = (PyMemberDef[]){
        FIELD(is_set, T_BOOL), FIELD(offset, T_DOUBLE), FIELD(steps_back, T_ULONGLONG),
        FIELD(newest, T_LONGLONG), FIELD(last_arrival, T_DOUBLE), {0},
    },
};
