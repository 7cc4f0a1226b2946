/* The kernels, for Python. asapd/_core.pyi describes them. */
#define ASAPD_DEFINES_MODULE
#include "binding.h"
#include "ring/slot.h"

static PyObject *tracker_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int window;
    double alpha, highest;
    if (!PyArg_ParseTuple(args, "idd", &window, &alpha, &highest)) return NULL;
    if (window < 1) return value_error("the window must be at least a microsecond");
    RateTracker *self = (RateTracker *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->state = (rate_state){.window = (uint32_t)window, .alpha = alpha, .highest = highest,
                               .lowest = 1, .bins = PyMem_Calloc(window, sizeof(uint32_t))};
    if (self->state.bins) return (PyObject *)self;
    Py_DECREF(self);
    return PyErr_NoMemory();
}

static void tracker_free(RateTracker *self) {
    PyMem_Free(self->state.bins);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *tracker_measure(RateTracker *self, PyObject *args) {
    span events, loads;
    if (!PyArg_ParseTuple(args, "O&O&", to_events, &events, to_loads, &loads)) return NULL;
    if (loads.count < events.count) return value_error("fewer loads than events");
    double sum = measure_load(&self->state, events.data, events.count, loads.data);
    return PyFloat_FromDouble(events.count ? sum / (double)events.count : 0);
}

PyTypeObject RateTrackerType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.RateTracker",
    .tp_basicsize = sizeof(RateTracker),
    .tp_new = tracker_new,
    .tp_dealloc = (destructor)tracker_free,
    .tp_methods = (PyMethodDef[]){{"measure", METHOD(tracker_measure), METH_VARARGS, NULL}, {0}},
};

static PyObject *py_count_before(PyObject *Py_UNUSED(module), PyObject *args) {
    span events;
    long long time;
    if (!PyArg_ParseTuple(args, "O&L", to_events, &events, &time)) return NULL;
    return PyLong_FromSize_t(count_before(events.data, events.count, time));
}

static PyObject *py_scatter(PyObject *Py_UNUSED(module), PyObject *args) {
    span palette, out;
    long long start;
    double spacing;
    unsigned int counter;
    if (!PyArg_ParseTuple(args, "O&LdIO&", to_events, &palette, &start, &spacing, &counter,
                          to_writable_events, &out))
        return NULL;
    if (palette.count == 0 || palette.count > 65536)
        return value_error("the palette must have 1 to 65536 events");
    scatter(palette.data, (uint32_t)palette.count, start, spacing, counter, out.data, out.count);
    Py_RETURN_NONE;
}

static PyObject *py_sealed_slot(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    int slot = make_sealed_memory("asapd-feedback", sizeof(asap_slot), false);
    return slot < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(slot);
}

static PyObject *py_memory_file(PyObject *Py_UNUSED(module), PyObject *args) {
    long long bytes;
    if (!PyArg_ParseTuple(args, "L", &bytes)) return NULL;
    int file = make_sealed_memory("asapd-conveyor", bytes, true);
    return file < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(file);
}

static PyObject *py_copy_events(PyObject *Py_UNUSED(module), PyObject *args) {
    span events, out;
    Py_ssize_t first;
    if (!PyArg_ParseTuple(args, "O&O&n", to_cells, &events, to_writable_events, &out, &first)) return NULL;
    if ((size_t)first > out.count || events.count > out.count - (size_t)first)
        return value_error("they do not fit");
    if (events.count) memcpy((asap_event *)out.data + first, events.data, events.count * sizeof(asap_event));
    Py_RETURN_NONE;
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "asapd._core",
    .m_size = -1,
    .m_methods = (PyMethodDef[]){
        {"count_before", py_count_before, METH_VARARGS, NULL},
        {"copy_events", py_copy_events, METH_VARARGS, NULL},
        {"memory_file", py_memory_file, METH_VARARGS, NULL},
        {"scatter", py_scatter, METH_VARARGS, NULL},
        {"sealed_slot", py_sealed_slot, METH_NOARGS, NULL},
        {0},
    },
};

PyMODINIT_FUNC PyInit__core(void) {
    import_array();
    PyTypeObject *types[] = {
        &WriterType, &KernelType, &RankerType, &RateTrackerType, &SelectionType, &LaneType,
        &LanesType, &ClockMapType, &SenderType, &IntakeType, &WordDecoderType, &TallyType,
    };
    PyObject *module = PyModule_Create(&definition);
    for (size_t i = 0; module && i < sizeof types / sizeof *types; i++)
        if (PyModule_AddType(module, types[i]) < 0) Py_CLEAR(module);
    if (module && (PyModule_AddFunctions(module, reading_functions) < 0 ||
                   PyModule_AddFunctions(module, waiting_functions) < 0 ||
                   PyModule_AddIntConstant(module, "SLOT_BYTES", sizeof(asap_slot)) < 0))
        Py_CLEAR(module);
    return module;
}
