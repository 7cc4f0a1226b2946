/* flatbuffers.h and survey.h, for Python. asapd/_core.pyi describes them. */
#include "binding.h"
#include "flatbuffers.h"
#include "survey.h"

#define DAMAGED "not a whole packet of its stream's type"

static PyObject *py_packet_events(PyObject *Py_UNUSED(module), PyObject *data) {
    if (!PyBytes_Check(data)) return PyErr_Format(PyExc_TypeError, "expected bytes");
    flatbuffer buffer = {(const uint8_t *)PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data), false};
    int64_t start, count = event_list(&buffer, &start);
    if (buffer.damaged) return value_error(DAMAGED);
    PyObject *whole = PyMemoryView_FromObject(data);
    if (!whole) return NULL;
    PyObject *events = PySequence_GetSlice(whole, start, start + count * EVENT_SIZE);
    Py_DECREF(whole);
    return events;
}

static PyObject *py_packet_rows(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *data, *identifier;
    const uint8_t *widths;
    Py_ssize_t size, identifier_size, fields, row_size = 0;
    if (!PyArg_ParseTuple(args, "s#y#y#", &identifier, &identifier_size, &widths, &fields, &data,
                          &size))
        return NULL;
    if (identifier_size != 4) return value_error("an identifier has four letters");
    for (Py_ssize_t field = 0; field < fields; row_size += widths[field++])
        if (widths[field] < 1 || widths[field] > 8) return value_error("a field has 1 to 8 bytes");
    flatbuffer buffer = {(const uint8_t *)data, size, false};
    int64_t start, count = root_list(&buffer, identifier, 4, &start);
    PyObject *rows = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)count * row_size);
    if (!rows) return NULL;
    copy_rows(&buffer, start, count, widths, fields, (uint8_t *)PyBytes_AS_STRING(rows));
    if (!buffer.damaged) return rows;
    Py_DECREF(rows);
    return value_error(DAMAGED);
}

static PyObject *py_are_ordinary(PyObject *Py_UNUSED(module), PyObject *args) {
    span events;
    unsigned short width, height;
    long long previous, step_back;
    if (!PyArg_ParseTuple(args, "O&HHLL", to_events, &events, &width, &height, &previous, &step_back))
        return NULL;
    return PyBool_FromLong(are_ordinary(events.data, events.count, width, height, previous, step_back));
}

PyMethodDef reading_functions[] = {
    {"packet_events", py_packet_events, METH_O, NULL},
    {"packet_rows", py_packet_rows, METH_VARARGS, NULL},
    {"are_ordinary", py_are_ordinary, METH_VARARGS, NULL},
    {0},
};

typedef struct {
    PyObject_HEAD
    event_tally state;
} Tally;

static PyObject *tally_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    long long first;
    int width;
    if (!PyArg_ParseTuple(args, "Li", &first, &width)) return NULL;
    if (width < 1) return value_error("the window must be at least a microsecond");
    Tally *self = (Tally *)type->tp_alloc(type, 0);
    if (self) self->state = (event_tally){width, first, first, .window_start = (uint64_t)first};
    return (PyObject *)self;
}

static PyObject *tally_add(Tally *self, PyObject *object) {
    span events;
    if (!to_events(object, &events)) return NULL;
    tally_events(&self->state, events.data, events.count);
    Py_RETURN_NONE;
}

PyTypeObject TallyType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Tally",
    .tp_basicsize = sizeof(Tally),
    .tp_new = tally_new,
    .tp_methods = (PyMethodDef[]){{"add", METHOD(tally_add), METH_O, NULL}, {0}},
    .tp_members = (PyMemberDef[]){
        {"earliest", T_LONGLONG, offsetof(Tally, state.earliest), READONLY, NULL},
        {"latest", T_LONGLONG, offsetof(Tally, state.latest), READONLY, NULL},
        {"peak", T_ULONGLONG, offsetof(Tally, state.peak), READONLY, NULL},
        {0},
    },
};
