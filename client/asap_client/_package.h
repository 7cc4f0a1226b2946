/* What a client is handed, for Python. Part of _native.c. */

typedef struct {
    PyObject_HEAD
    PyObject *events;
    PyObject *others; /* the IMU samples, frames and triggers, or NULL */
    PyObject *chosen; /* made when it is first asked for */
    unsigned long long sequence, dropped;
    int64_t start, end;
    double gamma, building_time, delivery_time, latency;
    char after_gap;
    unsigned char threshold_step;
    bool is_marked, has_span;
} Package;

static void package_free(Package *self) {
    Py_XDECREF(self->events);
    Py_XDECREF(self->others);
    Py_XDECREF(self->chosen);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *package_repr(Package *self) {
    return PyUnicode_FromFormat("<Package %llu of %zd events>", self->sequence,
                                PyObject_Length(self->events));
}

static PyObject *package_other(Package *self, void *index) {
    PyObject *value = self->others ? PyTuple_GetItem(self->others, (intptr_t)index) : Py_None;
    if (value != Py_None) return Py_XNewRef(value);
    const char *name = (const char *[]){"imu", "frames", "triggers"}[(intptr_t)index];
    return PyErr_Format(PyExc_AttributeError, "%s was not asked for: use connect(streams=[\"%s\"])",
                        name, name);
}

static PyObject *package_chosen(Package *self, void *Py_UNUSED(closure)) {
    if (self->chosen) return Py_NewRef(self->chosen);
    PyArrayObject *array = (PyArrayObject *)self->events;
    npy_intp size = PyArray_NBYTES(array) / sizeof(asap_event);
    if (!(self->chosen = PyArray_SimpleNew(1, &size, NPY_BOOL))) return NULL;
    const asap_event *events = PyArray_DATA(array);
    npy_bool *chosen = PyArray_DATA((PyArrayObject *)self->chosen);
    if (!self->is_marked) memset(chosen, 1, size);
    else for (npy_intp i = 0; i < size; i++) chosen[i] = events[i].padding[ASAP_CHOSEN_BYTE] != 0;
    return Py_NewRef(self->chosen);
}

static PyObject *package_bound(Package *self, void *is_end) {
    if (self->has_span) return PyLong_FromLongLong(is_end ? self->end : self->start);
    PyObject *errors = PyImport_ImportModule("asap_client._errors");
    if (errors) Py_XDECREF(PyObject_CallMethod(errors, "refuse_lacking", "s", "spans"));
    Py_XDECREF(errors);
    return NULL;
}

static PyTypeObject PackageType;

static PyObject *make_package(PyObject *Py_UNUSED(module), PyObject *args) {
    Package *self = (Package *)PackageType.tp_alloc(&PackageType, 0);
    PyObject *events, *chosen, *others;
    int after_gap;
    if (!self) return NULL;
    if (!PyArg_ParseTuple(args, "OOO!bKdKpddd|LL", &events, &chosen, &PyTuple_Type, &others,
                          &self->threshold_step, &self->sequence, &self->gamma, &self->dropped,
                          &after_gap, &self->building_time, &self->delivery_time, &self->latency,
                          &self->start, &self->end))
        return Py_DECREF(self), NULL;
    self->events = Py_NewRef(events);
    self->chosen = Py_NewRef(chosen);
    self->others = Py_NewRef(others);
    self->after_gap = after_gap != 0;
    self->has_span = PyTuple_GET_SIZE(args) == 13;
    return (PyObject *)self;
}

#define PACKAGE_FIELD(name, kind, doc) {#name, kind, offsetof(Package, name), READONLY, doc}

static PyTypeObject PackageType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asap_client.Package",
    .tp_doc = "Some events, and how they came. Durations are in seconds.",
    .tp_basicsize = sizeof(Package),
    .tp_dealloc = (destructor)package_free,
    .tp_repr = (reprfunc)package_repr,
    .tp_members = (PyMemberDef[]){
        PACKAGE_FIELD(events, T_OBJECT, "A numpy array with the fields t, x, y and p."),
        PACKAGE_FIELD(sequence, T_ULONGLONG, "The packages that this stream gave before."),
        PACKAGE_FIELD(gamma, T_DOUBLE, "The share of events that was kept and chosen."),
        PACKAGE_FIELD(dropped, T_ULONGLONG, "The events lost since the last package."),
        PACKAGE_FIELD(after_gap, T_BOOL, "Whether the source was interrupted before it."),
        PACKAGE_FIELD(threshold_step, T_UBYTE, "The step of camera.auto_threshold at its end."),
        PACKAGE_FIELD(building_time, T_DOUBLE, "The source's time from first to last event."),
        PACKAGE_FIELD(delivery_time, T_DOUBLE, "The time from being sent to being handed over."),
        PACKAGE_FIELD(latency, T_DOUBLE, "The age of the oldest event when handed over."),
        {0},
    },
    .tp_getset = (PyGetSetDef[]){
        {"chosen", (getter)package_chosen, NULL, "For each event, whether to work on it.", NULL},
        {"start", (getter)package_bound, NULL, "The first timestamp that it stands for.", NULL},
        {"end", (getter)package_bound, NULL, "The first timestamp after those.", (void *)1},
        {"imu", (getter)package_other, NULL, "The IMU samples before `end`.", (void *)0},
        {"frames", (getter)package_other, NULL, "The frames before `end`.", (void *)1},
        {"triggers", (getter)package_other, NULL, "The triggers before `end`.", (void *)2},
        {0},
    },
};
