/* asap/output.h, for Python. Part of _native.c. */

typedef struct {
    PyObject_HEAD
    asap_output output;
} Sender;

static int sender_init(Sender *self, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int width, height;
    if (!PyArg_ParseTuple(args, "ii", &width, &height)) return -1;
    self->output = asap_new_output(width, height);
    return 0;
}

static void sender_free(Sender *self) {
    asap_output_detach(&self->output);
    Py_TYPE(self)->tp_free(self);
}

/* Returns -1 if a signal's handler has raised. */
static int send_all(Sender *self, asap_cells events) {
    while (!asap_output_send(&self->output, &events)) {
        bool is_read;
        int lifeline = self->output.lifeline;
        Py_BEGIN_ALLOW_THREADS
        is_read = asap_output_wait(lifeline);
        Py_END_ALLOW_THREADS
        if (!is_read) asap_output_detach(&self->output);
        if (PyErr_CheckSignals() < 0) return -1;
    }
    return 0;
}

static PyObject *sender_write(Sender *self, PyObject *args) {
    PyArrayObject *array;
    int width, height;
    char why[200];
    if (!PyArg_ParseTuple(args, "O!(ii)", &PyArray_Type, &array, &width, &height)) return NULL;
    if (!PyArray_ISCARRAY_RO(array) || PyArray_ITEMSIZE(array) != sizeof(asap_event))
        return PyErr_Format(PyExc_TypeError, "expected a contiguous array of events");
    asap_cells events = {PyArray_DATA(array), (size_t)PyArray_SIZE(array)};
    if (!asap_output_check(&self->output, (uint32_t)width << 16 | (uint32_t)height, events, why, sizeof why))
        return PyErr_SetString(PyExc_ValueError, why), NULL;
    return events.count && send_all(self, events) < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *sender_detach(Sender *self, PyObject *Py_UNUSED(none)) {
    asap_output_detach(&self->output);
    Py_RETURN_NONE;
}

static PyTypeObject SenderType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asap_client._native.Sender",
    .tp_basicsize = sizeof(Sender),
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)sender_init,
    .tp_dealloc = (destructor)sender_free,
    .tp_methods = (PyMethodDef[]){
        {"write", METHOD(sender_write), METH_VARARGS, NULL},
        {"detach", METHOD(sender_detach), METH_NOARGS, NULL},
        {0},
    },
};
