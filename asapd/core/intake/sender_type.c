/* A conveyor's sending end, and the clock map, for Python. asapd/_core.pyi describes them. */
#include "conveyor.h"

typedef struct {
    PyObject_HEAD
    PyObject *memory;
    conveyor way;
    uint64_t written, empty_at;
    notice next; /* what the next notice must tell, beside its own data */
} Sender;

/* Where so many cells are free, in one piece. */
static bool find_place(Sender *self, uint64_t count, uint64_t *start) {
    uint64_t capacity = self->way.capacity, copied = load_copied(&self->way);
    uint64_t next_lap = (self->written + capacity - 1) / capacity * capacity;
    if (copied == self->written) *start = self->empty_at = next_lap; /* which keeps it in the cache */
    else *start = self->written % capacity + count > capacity ? next_lap : self->written;
    return count <= capacity && (*start + count - self->empty_at <= capacity || *start + count - copied <= capacity);
}

static PyObject *send(Sender *self, PyObject *args) {
    span streams[STREAMS] = {0};
    notice *next = &self->next;
    if (!PyArg_ParseTuple(args, "O&L(Ld)|O&O&O&", to_cells, streams, &next->until, &next->clock_time, &next->arrival,
                          to_cells, streams + IMU, to_cells, streams + FRAMES, to_cells, streams + TRIGGERS))
        return NULL;
    if (self->way.page->step == INFINITY) next->unwanted += streams[EVENTS].count, streams[EVENTS].count = 0;
    uint64_t count = 0;
    for (int i = EVENTS; i < STREAMS; i++) count += streams[i].count;
    bool is_sent = find_place(self, count, &next->start);
    asap_event *out = self->way.cells + next->start % self->way.capacity;
    for (int i = EVENTS; is_sent && i < STREAMS; out += streams[i++].count)
        if ((next->counts[i] = (uint32_t)streams[i].count)) memcpy(out, streams[i].data, streams[i].count * sizeof *out);
    next->end = next->start + count;
    is_sent = is_sent && write(self->way.pipe, next, sizeof *next) > 0;
    if (is_sent) self->written = next->end, *next = (notice){0};
    else next->lost += streams[EVENTS].count, next->flags |= AFTER_GAP | OVERFLOWED;
    return PyLong_FromUnsignedLongLong(count);
}

static int attach(Sender *self, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *memory;
    int pipe;
    if (!PyArg_ParseTuple(args, "Oi", &memory, &pipe) || !to_conveyor(memory, pipe, &self->way)) return -1;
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
        {"lost", T_ULONGLONG, offsetof(Sender, next.lost), 0, NULL},
        {"flags", T_UINT, offsetof(Sender, next.flags), 0, NULL},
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
