/* Takes routine turns one after another, and waits between them: after each sleep the interpreter's
 * caches are cold, and it would cost more than the turn. Nothing is decided here. A batch that is
 * not routine for every lane is left untouched, for Python. asapd/_core.pyi describes the calls. */
#include "writer_type.h"

#include <poll.h>
#include <time.h>

#include "survey.h"

typedef struct {
    PyObject *writers;
    int interruption;
    rate_state *rates; /* or NULL */
    span loads;
} crew;

/* As a notice of sources/cameras/conveyor.py begins. */
typedef struct {
    int64_t start, count, until, clock_time;
    double arrival;
    char tail[64];
} notice;

static int to_crew(PyObject *object, void *out) {
    crew *all = out;
    PyObject *tracker;
    if (!PyArg_Parse(object, "(OiOO&)", &all->writers, &all->interruption, &tracker, to_loads, &all->loads))
        return 0;
    all->rates = Py_IS_TYPE(tracker, &RateTrackerType) ? &((RateTracker *)tracker)->state : NULL;
    return are_writers(all->writers);
}

static int64_t monotonic(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

/* For the pipe until `time`, or with no pipe for that time. Returns whether that is what came. */
static bool wait_for(const crew *all, int pipe, int64_t time) {
    lane_times lanes = soonest_of(all->writers);
    int64_t now = monotonic(), end = lanes.deadline < time ? lanes.deadline : time;
    if (end <= now || (pipe < 0 && lanes.wanted_at > now)) return false; /* a recording can rest */
    struct pollfd watched[2] = {{all->interruption, POLLIN, 0}, {pipe, POLLIN, 0}};
    struct timespec rest = {(end - now) / 1000000000, (end - now) % 1000000000};
    int ready;
    Py_BEGIN_ALLOW_THREADS
    ready = ppoll(watched, 2, &rest, NULL);
    Py_END_ALLOW_THREADS
    return pipe < 0 ? ready == 0 && end == time : ready == 1 && watched[1].revents;
}

static bool serve_all(const crew *all, batch in, int64_t now) {
    Py_ssize_t lanes = PyTuple_GET_SIZE(all->writers);
    in.loads = all->rates ? all->loads.data : NULL;
    if (in.count > all->loads.count) return false;
    for (Py_ssize_t i = 0; i < lanes; i++) {
        Writer *lane = writer_at(all->writers, i);
        if (!routine_holds(&lane->writer, &lane->routine, &in, now)) return false;
    }
    if (all->rates && in.count)
        in.mean_load = measure_load(all->rates, in.events, in.count, all->loads.data) / (double)in.count;
    for (Py_ssize_t i = 0; i < lanes; i++) serve_in_routine(writer_at(all->writers, i), &in);
    return true;
}

static PyObject *cruise_recording(PyObject *Py_UNUSED(module), PyObject *args) {
    crew all;
    span events;
    long long origin, limit;
    int64_t started, due, tick, patience;
    double pace;
    if (!PyArg_ParseTuple(args, "O&O&LL(O&O&O&O&)d", to_crew, &all, to_events, &events, &origin, &limit,
                          to_nanoseconds, &started, to_nanoseconds, &due, to_nanoseconds, &tick,
                          to_nanoseconds, &patience, &pace))
        return NULL;
    if (tick < 1) return value_error("the tick must be positive");
    size_t served = 0;
    source_clock last = {0, 0, pace * 1e3};
    for (int64_t now; wait_for(&all, -1, due) && (now = monotonic()) - due <= patience;) {
        batch in = {.events = (asap_event *)events.data + served, .clock = last};
        int64_t played = (int64_t)((double)(now - started) / last.nanoseconds_per_microsecond) + 1;
        in.clock.until = origin + played;
        in.clock.host_time = started + (int64_t)((double)played * last.nanoseconds_per_microsecond);
        in.count = count_before(in.events, events.count - served, in.clock.until);
        if (in.clock.until > limit || !serve_all(&all, in, now)) break;
        served += in.count, last = in.clock;
        due += ((now - due) / tick + 1) * tick;
    }
    return Py_BuildValue("nLd", served, last.until, to_seconds(last.host_time));
}

static double offset_seen(const notice *news) { return news->arrival - (double)news->clock_time / 1e6; }

static PyObject *cruise_conveyor(PyObject *Py_UNUSED(module), PyObject *args) {
    crew all;
    span cells, page;
    int pipe;
    const char *tail;
    Py_ssize_t tail_size;
    unsigned short width, height;
    long long last_time, step_back, most_events;
    double offset;
    int64_t patience;
    notice last = {0}, next, quickest = {.arrival = INFINITY};
    if (!PyArg_ParseTuple(args, "O&iO&O&y#(HHLLLLLdO&)", to_crew, &all, &pipe, to_numbers, &page,
                          to_events, &cells, &tail, &tail_size, &width, &height, &last_time, &step_back,
                          &most_events, &last.until, &last.clock_time, &offset, to_nanoseconds, &patience))
        return NULL;
    if (tail_size > (Py_ssize_t)sizeof next.tail || !page.count || !cells.count)
        return value_error("that is no conveyor");
    ssize_t size = (ssize_t)offsetof(notice, tail) + tail_size, unserved = 0;
    size_t served = 0;
    int64_t host_time = (int64_t)(((double)last.until / 1e6 + offset) * 1e9);
    while (wait_for(&all, pipe, host_time + patience) && (unserved = read(pipe, &next, size)) == size) {
        size_t first = (uint64_t)next.start % cells.count;
        batch in = {.events = (asap_event *)cells.data + first, .count = (size_t)next.count};
        int64_t now = monotonic();
        if (memcmp(next.tail, tail, tail_size) || now - host_time > patience || next.until < last.until ||
            next.clock_time < last.clock_time || next.count > most_events || in.count > cells.count - first ||
            !are_ordinary(in.events, in.count, width, height, last_time, step_back))
            break;
        offset = fmin(offset, offset_seen(&next));
        host_time = (int64_t)(((double)next.until / 1e6 + offset) * 1e9);
        in.clock = (source_clock){next.until, host_time, 1e3};
        if (!serve_all(&all, in, now)) break;
        if (in.count) last_time = in.events[in.count - 1].t;
        store_copied(page.data, next.start + next.count);
        if (offset_seen(&next) < offset_seen(&quickest)) quickest = next;
        served += in.count, last = next, unserved = 0;
    }
    PyObject *rest = PyBytes_FromStringAndSize((char *)&next, unserved > 0 ? unserved : 0);
    if (quickest.arrival == INFINITY) return Py_BuildValue("NO", rest, Py_None);
    return Py_BuildValue("N(nLL(Ld)(Ld))", rest, served, last_time, last.until, quickest.clock_time,
                         quickest.arrival, last.clock_time, last.arrival);
}

PyMethodDef cruise_functions[] = {
    {"cruise_recording", cruise_recording, METH_VARARGS, NULL},
    {"cruise_conveyor", cruise_conveyor, METH_VARARGS, NULL},
    {0},
};
