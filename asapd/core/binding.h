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

extern PyTypeObject RankerType, RateTrackerType, WriterType;
extern PyTypeObject WordDecoderType, TallyType;
extern PyMethodDef reading_functions[];
extern PyMethodDef filter_functions[], routine_functions[];
extern PyMethodDef live_functions[], cruise_functions[];

typedef struct {
    PyObject_HEAD
    rate_state state;
} RateTracker;

/* Tells a conveyor's sender how far its cells may be overwritten. */
void store_copied(int64_t *page, int64_t position);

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

static inline int to_numbers(PyObject *object, void *out) {
    return to_span(object, out, sizeof(int64_t), NPY_ARRAY_CARRAY);
}

static inline int to_nanoseconds(PyObject *object, void *out) {
    double seconds = PyFloat_AsDouble(object);
    *(int64_t *)out = seconds < 9e9 && seconds > -9e9 ? (int64_t)(seconds * 1e9 + copysign(0.5, seconds)) : ASAP_NEVER;
    return !(seconds == -1 && PyErr_Occurred());
}

static inline PyObject *value_error(const char *message) {
    PyErr_SetString(PyExc_ValueError, message);
    return NULL;
}

#endif
