/* The path that every package takes, for Python. _native.pyi describes it. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <numpy/arrayobject.h>

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/timerfd.h>

#include <asap/mapping.h>
#include <asap/output.h>

#define METHOD(function) ((PyCFunction)(void (*)(void))(function))
#define SPIN_SPELL 5000000 /* nanoseconds */

#include "_output.h"
#include "_package.h"

static PyArray_Descr *event_dtype;

/* Lent arrays keep this alive, so a view that outlives its stream is stale but safe. */
typedef struct {
    PyObject_HEAD
    asap_mapping mapping;
} Memory;

static void memory_free(Memory *self) {
    asap_unmap(&self->mapping);
    Py_TYPE(self)->tp_free(self);
}

static PyTypeObject MemoryType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asap_client._native.Memory",
    .tp_basicsize = sizeof(Memory),
    .tp_dealloc = (destructor)memory_free,
};

typedef struct {
    PyObject_HEAD
    Memory *memory; /* NULL while detached */
    asap_reader reader;
    int doorbell;
    uint32_t notices;
    unsigned long long sequence;
    long long fixed_time; /* a simulation's clock, or 0 */
    PyObject *add_other_streams;
    PyObject *senders; /* a tuple, or NULL */
    char copy, spin;
    bool receiving, sleeping, detach_on_waking, hung_up;

    bool unreported; /* of the current package */
    uint64_t size;
    int64_t started, latency;
} Reader;

