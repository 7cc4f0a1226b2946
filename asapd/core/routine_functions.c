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

static bool are_writers(PyObject *writers) {
    bool all = PyTuple_Check(writers);
    for (Py_ssize_t i = 0; all && i < PyTuple_GET_SIZE(writers); i++)
        all = Py_IS_TYPE(PyTuple_GET_ITEM(writers, i), &WriterType);
    return all || PyErr_Format(PyExc_TypeError, "expected a tuple of writers");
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
        Writer *self = (Writer *)PyTuple_GET_ITEM(args[0], i);
        if (take_routine_turn(&self->writer, &self->routine, &in, now)) {
            if (writer_publish(&self->writer)) ring_doorbell(self);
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
    int64_t deadline = ASAP_NEVER, wanted_at = ASAP_NEVER;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(writers); i++) {
        const ring_writer *writer = &((Writer *)PyTuple_GET_ITEM(writers, i))->writer;
        if (writer->deadline < deadline) deadline = writer->deadline;
        if (writer->wanted_at < wanted_at) wanted_at = writer->wanted_at;
    }
    return Py_BuildValue("dd", to_seconds(deadline), to_seconds(wanted_at));
}

PyMethodDef routine_functions[] = {
    {"serve_routinely", METHOD(serve_routinely), METH_FASTCALL, NULL},
    {"soonest", soonest, METH_O, NULL},
    {0},
};
