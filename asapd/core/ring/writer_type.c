/* writer.h, for Python. asapd/_core.pyi describes it. */
#include "writer_type.h"

#include "paging.h"

#define PACKAGE_CAPACITY 16384
#define LARGEST_PAGE 65536 /* aarch64 kernels may use it */

static asap_ring shape_of(uint64_t event_capacity) {
    size_t spans = sizeof(asap_ring) + PACKAGE_CAPACITY * sizeof(asap_package);
    size_t head = spans + PACKAGE_CAPACITY * sizeof(asap_span);
    return (asap_ring){
        .version = ASAP_LAYOUT_VERSION,
        .events_offset = (head + LARGEST_PAGE - 1) / LARGEST_PAGE * LARGEST_PAGE,
        .event_capacity = event_capacity,
        .package_capacity = PACKAGE_CAPACITY,
        .spans_offset = spans,
        .max_delay = ASAP_NEVER,
        .origin = UINT64_MAX, /* a NaN */
    };
}

static size_t bytes_of(const asap_ring *shape) {
    return shape->events_offset + shape->event_capacity * sizeof(asap_event);
}

static PyObject *ring_bytes(PyObject *Py_UNUSED(type), PyObject *args) {
    unsigned long long capacity;
    if (!PyArg_ParseTuple(args, "K", &capacity)) return NULL;
    asap_ring shape = shape_of(capacity);
    return PyLong_FromSize_t(bytes_of(&shape));
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int ring_fd, slot_fd, doorbell, wakes_daemon;
    unsigned long long capacity;
    unsigned int seed;
    if (!PyArg_ParseTuple(args, "iiiKpI", &ring_fd, &slot_fd, &doorbell, &capacity, &wakes_daemon,
                          &seed))
        return NULL;
    if (capacity * sizeof(asap_event) < LARGEST_PAGE || capacity & (capacity - 1))
        return value_error("the capacity must be a power of two, and 4096 or more");
    Writer *self = (Writer *)type->tp_alloc(type, 0);
    if (!self) return NULL;

    asap_ring shape = shape_of(capacity);
    shape.wakes_daemon = (uint32_t)wakes_daemon;
    bool mapped;
    Py_BEGIN_ALLOW_THREADS
    self->ring_bytes = bytes_of(&shape);
    self->ring_fd = fcntl(ring_fd, F_DUPFD_CLOEXEC, 0);
    mapped = self->ring_fd >= 0 && asap_map(&self->mapping, ring_fd, slot_fd, &shape, true) &&
             allocate_in_pieces(&self->mapping, ring_fd, self->ring_bytes);
    Py_END_ALLOW_THREADS
    if (!mapped) {
        PyErr_SetFromErrno(PyExc_OSError);
        Py_DECREF(self);
        return NULL;
    }
    *self->mapping.ring = shape;
    self->writer = (ring_writer){.ring = self->mapping.ring, .slot = self->mapping.slot,
                                 .random_counter = seed, .gamma = 1};
    self->doorbell = doorbell;
    return (PyObject *)self;
}

/* The mapping lasts as long as the object, so no method can meet a closed one. */
static void destroy(Writer *self) {
    Py_BEGIN_ALLOW_THREADS
    if (self->ring_fd >= 0) free_in_pieces(&self->mapping, self->ring_fd, self->ring_bytes);
    Py_END_ALLOW_THREADS
    Py_TYPE(self)->tp_free(self);
}

static PyObject *set_resolution(Writer *self, PyObject *args) {
    unsigned short width, height;
    if (!PyArg_ParseTuple(args, "HH", &width, &height)) return NULL;
    ASAP_STORE(self->writer.ring->resolution, (uint32_t)width << 16 | height);
    Py_RETURN_NONE;
}

static PyObject *begin(Writer *self, PyObject *seconds) {
    int64_t now;
    if (!to_nanoseconds(seconds, &now)) return NULL;
    writer_begin(&self->writer, now);
    Py_RETURN_NONE;
}

static PyObject *read_samples(Writer *self, uint64_t count) {
    PyObject *samples = PyList_New(0);
    for (uint64_t back = count; samples && back > 0; back--) {
        feedback got;
        if (!writer_read_sample(&self->writer, back, &got)) continue;
        PyObject *row = Py_BuildValue("KddK", got.size, got.duration, got.latency / 1e9, got.chosen);
        if (!row || PyList_Append(samples, row) < 0) Py_CLEAR(samples);
        Py_XDECREF(row);
    }
    return samples;
}