static int64_t read_clock(const Reader *self) {
    if (self->fixed_time) return self->fixed_time;
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static void drop_memory(Reader *self) {
    if (self->memory) close(self->doorbell);
    Py_CLEAR(self->memory);
    self->unreported = self->hung_up = self->detach_on_waking = false;
    self->size = 0;
}

static void reader_free(Reader *self) {
    drop_memory(self);
    Py_XDECREF(self->add_other_streams);
    Py_XDECREF(self->senders);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *attach(Reader *self, PyObject *args) {
    int ring_fd, slot_fd, doorbell, after_gap = 0;
    unsigned long long lost = 0;
    if (!PyArg_ParseTuple(args, "iii|pK", &ring_fd, &slot_fd, &doorbell, &after_gap, &lost))
        return NULL;
    Memory *memory = (Memory *)MemoryType.tp_alloc(&MemoryType, 0);
    if (!memory) return NULL;
    asap_ring shape;
    errno = EPROTO;
    if (pread(ring_fd, &shape, sizeof shape, 0) != sizeof shape ||
        shape.version != ASAP_LAYOUT_VERSION ||
        !asap_map(&memory->mapping, ring_fd, slot_fd, &shape, false) ||
        (doorbell = fcntl(doorbell, F_DUPFD_CLOEXEC, 0)) < 0) {
        PyErr_SetFromErrno(PyExc_OSError);
        Py_DECREF(memory);
        return NULL;
    }
    drop_memory(self);
    self->memory = memory;
    self->doorbell = doorbell;
    self->notices = 0;
    self->reader = (asap_reader){.ring = memory->mapping.ring, .slot = memory->mapping.slot,
                                 .after_gap = after_gap, .losses_told = 0 - lost};
    Py_RETURN_NONE;
}

static PyObject *detach(Reader *self, PyObject *forked) {
    if (forked == Py_True) self->receiving = self->sleeping = false; /* that thread is not here */
    if (self->sleeping) { /* another thread, which must be woken and do it itself */
        self->detach_on_waking = true;
        shutdown(self->doorbell, SHUT_RDWR);
    } else {
        drop_memory(self);
    }
    Py_RETURN_NONE;
}

static PyObject *snapshot(Reader *self, PyObject *Py_UNUSED(none)) {
    if (!self->memory) Py_RETURN_NONE;
    const asap_reader *reader = &self->reader;
    uint32_t state = ASAP_ACQUIRE(reader->ring->state);
    uint32_t resolution = ASAP_LOAD(reader->ring->resolution);
    asap_counts counts = asap_read_counts(reader);
    return Py_BuildValue("(KKKKK)(II)IKK", counts.source, counts.filtered, counts.thinned,
                         counts.dropped, counts.delivered, resolution >> 16, resolution & 0xFFFF,
                         state, counts.dropped - reader->losses_told, counts.shared);
}

static PyObject *clock_line(Reader *self, PyObject *Py_UNUSED(none)) {
    if (!self->memory || !self->reader.ring->spans_offset) Py_RETURN_NONE;
    asap_clock clock = asap_read_clock(&self->reader);
    return Py_BuildValue("Ldd", clock.source_time, clock.host_time, clock.pace);
}

static PyObject *ends_in_gap(Reader *self, PyObject *Py_UNUSED(none)) {
    return PyBool_FromLong(self->memory && ASAP_LOAD(self->reader.ring->ends_in_gap));
}

static PyObject *wrap_events(Reader *self, const asap_package *taken) {
    asap_event *events = asap_events_at(self->reader.ring, taken->start);
    npy_intp size = taken->size;
    Py_INCREF(event_dtype);
    PyObject *array = PyArray_NewFromDescr(&PyArray_Type, event_dtype, 1, &size, NULL,
                                           self->copy ? NULL : events, 0, NULL);
    if (!array) return NULL;
    if (self->copy) {
        memcpy(PyArray_DATA((PyArrayObject *)array), events, taken->size * sizeof *events);
        asap_release(&self->reader);
        return array;
    }
    Py_INCREF(self->memory);
    if (PyArray_SetBaseObject((PyArrayObject *)array, (PyObject *)self->memory) < 0) Py_CLEAR(array);
    return array;
}

static double seconds_between(int64_t earlier, int64_t later) {
    return later > earlier ? (double)(later - earlier) / 1e9 : 0;
}

static PyObject *hand_over(Reader *self, const asap_package *taken, int64_t started) {
    const asap_span *span = &self->reader.span;
    bool has_span = self->reader.has_span;
    for (Py_ssize_t i = 0; self->senders && i < PyTuple_GET_SIZE(self->senders); i++)
        asap_output_begin(&((Sender *)PyTuple_GET_ITEM(self->senders, i))->output, &self->reader, taken);
    Package *package = (Package *)PackageType.tp_alloc(&PackageType, 0);
    if (!package || !(package->events = wrap_events(self, taken)) ||
        (self->add_other_streams && !(package->others = PyObject_CallFunction(
                                          self->add_other_streams, "L", span->end - 1)))) {
        Py_XDECREF(package);
        return NULL;
    }
    int64_t now = read_clock(self);
    package->sequence = self->sequence++;
    package->dropped = taken->dropped;
    package->gamma = taken->gamma;
    package->after_gap = (taken->flags & ASAP_AFTER_GAP) != 0;
    package->threshold_step = taken->flags >> ASAP_STEP_SHIFT;
    package->is_marked = (taken->flags & ASAP_MARKED) != 0;
    /* Now: the ring moves on, and sorting a copy field by field would leave the marks behind. */
    if (package->is_marked) Py_XDECREF(package_chosen(package, NULL));
    if (package->is_marked && !package->chosen) return Py_DECREF(package), NULL;
    package->has_span = has_span;
    package->start = span->start;
    package->end = span->end;
    package->building_time = fmax(0, ((double)taken->last_time - (double)taken->first_time) / 1e6);
    package->delivery_time = seconds_between(taken->sent, now);
    package->latency = seconds_between(taken->born, now);
    self->size = self->memory ? taken->size : 0; /* Python code ran, and may have closed us */
    self->unreported = self->size != 0;
    self->started = started;
    self->latency = now - taken->born;
    return (PyObject *)package;
}

/* Returns whether to wait now. Emptying the doorbell here keeps it off the way to a package. */
static bool prepare_to_wait(Reader *self, bool spinning) {
    char bytes[64];
    ssize_t count;
    do count = recv(self->doorbell, bytes, sizeof bytes, MSG_DONTWAIT);
    while (count == sizeof bytes);
    self->hung_up = count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR);
    if (self->hung_up) return false;
    if (spinning) asap_announce_spinning(&self->reader);
    else if (!asap_arm(&self->reader)) return false;
    if (self->reader.ring->wakes_daemon) send(self->doorbell, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    return true;
}

/* A short spell, after which the caller looks for signals and for the daemon's death. */
static void spin(Reader *self, int64_t left) {
    int64_t end = read_clock(self) + (left < SPIN_SPELL ? left : SPIN_SPELL);
    while (!asap_has_package(&self->reader) && read_clock(self) < end) continue;
}

static int wait_for_doorbell(Reader *self, int64_t left) {
    struct timespec limit = {left / 1000000000, left % 1000000000};
    struct pollfd doorbell = {.fd = self->doorbell, .events = POLLIN};
    if (PyErr_CheckSignals() < 0) return -1;
    if (!self->memory) return 0; /* a signal handler closed the stream */
    int result = 0;
    self->sleeping = true;
    Py_BEGIN_ALLOW_THREADS
    if (self->spin) spin(self, left);
    else result = ppoll(&doorbell, 1, left == ASAP_NEVER ? NULL : &limit, NULL);
    Py_END_ALLOW_THREADS
    self->sleeping = false;
    if (result < 0 && errno != EINTR) return PyErr_SetFromErrno(PyExc_OSError), -1;
    if (self->detach_on_waking) drop_memory(self);
    return result < 0 ? PyErr_CheckSignals() : 0;
}

static void finish_package(Reader *self, int64_t now) {
    if (self->unreported)
        asap_report(&self->reader, self->size, self->started, seconds_between(self->started, now),
                    self->latency);
    self->unreported = false;
    self->size = 0;
    if (self->memory) asap_release(&self->reader);
}

/* Returns -1 if a signal's handler has raised. */
static int finish_outputs(Reader *self) {
    PyObject *senders = Py_XNewRef(self->senders);
    int result = 0;
    for (Py_ssize_t i = 0; senders && self->memory && !result && i < PyTuple_GET_SIZE(senders); i++) {
        Sender *sender = (Sender *)PyTuple_GET_ITEM(senders, i);
        if (asap_output_finish(&sender->output, &self->reader)) result = send_all(sender, (asap_cells){0});
    }
    Py_XDECREF(senders);
    return result;
}

static PyObject *finish(Reader *self, PyObject *Py_UNUSED(none)) {
    finish_package(self, read_clock(self));
    return finish_outputs(self) < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *set_senders(Reader *self, PyObject *senders) {
    for (Py_ssize_t i = 0; i < PyTuple_Size(senders); i++)
        if (!Py_IS_TYPE(PyTuple_GET_ITEM(senders, i), &SenderType)) PyErr_BadArgument();
    if (PyErr_Occurred()) return NULL;
    Py_XSETREF(self->senders, Py_NewRef(senders));
    Py_RETURN_NONE;
}

static PyObject *attach_sender(Reader *self, PyObject *args) {
    Sender *sender;
    int given[ASAP_OUTPUT_FDS];
    if (!PyArg_ParseTuple(args, "O!iii", &SenderType, &sender, given, given + 1, given + 2)) return NULL;
    if (!self->memory) for (int i = 0; i < ASAP_OUTPUT_FDS; i++) close(given[i]);
    else if (!asap_output_attach(&sender->output, &self->reader, given)) return PyErr_SetFromErrno(PyExc_OSError);
    Py_RETURN_NONE;
}

static PyObject *close_sender(Reader *self, PyObject *sender) {
    if (!Py_IS_TYPE(sender, &SenderType)) return PyErr_BadArgument(), NULL;
    asap_output_close(&((Sender *)sender)->output, &self->reader);
    Py_RETURN_NONE;
}

static PyObject *take_ready(Reader *self, PyObject *Py_UNUSED(none)) {
    asap_package taken;
    if (!self->memory || !asap_take(&self->reader, 0, &taken)) Py_RETURN_NONE;
    return wrap_events(self, &taken);
}

static PyObject *wait_for_package(Reader *self, int64_t timeout) {
    int64_t now = read_clock(self), asked = now;
    finish_package(self, now);
    for (;; now = read_clock(self)) {
        int64_t left = timeout == ASAP_NEVER ? ASAP_NEVER : timeout - (now - asked);
        asap_package taken;
        if (finish_outputs(self) < 0) return NULL;
        if (self->memory && self->notices != ASAP_LOAD(self->reader.ring->notices)) {
            self->notices++;
            PyObject *result = PyObject_CallMethod((PyObject *)self, "_on_notice", NULL);
            if (!result) return NULL;
            Py_DECREF(result);
        } else if (self->memory && asap_take(&self->reader, now, &taken)) {
            return hand_over(self, &taken, now);
        } else if (!self->memory || self->hung_up) {
            double seconds = left == ASAP_NEVER ? INFINITY : seconds_between(0, left);
            PyObject *attached = PyObject_CallMethod((PyObject *)self, "_on_hang_up", "d", seconds);
            if (!attached) return NULL;
            Py_DECREF(attached);
            if (attached != Py_True) Py_RETURN_NONE;
        } else if (finish_outputs(self) < 0) { /* with the packages that it has just skipped */
            return NULL;
        } else if (self->memory && prepare_to_wait(self, self->spin && left > 0)) {
            if (left <= 0) Py_RETURN_NONE;
            if (wait_for_doorbell(self, left) < 0) return NULL;
        }
    }
}

static PyObject *receive_within(Reader *self, int64_t timeout) {
    if (self->receiving)
        return PyErr_Format(PyExc_RuntimeError, "another thread is already receiving from this "
                                                "stream: give each thread a stream of its own");
    self->receiving = true;
    PyObject *package = wait_for_package(self, timeout);
    self->receiving = false;
    return package;
}

static PyObject *receive(Reader *self, PyObject *args, PyObject *keywords) {
    PyObject *timeout = Py_None;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "|O:receive", (char *[]){"timeout", NULL},
                                     &timeout))
        return NULL;
    double seconds = timeout == Py_None ? INFINITY : PyFloat_AsDouble(timeout);
    if (PyErr_Occurred()) return NULL;
    if (!(seconds >= 0))
        return PyErr_Format(PyExc_ValueError, "timeout must be 0 or more seconds, not %R", timeout);
    return receive_within(self, seconds < 1e9 ? (int64_t)(seconds * 1e9) : ASAP_NEVER);
}

static PyObject *next_package(Reader *self) {
    PyObject *package = receive_within(self, ASAP_NEVER);
    if (!package && PyErr_ExceptionMatches(PyExc_EOFError)) PyErr_Clear();
    return package;
}

static PyObject *report(Reader *self, PyObject *args, PyObject *keywords) {
    PyObject *time;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O:report", (char *[]){"seconds", NULL}, &time))
        return NULL;
    double seconds = PyFloat_AsDouble(time);
    if (PyErr_Occurred()) return NULL;
    if (!(seconds >= 0) || isinf(seconds))
        return PyErr_Format(PyExc_ValueError,
                            "a reported time must be finite and 0 or more seconds, not %R", time);
    if (self->size) asap_report(&self->reader, self->size, self->started, seconds, self->latency);
    self->unreported = false;
    Py_RETURN_NONE;
}

static PyTypeObject ReaderType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asap_client._native.Reader",
    .tp_basicsize = sizeof(Reader),
    .tp_flags = Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)reader_free,
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)next_package,
    .tp_members = (PyMemberDef[]){
        {"_copy", T_BOOL, offsetof(Reader, copy), 0, NULL},
        {"_spin", T_BOOL, offsetof(Reader, spin), 0, NULL},
        {"_add_other_streams", T_OBJECT, offsetof(Reader, add_other_streams), 0, NULL},
        {"_fixed_time", T_LONGLONG, offsetof(Reader, fixed_time), 0, NULL},
        {0},
    },
    .tp_methods = (PyMethodDef[]){
        {"receive", METHOD(receive), METH_VARARGS | METH_KEYWORDS,
         "receive($self, /, timeout=None)\n--\n\n"
         "Returns the next package, or None if none came in time, which arms fileno()."},
        {"report", METHOD(report), METH_VARARGS | METH_KEYWORDS,
         "report($self, /, seconds)\n--\n\n"
         "Feeds this back in place of the measured time of the current package."},
        {"_attach", METHOD(attach), METH_VARARGS, NULL},
        {"_finish", METHOD(finish), METH_NOARGS, NULL},
        {"_set_senders", METHOD(set_senders), METH_O, NULL},
        {"_attach_sender", METHOD(attach_sender), METH_VARARGS, NULL},
        {"_close_sender", METHOD(close_sender), METH_O, NULL},
        {"_take_ready", METHOD(take_ready), METH_NOARGS, NULL},
        {"_detach", METHOD(detach), METH_O, NULL},
        {"_clock_line", METHOD(clock_line), METH_NOARGS, NULL},
        {"_ends_in_gap", METHOD(ends_in_gap), METH_NOARGS, NULL},
        {"_snapshot", METHOD(snapshot), METH_NOARGS, NULL},
        {0},
    },
};

