/* What live sources need of C. asapd/_core.pyi describes it. */
#include "binding.h"

#include <linux/memfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "survey.h"

static PyObject *py_inspect_events(PyObject *Py_UNUSED(module), PyObject *args) {
    span span;
    unsigned short width, height;
    long long previous, step_back;
    if (!PyArg_ParseTuple(args, "O&HHLL", to_events, &span, &width, &height, &previous, &step_back))
        return NULL;
    const asap_event *events = span.data;
    size_t steps_back = 0;
    if (span.count && are_ordinary(events, span.count, width, height, previous, step_back))
        return Py_BuildValue("Ln", events[span.count - 1].t, steps_back);
    for (size_t i = 0; i < span.count; previous = events[i++].t) {
        if (__builtin_expect((uint16_t)events[i].x >= width || (uint16_t)events[i].y >= height ||
                                 (uint8_t)events[i].p > 1 ||
                                 (uint64_t)events[i].t + FARTHEST_TIME >= 2 * FARTHEST_TIME, 0))
            Py_RETURN_NONE;
        steps_back += events[i].t + step_back < previous;
    }
    return Py_BuildValue("Ln", previous, steps_back);
}

void store_copied(int64_t *page, int64_t position) { ASAP_RELEASE(*page, position); }

static PyObject *py_store_copied(PyObject *Py_UNUSED(module), PyObject *args) {
    span page;
    long long position;
    if (!PyArg_ParseTuple(args, "O&L", to_numbers, &page, &position)) return NULL;
    if (!page.count) return value_error("the page is empty");
    store_copied(page.data, position);
    Py_RETURN_NONE;
}

static int to_loose_events(PyObject *object, void *out) {
    return to_span(object, out, sizeof(asap_event), NPY_ARRAY_C_CONTIGUOUS);
}

static PyObject *py_copy_events(PyObject *Py_UNUSED(module), PyObject *args) {
    span events, cells;
    Py_ssize_t first;
    if (!PyArg_ParseTuple(args, "O&O&n", to_loose_events, &events, to_writable_events, &cells, &first)) return NULL;
    if ((size_t)first > cells.count || events.count > cells.count - (size_t)first)
        return value_error("they do not fit");
    memcpy((asap_event *)cells.data + first, events.data, events.count * sizeof(asap_event));
    Py_RETURN_NONE;
}

static PyObject *py_memory_file(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
    long file = syscall(SYS_memfd_create, "asapd-camera", MFD_CLOEXEC);
    return file < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(file);
}

PyMethodDef live_functions[] = {
    {"inspect_events", py_inspect_events, METH_VARARGS, NULL},
    {"store_copied", py_store_copied, METH_VARARGS, NULL},
    {"copy_events", py_copy_events, METH_VARARGS, NULL},
    {"memory_file", py_memory_file, METH_NOARGS, NULL},
    {0},
};
