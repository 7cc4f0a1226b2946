/* filters.h, for Python. asapd/_core.pyi describes it. */
#include "kernel_type.h"

PIXEL_KERNEL(keep_rested, int64_t, is_rested)
PIXEL_KERNEL(keep_supported, int64_t, is_supported)
PIXEL_KERNEL(keep_cool, int64_t, is_cool)
PIXEL_KERNEL(keep_unlisted, bool, is_unlisted)
PIXEL_KERNEL(keep_aperiodic, flicker_entry, is_aperiodic)
PIXEL_KERNEL(keep_at_threshold, int16_t, is_at_threshold)

static const struct {
    const char *name;
    filter_kernel *run;
    size_t entry_size; /* of its table, if it has one */
} KERNELS[] = {
    {"roi", keep_inside, 0},
    {"polarity", keep_polarity, 0},
    {"refractory", keep_rested, sizeof(int64_t)},
    {"background", keep_supported, sizeof(int64_t)},
    {"hot_pixels", keep_cool, sizeof(int64_t)},
    {"listed_pixels", keep_unlisted, sizeof(bool)},
    {"flicker", keep_aperiodic, sizeof(flicker_entry)},
    {"downsample", divide_places, 0},
    {"threshold", keep_at_threshold, sizeof(int16_t)},
};

static bool use_table(filter_state *state, PyObject *object, size_t entry_size) {
    PyArrayObject *table = (PyArrayObject *)object;
    if (!PyArray_Check(object) || PyArray_NDIM(table) != 2 || !PyArray_ISCARRAY(table) ||
        (size_t)PyArray_ITEMSIZE(table) != entry_size || PyArray_DIM(table, 0) < 2 || PyArray_DIM(table, 1) < 2)
        return PyErr_Format(PyExc_TypeError, "expected an image of %zu-byte entries, with a border", entry_size);
    state->table = PyArray_DATA(table);
    state->height = (uint32_t)PyArray_DIM(table, 0) - 2;
    state->width = (uint32_t)PyArray_DIM(table, 1) - 2;
    return true;
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    const char *name;
    PyObject *table;
    filter_state state = {0};
    int64_t *values = state.values;
    if (!PyArg_ParseTuple(args, "sO|LLLL", &name, &table, values, values + 1, values + 2, values + 3))
        return NULL;
    for (size_t i = 0; i < sizeof KERNELS / sizeof *KERNELS; i++) {
        if (strcmp(name, KERNELS[i].name)) continue;
        if (KERNELS[i].entry_size && !use_table(&state, table, KERNELS[i].entry_size)) return NULL;
        Kernel *self = (Kernel *)type->tp_alloc(type, 0);
        if (self) self->run = KERNELS[i].run, self->state = state, self->table = Py_NewRef(table);
        return (PyObject *)self;
    }
    return value_error("there is no such kernel");
}

static void destroy(Kernel *self) {
    Py_DECREF(self->table);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject KernelType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Kernel",
    .tp_basicsize = sizeof(Kernel),
    .tp_new = create,
    .tp_dealloc = (destructor)destroy,
    .tp_members = (PyMemberDef[]){{"table", T_OBJECT, offsetof(Kernel, table), READONLY, NULL}, {0}},
};