static PyObject *set_event_dtype(PyObject *Py_UNUSED(module), PyObject *dtype) {
    if (!PyArray_DescrConverter(dtype, &event_dtype)) return NULL;
    Py_RETURN_NONE;
}

/* os.timerfd_create needs Python 3.13. */
static PyObject *open_timer(PyObject *Py_UNUSED(module), PyObject *args) {
    double seconds;
    if (!PyArg_ParseTuple(args, "d", &seconds)) return NULL;
    struct itimerspec setting = {.it_value = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)}};
    int timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    if (timer < 0) return PyErr_SetFromErrno(PyExc_OSError);
    timerfd_settime(timer, 0, &setting, NULL);
    return PyLong_FromLong(timer);
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "asap_client._native",
    .m_size = -1,
    .m_methods = (PyMethodDef[]){
        {"set_event_dtype", set_event_dtype, METH_O, NULL},
        {"make_package", make_package, METH_VARARGS, NULL},
        {"open_timer", open_timer, METH_VARARGS, NULL},
        {0},
    },
};

PyMODINIT_FUNC PyInit__native(void) {
    import_array();
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyType_Ready(&MemoryType) < 0 || PyModule_AddType(module, &PackageType) < 0 ||
                   PyModule_AddType(module, &ReaderType) < 0 || PyModule_AddType(module, &SenderType) < 0 ||
                   PyModule_AddIntConstant(module, "LAYOUT_VERSION", ASAP_LAYOUT_VERSION) < 0 ||
                   PyModule_AddIntConstant(module, "ENDED", ASAP_ENDED) < 0 ||
                   PyModule_AddIntConstant(module, "STOPPED", ASAP_STOPPED) < 0))
        Py_CLEAR(module);
    return module;
}
