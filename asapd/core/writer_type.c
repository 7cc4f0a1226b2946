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
                                 .random_counter = seed, .gamma = 1, .deadline = ASAP_NEVER};
    self->doorbell = doorbell;
    return (PyObject *)self;
}

/* The mapping lasts as long as the object, so no method can meet a closed one. */
static void destroy(Writer *self) {
    Py_BEGIN_ALLOW_THREADS
    if (self->ring_fd >= 0) free_in_pieces(&self->mapping, self->ring_fd, self->ring_bytes);
    Py_END_ALLOW_THREADS
    Py_XDECREF(self->answers);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *configure(Writer *self, PyObject *args) {
    int64_t max_delay;
    int joins, marks = 0, ranked = 0, aligned = 0;
    if (!PyArg_ParseTuple(args, "O&p|ppp", to_nanoseconds, &max_delay, &joins, &marks, &ranked,
                          &aligned))
        return NULL;
    ring_writer *writer = &self->writer;
    ASAP_STORE(writer->ring->max_delay, max_delay);
    writer->flags = (writer->flags & ASAP_AFTER_GAP) | (joins ? ASAP_JOINS : 0);
    writer->flags |= marks ? ASAP_MARKED : 0;
    writer->ranked = ranked;
    writer->aligned = aligned;
    writer_choose_pending(writer, SIZE_MAX);
    writer->has_origin = false;
    writer->scanned = 0;
    writer->wanted_at = self->routine.expires = 0;
    Py_RETURN_NONE;
}

static PyObject *set_resolution(Writer *self, PyObject *args) {
    unsigned short width, height;
    if (!PyArg_ParseTuple(args, "HH", &width, &height)) return NULL;
    ASAP_STORE(self->writer.ring->resolution, (uint32_t)width << 16 | height);
    Py_RETURN_NONE;
}

static PyObject *begin(Writer *self, PyObject *const *args, Py_ssize_t count) {
    int64_t now;
    if (!(count == 1 || has_arguments(count, 4)) || !to_nanoseconds(args[0], &now)) return NULL;
    if (count == 4) {
        source_clock clock;
        if (!to_clock(args + 1, &clock)) return NULL;
        writer_set_clock(&self->writer, clock);
        self->routine.expires = 0;
    }
    writer_begin(&self->writer, now);
    return PyBool_FromLong(self->writer.reports != self->reports_read);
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

static uint64_t fewest(uint64_t first, uint64_t second) { return first < second ? first : second; }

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

static PyObject *count_missing(Writer *self, PyObject *args) {
    unsigned long long filtered, lost;
    if (!PyArg_ParseTuple(args, "KK", &filtered, &lost)) return NULL;
    self->writer.source += filtered + lost;
    self->writer.filtered += filtered;
    self->writer.dropped += lost;
    Py_RETURN_NONE;
}

static PyObject *append(Writer *self, PyObject *const *args, Py_ssize_t count) {
    span events;
    uint64_t keep, choose = UINT64_MAX;
    if (!(count == 2 || has_arguments(count, 3)) || !to_events(args[0], &events) ||
        !to_count(args[1], &keep) || (count == 3 && !to_count(args[2], &choose)))
        return NULL;
    writer_append(&self->writer, events.data, events.count, keep, choose);
    Py_RETURN_NONE;
}

static PyObject *append_by_load(Writer *self, PyObject *args) {
    span events, loads;
    double mean_load, ceiling, floor;
    if (!PyArg_ParseTuple(args, "O&O&ddd", to_events, &events, to_loads, &loads, &mean_load,
                          &ceiling, &floor))
        return NULL;
    if (loads.count < events.count) return value_error("fewer loads than events");
    writer_append_by_load(&self->writer, events.data, loads.data, events.count, mean_load, ceiling,
                          floor);
    Py_RETURN_NONE;
}

static PyObject *thin_pending(Writer *self, PyObject *args) {
    unsigned long long keep;
    if (!PyArg_ParseTuple(args, "K", &keep)) return NULL;
    writer_thin_pending(&self->writer, keep);
    Py_RETURN_NONE;
}

static PyObject *cut_by_size(Writer *self, PyObject *const *args, Py_ssize_t count) {
    uint64_t size, limit;
    if (!has_arguments(count, 2) || !to_count(args[0], &size) || !to_count(args[1], &limit))
        return NULL;
    if (size == 0) return value_error("the size must be at least 1");
    return PyLong_FromUnsignedLongLong(writer_cut_by_size(&self->writer, size, limit));
}

static PyObject *choose_pending(Writer *self, PyObject *args) {
    unsigned long long choose;
    if (!PyArg_ParseTuple(args, "K", &choose)) return NULL;
    writer_choose_pending(&self->writer, choose);
    Py_RETURN_NONE;
}

static PyObject *pending_before(Writer *self, PyObject *args) {
    long long time;
    if (!PyArg_ParseTuple(args, "L", &time)) return NULL;
    const ring_writer *writer = &self->writer;
    return PyLong_FromSize_t(count_before(writer_pending_events(writer), writer_pending(writer), time));
}

static PyObject *discard(Writer *self, PyObject *args) {
    unsigned long long count;
    int is_loss;
    if (!PyArg_ParseTuple(args, "Kp", &count, &is_loss)) return NULL;
    count = fewest(count, writer_pending(&self->writer));
    if (count) writer_discard(&self->writer, count);
    *(is_loss ? &self->writer.dropped : &self->writer.thinned) += count;
    Py_RETURN_NONE;
}

static int to_period(PyObject *object, void *out) {
    *(int64_t *)out = PyLong_AsLongLong(object);
    if (*(int64_t *)out < 1 && !PyErr_Occurred()) value_error("a period is a microsecond or more");
    return !PyErr_Occurred();
}

static PyObject *window_start(Writer *self, PyObject *args) {
    long long time;
    int64_t period;
    if (!PyArg_ParseTuple(args, "LO&", &time, to_period, &period)) return NULL;
    return PyLong_FromLongLong(writer_window_start(&self->writer, time, period));
}

static PyObject *rest_until(Writer *self, PyObject *args) {
    long long time;
    if (!PyArg_ParseTuple(args, "L", &time)) return NULL;
    self->writer.wanted_at = writer_host_time(&self->writer, time);
    Py_RETURN_NONE;
}

static PyObject *cut_window(Writer *self, PyObject *args) {
    long long start, end;
    unsigned long long size;
    if (!PyArg_ParseTuple(args, "KLL", &size, &start, &end)) return NULL;
    ring_writer *writer = &self->writer;
    if (!writer_can_cut(writer)) Py_RETURN_FALSE;
    writer_emit_span(writer, fewest(size, writer_pending(writer)), start, end);
    Py_RETURN_TRUE;
}

static PyObject *cut_by_time(Writer *self, PyObject *args) {
    int64_t period;
    int all = 0;
    long long limit = INT64_MAX;
    if (!PyArg_ParseTuple(args, "O&|pL", to_period, &period, &all, &limit)) return NULL;
    writer_cut_by_time(&self->writer, period, all, limit);
    self->writer.wanted_at = window_closes(&self->writer, period);
    Py_RETURN_NONE;
}

static PyObject *flush(Writer *self, PyObject *Py_UNUSED(none)) {
    writer_flush(&self->writer);
    Py_RETURN_NONE;
}

static PyObject *mark_time(Writer *self, PyObject *args) {
    long long time;
    if (!PyArg_ParseTuple(args, "L", &time)) return NULL;
    writer_mark_time(&self->writer, time);
    Py_RETURN_NONE;
}

static PyObject *drop_pending(Writer *self, PyObject *Py_UNUSED(none)) {
    writer_drop_pending(&self->writer);
    Py_RETURN_NONE;
}

static PyObject *mark_gap(Writer *self, PyObject *Py_UNUSED(none)) {
    writer_drop_pending(&self->writer);
    self->writer.flags |= ASAP_AFTER_GAP;
    self->writer.has_origin = false;
    self->writer.wanted_at = 0;
    Py_RETURN_NONE;
}

static PyObject *publish(Writer *self, PyObject *Py_UNUSED(none)) {
    if (writer_publish(&self->writer)) ring_doorbell(self);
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
    ASAP_STORE(self->writer.ring->ends_in_gap, self->writer.flags & ASAP_AFTER_GAP);
    ASAP_RELEASE(self->writer.ring->state, ended == Py_True ? ASAP_ENDED : ASAP_STOPPED);
    Py_RETURN_NONE;
}

static int64_t waiting_since(const ring_writer *writer) {
    if (writer->taken == writer->packages) return writer->now;
    return asap_package_at(writer->ring, writer->taken)->sent;
}

#define GETTER(name, convert, value)                                      \
    static PyObject *get_##name(Writer *self, void *Py_UNUSED(closure)) { \
        const ring_writer *writer = &self->writer;                        \
        return convert(value);                                            \
    }
GETTER(pending, PyLong_FromUnsignedLongLong, writer_pending(writer))
GETTER(waiting, PyLong_FromUnsignedLongLong, writer_waiting(writer))
GETTER(room, PyLong_FromUnsignedLongLong, writer_can_cut(writer) ? writer_room(writer) : 0)
GETTER(capacity, PyLong_FromUnsignedLongLong, writer->ring->event_capacity)
GETTER(delivered, PyLong_FromUnsignedLongLong, ASAP_LOAD(writer->slot->delivered))
GETTER(skipped, PyLong_FromUnsignedLongLong, ASAP_LOAD(writer->slot->skipped))
GETTER(idle, PyBool_FromLong, writer_is_idle(writer))
GETTER(pending_chosen, PyLong_FromUnsignedLongLong,
       writer->flags & ASAP_MARKED ? writer->pending_chosen : writer_pending(writer))
GETTER(waiting_chosen, PyLong_FromUnsignedLongLong, writer_waiting_chosen(writer))
GETTER(waiting_since, PyFloat_FromDouble, waiting_since(writer) / 1e9)
GETTER(deadline, PyFloat_FromDouble, to_seconds(writer->deadline))
GETTER(last_offer, PyFloat_FromDouble, writer->last_offer ? writer->last_offer / 1e9 : -INFINITY)
GETTER(until, PyLong_FromLongLong, writer->clock.until)
GETTER(gap_is_untold, PyBool_FromLong, writer->flags & ASAP_AFTER_GAP)
GETTER(busy_since, PyFloat_FromDouble, writer->busy_since / 1e9)
GETTER(oldest_born, PyFloat_FromDouble, writer->oldest_born / 1e9)
GETTER(last_time, PyLong_FromLongLong, asap_package_at(writer->ring, writer->packages - 1)->last_time)

static int set_deadline(Writer *self, PyObject *seconds, void *Py_UNUSED(closure)) {
    return seconds && to_nanoseconds(seconds, &self->writer.deadline) ? 0 : -1;
}

#define GET(name) {#name, (getter)get_##name, NULL, NULL, NULL}
#define FIELD(name, kind) {#name, kind, offsetof(Writer, writer.name), READONLY, NULL}
#define CALL(name, flags) {#name, METHOD(name), flags, NULL}

PyTypeObject WriterType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Writer",
    .tp_basicsize = sizeof(Writer),
    .tp_new = create,
    .tp_dealloc = (destructor)destroy,
    .tp_getset = (PyGetSetDef[]){
        GET(pending), GET(waiting), GET(room), GET(capacity), GET(delivered), GET(skipped),
        GET(idle), GET(busy_since), GET(oldest_born), GET(last_time), GET(pending_chosen),
        GET(waiting_chosen), GET(waiting_since), GET(gap_is_untold), GET(last_offer), GET(until),
        {"deadline", (getter)get_deadline, (setter)set_deadline, NULL, NULL}, {0},
    },
    .tp_members = (PyMemberDef[]){
        FIELD(source, T_ULONGLONG), FIELD(filtered, T_ULONGLONG), FIELD(thinned, T_ULONGLONG),
        FIELD(dropped, T_ULONGLONG), FIELD(packages, T_ULONGLONG), FIELD(busy_size, T_ULONGLONG),
        FIELD(busy_chosen, T_ULONGLONG), FIELD(covered, T_LONGLONG), FIELD(gamma, T_DOUBLE), {0},
    },
    .tp_methods = (PyMethodDef[]){
        CALL(ring_bytes, METH_VARARGS | METH_STATIC),
        CALL(configure, METH_VARARGS),
        CALL(set_resolution, METH_VARARGS),
        CALL(begin, METH_FASTCALL),
        CALL(new_samples, METH_VARARGS),
        CALL(recent_samples, METH_NOARGS),
        CALL(count_missing, METH_VARARGS),
        CALL(append, METH_FASTCALL),
        CALL(append_by_load, METH_VARARGS),
        CALL(thin_pending, METH_VARARGS),
        CALL(choose_pending, METH_VARARGS),
        CALL(pending_before, METH_VARARGS),
        CALL(discard, METH_VARARGS),
        CALL(window_start, METH_VARARGS),
        CALL(rest_until, METH_VARARGS),
        CALL(set_routine, METH_VARARGS),
        CALL(cut_window, METH_VARARGS),
        CALL(cut_by_size, METH_FASTCALL),
        CALL(cut_by_time, METH_VARARGS),
        CALL(flush, METH_NOARGS),
        CALL(mark_time, METH_VARARGS),
        CALL(drop_pending, METH_NOARGS),
        CALL(mark_gap, METH_NOARGS),
        CALL(publish, METH_NOARGS),
        CALL(count_notice, METH_NOARGS),
        CALL(finish, METH_O),
        {0},
    },
};
