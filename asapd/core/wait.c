/* The daemon's one wait. What another process sends meanwhile is served from here: after each sleep
 * the interpreter's caches are cold, and it would cost more than the turn. asapd/_core.pyi has more. */
#include "intake/intake.h"

#include <poll.h>
#include <time.h>

#include "lanes/types.h"

#define MOST_WATCHED 128

static int64_t monotonic(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

static int64_t earlier(int64_t first, int64_t second) { return first < second ? first : second; }

typedef struct {
    Lanes *lanes;
    Intake *intake;
    int64_t heard_at;
} feed;

static int64_t next_turn(const feed *from) {
    return earlier(from->heard_at + llround(from->intake->patience * 1e9), first_deadline(from->lanes));
}

/* Returns 1 to go on, 0 if the source needs Python, or -1 with a Python error. */
static int serve_feed(feed *from) {
    Intake *intake = from->intake;
    intake_fetch(intake);
    size_t most = fewest(intake->waiting, intake->batch_limit) + 1;
    asap_event *events = grown(&intake->streams[EVENTS], most * sizeof *events);
    from->heard_at = monotonic();
    batch in;
    int outcome = events ? intake_take(intake, to_seconds(from->heard_at), events, most, &in) : -1;
    if (outcome <= 0) return outcome;
    return serve(from->lanes, &in, from->heard_at) ? !in.behind && !intake->is_closed : -1;
}

static PyObject *wait_and_serve(PyObject *Py_UNUSED(module), PyObject *args) {
    int64_t timeout, now = monotonic();
    PyObject *descriptors, *pairs;
    if (!PyArg_ParseTuple(args, "O&O!O!", to_nanoseconds, &timeout, &PyTuple_Type, &descriptors, &PyTuple_Type, &pairs))
        return NULL;
    Py_ssize_t plain = PyTuple_GET_SIZE(descriptors), all = plain + PyTuple_GET_SIZE(pairs);
    if (all > MOST_WATCHED) return value_error("there is too much to wait for");
    struct pollfd watched[MOST_WATCHED];
    feed feeds[MOST_WATCHED];
    for (Py_ssize_t i = 0; i < all; i++) {
        if (i >= plain && !PyArg_Parse(PyTuple_GET_ITEM(pairs, i - plain), "(O!O!)", &LanesType, &feeds[i].lanes,
                                       &IntakeType, &feeds[i].intake))
            return NULL;
        int descriptor = i < plain ? (int)PyLong_AsLong(PyTuple_GET_ITEM(descriptors, i)) : feeds[i].intake->way.pipe;
        watched[i] = (struct pollfd){descriptor, POLLIN, 0};
        feeds[i].heard_at = now;
    }
    int64_t last_end = timeout == ASAP_NEVER ? ASAP_NEVER : now + timeout;
    for (int outcome = !PyErr_Occurred(); outcome > 0;) {
        int64_t end = last_end;
        for (Py_ssize_t i = plain; i < all; i++) end = earlier(end, next_turn(&feeds[i]));
        for (Py_ssize_t i = plain; i < all; i++) feeds[i].lanes->planned = end > now ? end : now;
        int64_t left = end > now ? end - now : 0;
        struct timespec rest = {left / 1000000000, left % 1000000000};
        Py_BEGIN_ALLOW_THREADS
        outcome = ppoll(watched, (nfds_t)all, end == ASAP_NEVER ? NULL : &rest, NULL) > 0;
        Py_END_ALLOW_THREADS
        for (Py_ssize_t i = plain; outcome > 0 && i < all; i++)
            if (watched[i].revents) outcome = serve_feed(&feeds[i]);
        for (Py_ssize_t i = 0; i < plain; i++) outcome = watched[i].revents ? 0 : outcome;
        if (outcome > 0 && (now = monotonic()) >= end) outcome = 0;
    }
    PyObject *ready = PyErr_Occurred() ? NULL : PyList_New(0);
    for (Py_ssize_t i = 0; ready && i < plain; i++)
        if (watched[i].revents && PyList_Append(ready, PyTuple_GET_ITEM(descriptors, i)) < 0) Py_CLEAR(ready);
    return ready;
}

PyMethodDef waiting_functions[] = {CALL(wait_and_serve, METH_VARARGS), {0}};
