/* routine.h, for Python. asapd/_core.pyi describes it. */
#include "writer_type.h"

PyObject *set_routine(Writer *self, PyObject *args) {
    routine plan = {.reports = self->writer.reports};
    PyObject *gamma_range, *answers;
    if (!PyArg_ParseTuple(args, "O&LKLpO&Op(pKKdOdd)", to_nanoseconds, &plan.expires, &plan.before,
                          &plan.size, &plan.period, &plan.flush, to_nanoseconds, &plan.max_wait,
                          &gamma_range, &plan.learns, &plan.while_idle, &plan.most_events,
                          &plan.most_size, &plan.most_time, &answers, &plan.ceiling_at_zero,
                          &plan.ceiling_slope))
        return NULL;
    plan.by_load = gamma_range != Py_None;
    if (plan.by_load && !PyArg_Parse(gamma_range, "(dd)", &plan.ceiling, &plan.floor)) return NULL;
    span table = {0};
    if (answers != Py_None && !to_span(answers, &table, sizeof(answer), NPY_ARRAY_CARRAY_RO))
        return NULL;
    plan.answers = table.data;
    plan.answer_count = table.count;
    self->routine = plan;
    Py_XSETREF(self->answers, Py_NewRef(answers));
    Py_RETURN_NONE;
}

static PyObject *serve_routinely(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count) {
    span events, loads = {0};
    uint64_t filtered;
    int64_t now;
    batch in = {0};
    if (!(count == 7 || has_arguments(count, 9)) || !are_writers(args[0]) ||
        !to_nanoseconds(args[1], &now) || !to_events(args[2], &events) ||
        !to_count(args[3], &filtered) || !to_clock(args + 4, &in.clock))
        return NULL;
    if (count == 9) {
        in.mean_load = PyFloat_AsDouble(args[8]);
        if (PyErr_Occurred() || !to_loads(args[7], &loads)) return NULL;
        if (loads.count < events.count) return value_error("fewer loads than events");
    }
    in.events = events.data, in.count = events.count, in.filtered = filtered, in.loads = loads.data;

    PyObject *declined = PyList_New(0);
    for (Py_ssize_t i = 0; declined && i < PyTuple_GET_SIZE(args[0]); i++) {
        Writer *self = writer_at(args[0], i);
        if (routine_holds(&self->writer, &self->routine, &in, now)) {
            serve_in_routine(self, &in);
            continue;
        }
        PyObject *index = PyLong_FromSsize_t(i);
        if (!index || PyList_Append(declined, index) < 0) Py_CLEAR(declined);
        Py_XDECREF(index);
    }
    return declined;
}

static PyObject *soonest(PyObject *Py_UNUSED(module), PyObject *writers) {
    if (!are_writers(writers)) return NULL;
    lane_times times = soonest_of(writers);
    return Py_BuildValue("ddd", to_seconds(times.deadline), to_seconds(times.wanted_at),
                         to_seconds(times.expires));
}

PyMethodDef routine_functions[] = {
    {"serve_routinely", METHOD(serve_routinely), METH_FASTCALL, NULL},
    {"soonest", soonest, METH_O, NULL},
    {0},
};
