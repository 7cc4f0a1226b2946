/* filters.h, for Python. asapd/_core.pyi describes it. */
#include "binding.h"
#include "filters.h"

typedef void map_filter(const asap_event *, size_t, const pixel_map *, int64_t, bool *);

static int to_map(PyObject *object, void *out) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_Check(object) || PyArray_NDIM(array) != 2 || !PyArray_ISCARRAY(array) ||
        PyArray_TYPE(array) != NPY_INT64 || PyArray_DIM(array, 0) < 2 || PyArray_DIM(array, 1) < 2) {
        PyErr_SetString(PyExc_TypeError, "expected an int64 image with a border");
        return 0;
    }
    *(pixel_map *)out = (pixel_map){PyArray_DATA(array), (uint32_t)PyArray_DIM(array, 1) - 2,
                                    (uint32_t)PyArray_DIM(array, 0) - 2};
    return 1;
}

static PyObject *new_mask(size_t count) {
    npy_intp size = (npy_intp)count;
    return PyArray_SimpleNew(1, &size, NPY_BOOL);
}

static PyObject *run_on_map(PyObject *args, map_filter *filter) {
    span events;
    pixel_map map;
    long long time;
    if (!PyArg_ParseTuple(args, "O&O&L", to_events, &events, to_map, &map, &time)) return NULL;
    PyObject *mask = new_mask(events.count);
    if (mask) filter(events.data, events.count, &map, time, PyArray_DATA((PyArrayObject *)mask));
    return mask;
}

static PyObject *py_keep_rested(PyObject *Py_UNUSED(module), PyObject *args) {
    return run_on_map(args, keep_rested);
}

static PyObject *py_keep_supported(PyObject *Py_UNUSED(module), PyObject *args) {
    return run_on_map(args, keep_supported);
}

static PyObject *py_keep_cool(PyObject *Py_UNUSED(module), PyObject *args) {
    return run_on_map(args, keep_cool);
}

static PyObject *py_keep_inside(PyObject *Py_UNUSED(module), PyObject *args) {
    span events;
    int box[4];
    if (!PyArg_ParseTuple(args, "O&(iiii)", to_events, &events, box, box + 1, box + 2, box + 3))
        return NULL;
    PyObject *mask = new_mask(events.count);
    if (mask) keep_inside(events.data, events.count, box, PyArray_DATA((PyArrayObject *)mask));
    return mask;
}

PyMethodDef filter_functions[] = {
    {"keep_inside", py_keep_inside, METH_VARARGS, NULL},
    {"keep_rested", py_keep_rested, METH_VARARGS, NULL},
    {"keep_supported", py_keep_supported, METH_VARARGS, NULL},
    {"keep_cool", py_keep_cool, METH_VARARGS, NULL},
    {0},
};
