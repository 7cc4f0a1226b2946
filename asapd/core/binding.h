/* What the files of the `asapd._core` extension share. */
#ifndef ASAPD_BINDING_H
#define ASAPD_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL asapd_numpy_api
#ifndef ASAPD_DEFINES_MODULE
#define NO_IMPORT_ARRAY
#endif
#include <numpy/arrayobject.h>

#include "kernels.h"

#define METHOD(function) ((PyCFunction)(void (*)(void))(function))

#define CALL(name, flags) {#name, METHOD(name), flags, NULL}

extern PyTypeObject WriterType, KernelType, RankerType, RateTrackerType, SelectionType;
extern PyTypeObject LaneType, LanesType, ClockMapType, SenderType, IntakeType;
extern PyTypeObject WordDecoderType, TallyType;
extern PyMethodDef reading_functions[], waiting_functions[];

typedef struct {
    PyObject_HEAD
    rate_state state;
} RateTracker;

/* Memory that is kept from one batch to the next. */
typedef struct {
    void *data;
    size_t bytes;
} buffer;

/* Keeps what it holds. Gives NULL with a MemoryError. */
static inline void *grown(buffer *space, size_t bytes) {
    if (space->data && bytes <= space->bytes) return space->data;
    void *data = PyMem_Realloc(space->data, bytes += bytes / 2 + 1);
    if (!data) return PyErr_NoMemory();
    *space = (buffer){data, bytes};
    return data;
}

typedef struct {
    void *data;
    size_t count;
} span;

static inline int to_span(PyObject *object, span *out, size_t item_size, int flags) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_Check(object) || PyArray_NDIM(array) != 1 || !PyArray_CHKFLAGS(array, flags) ||
        (size_t)PyArray_ITEMSIZE(array) != item_size) {
        PyErr_Format(PyExc_TypeError, "expected a flat, contiguous array of %zu-byte items",
                     item_size);
        return 0;
    }
    *out = (span){PyArray_DATA(array), (size_t)PyArray_DIM(array, 0)};
    return 1;
}

/* Converters for PyArg_ParseTuple's "O&". */
static inline int to_events(PyObject *object, void *out) {
    return to_span(object, out, sizeof(asap_event), NPY_ARRAY_CARRAY_RO);
}

static inline int to_writable_events(PyObject *object, void *out) {
    return to_span(object, out, sizeof(asap_event), NPY_ARRAY_CARRAY);
}

static inline int to_loads(PyObject *object, void *out) {
    return to_span(object, out, sizeof(float), NPY_ARRAY_CARRAY);
}

/* 16-byte cells in any buffer, whatever its fields are named, or None for no cells. The caller
 * must hold the object. */
static inline int to_cells(PyObject *object, void *out) {
    *(span *)out = (span){0};
    PyArrayObject *array = (PyArrayObject *)object;
    if (PyBytes_Check(object))
        *(span *)out = (span){PyBytes_AS_STRING(object), PyBytes_GET_SIZE(object) / sizeof(asap_event)};
    else if (PyArray_Check(object) && PyArray_IS_C_CONTIGUOUS(array))
        *(span *)out = (span){PyArray_DATA(array), PyArray_NBYTES(array) / sizeof(asap_event)};
    else if (object != Py_None)
        return PyErr_SetString(PyExc_TypeError, "expected a contiguous array, bytes or None"), 0;
    return 1;
}

static inline int to_nanoseconds(PyObject *object, void *out) {
    double seconds = PyFloat_AsDouble(object);
    *(int64_t *)out = seconds < 9e9 && seconds > -9e9 ? (int64_t)(seconds * 1e9 + copysign(0.5, seconds)) : ASAP_NEVER;
    return !(seconds == -1 && PyErr_Occurred());
}

static inline double to_seconds(int64_t nanoseconds) {
    return nanoseconds == ASAP_NEVER ? INFINITY : (double)nanoseconds / 1e9;
}

static inline PyObject *value_error(const char *message) {
    PyErr_SetString(PyExc_ValueError, message);
    return NULL;
}

#endif
