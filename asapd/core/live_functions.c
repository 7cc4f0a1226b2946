/* What live sources need of C. asapd/_core.pyi describes it. */
#include "binding.h"

#include <linux/memfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FARTHEST_TIME (UINT64_C(1) << 61)

static PyObject *py_inspect_events(PyObject *Py_UNUSED(module), PyObject *args) {
    span span;
    unsigned short width, height;
    long long previous, step_back;
    if (!PyArg_ParseTuple(args, "O&HHLL", to_events, &span, &width, &height, &previous, &step_back))
        return NULL;
    const asap_event *events = span.data;
    size_t steps_back = 0;
    for (size_t i = 0; i < span.count; previous = events[i++].t) {
        if (__builtin_expect((uint16_t)events[i].x >= width || (uint16_t)events[i].y >= height ||
                                 (uint8_t)events[i].p > 1 ||
                                 (uint64_t)events[i].t + FARTHEST_TIME >= 2 * FARTHEST_TIME, 0))
            Py_RETURN_NONE;
        steps_back += events[i].t + step_back < previous;
    }
    return Py_BuildValue("Ln", previous, steps_back);
}

static PyObject *py_store_release(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer memory;
    long long value;
    if (!PyArg_ParseTuple(args, "w*L", &memory, &value)) return NULL;
    int fits = memory.len >= 8 && (uintptr_t)memory.buf % 8 == 0;
    if (fits) ASAP_RELEASE(*(int64_t *)memory.buf, value);
    PyBuffer_Release(&memory);
    return fits ? Py_NewRef(Py_None) : value_error("expected eight aligned bytes");
}

static PyObject *py_memory_file(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
    long file = syscall(SYS_memfd_create, "asapd-camera", MFD_CLOEXEC);
    return file < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(file);
}

PyMethodDef live_functions[] = {
    {"inspect_events", py_inspect_events, METH_VARARGS, NULL},
    {"store_release", py_store_release, METH_VARARGS, NULL},
    {"memory_file", py_memory_file, METH_NOARGS, NULL},
    {0},
};