static PyObject *new_samples(Writer *self, PyObject *args) {
    unsigned long long most;
    if (!PyArg_ParseTuple(args, "K", &most)) return NULL;
    uint64_t unread = self->writer.reports - self->reports_read;
    self->reports_read = self->writer.reports;
    return read_samples(self, fewest(fewest(unread, most), ASAP_SAMPLES));
}

static PyObject *recent_samples(Writer *self, PyObject *Py_UNUSED(none)) {
    return read_samples(self, fewest(self->writer.reports, ASAP_SAMPLES));
}

static PyObject *set_threshold_step(Writer *self, PyObject *args) {
    unsigned char step;
    double since;
    if (!PyArg_ParseTuple(args, "bd", &step, &since)) return NULL;
    self->writer.earlier_step = self->writer.step;
    self->writer.step = step;
    self->writer.step_changed = llround(since * 1e9);
    Py_RETURN_NONE;
}

static PyObject *count_notice(Writer *self, PyObject *Py_UNUSED(none)) {
    asap_ring *ring = self->writer.ring;
    ASAP_STORE(ring->notices, ASAP_LOAD(ring->notices) + 1);
    ring_doorbell(self); /* its next package may be far off */
    Py_RETURN_NONE;
}

static PyObject *finish(Writer *self, PyObject *ended) {
    writer_drop_pending(&self->writer);
    writer_publish(&self->writer); /* closing the doorbell wakes the client */
    if (ended == Py_None) Py_RETURN_NONE;
    ASAP_STORE(self->writer.ring->ends_in_gap, self->writer.flags & ASAP_AFTER_GAP);
    ASAP_RELEASE(self->writer.ring->state, ended == Py_True ? ASAP_ENDED : ASAP_STOPPED);
    Py_RETURN_NONE;
}

#define GETTER(name, convert, value)                                      \
    static PyObject *get_##name(Writer *self, void *Py_UNUSED(closure)) { \
        const ring_writer *writer = &self->writer;                        \
        return convert(value);                                            \
    }
GETTER(pending, PyLong_FromUnsignedLongLong, writer_pending(writer))
GETTER(waiting, PyLong_FromUnsignedLongLong, writer_waiting(writer))
GETTER(capacity, PyLong_FromUnsignedLongLong, writer->ring->event_capacity)
GETTER(delivered, PyLong_FromUnsignedLongLong, writer_delivered(writer))
GETTER(skipped, PyLong_FromUnsignedLongLong, ASAP_LOAD(writer->slot->skipped))
GETTER(gap_is_untold, PyBool_FromLong, writer->flags & ASAP_AFTER_GAP)
GETTER(busy_since, PyFloat_FromDouble, writer->busy_since / 1e9)

static PyObject *size_of(uint32_t both) { return Py_BuildValue("II", both >> 16, both & 0xFFFF); }
GETTER(resolution, size_of, writer->ring->resolution)

#define GET(name) {#name, (getter)get_##name, NULL, NULL, NULL}
#define FIELD(name, kind) {#name, kind, offsetof(Writer, writer.name), READONLY, NULL}

PyTypeObject WriterType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Writer",
    .tp_basicsize = sizeof(Writer),
    .tp_new = create,
    .tp_dealloc = (destructor)destroy,
    .tp_getset = (PyGetSetDef[]){
        GET(pending), GET(waiting), GET(capacity), GET(delivered), GET(skipped), GET(busy_since),
        GET(gap_is_untold), GET(resolution), {0},
    },
    .tp_members = (PyMemberDef[]){
        FIELD(source, T_ULONGLONG), FIELD(filtered, T_ULONGLONG), FIELD(thinned, T_ULONGLONG),
        FIELD(dropped, T_ULONGLONG), FIELD(packages, T_ULONGLONG), FIELD(busy_size, T_ULONGLONG),
        FIELD(shared, T_ULONGLONG), FIELD(reports, T_ULONGLONG), FIELD(gamma, T_DOUBLE),
        FIELD(has_split, T_BOOL), {0},
    },
    .tp_methods = (PyMethodDef[]){
        CALL(ring_bytes, METH_VARARGS | METH_STATIC),
        CALL(set_resolution, METH_VARARGS),
        CALL(set_threshold_step, METH_VARARGS),
        CALL(begin, METH_O),
        CALL(new_samples, METH_VARARGS),
        CALL(recent_samples, METH_NOARGS),
        CALL(count_notice, METH_NOARGS),
        CALL(finish, METH_O),
        {0},
    },
};
