/* What the Writer type shares with the functions that serve several at once. */
#ifndef ASAPD_WRITER_TYPE_H
#define ASAPD_WRITER_TYPE_H

#include "binding.h"

#include <sys/socket.h>

#include <asap/mapping.h>

#include "routine.h"

typedef struct {
    PyObject_HEAD
    ring_writer writer;
    routine routine;
    PyObject *answers; /* owns the routine's */
    asap_mapping mapping;
    int doorbell, ring_fd;
    size_t ring_bytes;
    uint64_t reports_read;
} Writer;

/* The methods of every turn take their arguments directly: parsing a tuple is much of their cost. */
static inline bool has_arguments(Py_ssize_t count, Py_ssize_t wanted) {
    return count == wanted || PyErr_Format(PyExc_TypeError, "expected %zd arguments", wanted);
}

static inline bool to_count(PyObject *object, uint64_t *out) {
    *out = PyLong_AsUnsignedLongLongMask(object);
    return !(*out == UINT64_MAX && PyErr_Occurred());
}

static inline bool to_clock(PyObject *const *args, source_clock *clock) {
    *clock = (source_clock){.until = PyLong_AsLongLong(args[0]),
                            .nanoseconds_per_microsecond = PyFloat_AsDouble(args[2]) * 1e3};
    return !PyErr_Occurred() && to_nanoseconds(args[1], &clock->host_time);
}

/* A failure needs no care: a full socket is readable, and a closed one is seen elsewhere. */
static inline void ring_doorbell(const Writer *self) {
    send(self->doorbell, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

static inline double to_seconds(int64_t nanoseconds) {
    return nanoseconds == ASAP_NEVER ? INFINITY : (double)nanoseconds / 1e9;
}

static inline bool are_writers(PyObject *writers) {
    bool all = PyTuple_Check(writers);
    for (Py_ssize_t i = 0; all && i < PyTuple_GET_SIZE(writers); i++)
        all = Py_IS_TYPE(PyTuple_GET_ITEM(writers, i), &WriterType);
    return all || PyErr_Format(PyExc_TypeError, "expected a tuple of writers");
}

static inline Writer *writer_at(PyObject *writers, Py_ssize_t index) {
    return (Writer *)PyTuple_GET_ITEM(writers, index);
}

static inline void serve_in_routine(Writer *self, const batch *in) {
    follow_routine(&self->writer, &self->routine, in);
    if (writer_publish(&self->writer)) ring_doorbell(self);
}

typedef struct {
    int64_t deadline, wanted_at, expires;
} lane_times;

static inline lane_times soonest_of(PyObject *writers) {
    lane_times times = {ASAP_NEVER, ASAP_NEVER, ASAP_NEVER};
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(writers); i++) {
        const Writer *each = writer_at(writers, i);
        if (each->writer.deadline < times.deadline) times.deadline = each->writer.deadline;
        if (each->writer.wanted_at < times.wanted_at) times.wanted_at = each->writer.wanted_at;
        if (each->routine.expires < times.expires) times.expires = each->routine.expires;
    }
    return times;
}

PyObject *set_routine(Writer *self, PyObject *args);

#endif
