/* Runs the filters, the rate meter and the ranks, for the lanes that share them. */
#include "types.h"

#include "filters/kernel_type.h"

/* A plug-in gets a copy, which it may keep. It gives a mask, or None if it has failed. */
static Py_ssize_t run_plug_in(PyObject *filter, cells events, asap_event *out) {
    PyObject *result = PyObject_CallFunction(filter, "y#", events.first, events.count * sizeof(asap_event));
    span mask = {0};
    Py_ssize_t kept = result && (result == Py_None || to_span(result, &mask, 1, NPY_ARRAY_CARRAY_RO)) ? 0 : -1;
    for (size_t i = 0; kept >= 0 && i < events.count; i++) {
        out[kept] = events.first[i];
        kept += i >= mask.count || ((bool *)mask.data)[i];
    }
    Py_XDECREF(result);
    return kept;
}

bool select_events(Selection *self, cells events, uint64_t batch_number) {
    if (batch_number && batch_number == self->batch_number) return true;
    if (self->parent) {
        if (!select_events(self->parent, events, batch_number)) return false;
        events = self->parent->events;
    }
    PyObject *filters = Py_NewRef(self->filters); /* a plug-in that fails replaces them */
    Py_ssize_t kept = 0;
    for (Py_ssize_t i = 0; kept >= 0 && events.count && i < PyTuple_GET_SIZE(filters); i++) {
        Kernel *filter = (Kernel *)PyTuple_GET_ITEM(filters, i);
        asap_event *out = grown(&self->kept, events.count * sizeof *out);
        if (!out) kept = -1;
        else if (!Py_IS_TYPE(filter, &KernelType)) kept = run_plug_in((PyObject *)filter, events, out);
        else kept = (Py_ssize_t)filter->run(&filter->state, events.first, events.count, out);
        events = (cells){out, (size_t)kept};
    }
    Py_DECREF(filters);
    if (kept < 0) return false;
    self->events = events;
    self->batch_number = batch_number;
    self->has_loads = self->has_ranks = false;
    return true;
}

static bool offer_loads(Selection *self, offer *out) {
    cells events = self->events;
    if (!self->tracker || !Py_IS_TYPE(self->tracker, &RateTrackerType)) return value_error("there is no tracker");
    if (!grown(&self->loads, events.count * sizeof(float))) return false;
    if (!self->has_loads) {
        double sum = measure_load(&((RateTracker *)self->tracker)->state, events.first, events.count, self->loads.data);
        self->mean_load = sum / (double)events.count;
    }
    out->loads = self->loads.data, out->mean_load = self->mean_load;
    return self->has_loads = true;
}

/* A copy, so that the other lanes' events keep every byte. */
static bool offer_ranks(Selection *self, offer *out) {
    cells events = self->events;
    if (!self->ranker || !Py_IS_TYPE(self->ranker, &RankerType)) return value_error("there is no ranker");
    if (!grown(&self->ranked, events.count * sizeof(asap_event))) return false;
    if (!self->has_ranks) rank_events(&((Ranker *)self->ranker)->state, events.first, events.count, self->ranked.data);
    out->events.first = self->ranked.data;
    return self->has_ranks = true;
}

/* Loads and ranks stay those of the whole sensor. */
static bool narrow_to_region(Lane *self, offer *out) {
    size_t count = out->events.count, kept = 0;
    asap_event *inside = grown(&self->inside, count * sizeof *inside);
    float *loads = grown(&self->inside_loads, count * sizeof *loads);
    if (!inside || !loads) return false;
    for (size_t i = 0; i < count; i++) {
        inside[kept] = out->events.first[i];
        if (out->loads) loads[kept] = out->loads[i];
        kept += is_inside(self->region, &inside[kept]);
    }
    double sum = 0;
    for (size_t i = 0; out->loads && i < kept; i++) sum += loads[i];
    *out = (offer){{inside, kept}, loads, kept ? sum / (double)kept : 0, 0, out->start};
    return true;
}

bool offer_events(Lane *self, const batch *in, uint64_t batch_number, offer *out) {
    Selection *selection = self->selection;
    if (!select_events(selection, in->streams[EVENTS], batch_number)) return false;
    *out = (offer){.events = selection->events, .start = in->clock.until};
    if (out->events.count && out->events.first->t < out->start) out->start = out->events.first->t;
    if (out->events.count && ((self->lane.plan.gamma_floor < 1 && !offer_loads(selection, out)) ||
                              (self->lane.writer->ranked && !offer_ranks(selection, out)) ||
                              (self->has_region && !narrow_to_region(self, out))))
        return false;
    out->filtered = in->streams[EVENTS].count - out->events.count;
    return true;
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *parent = NULL;
    if (!PyArg_ParseTuple(args, "|O!", &SelectionType, &parent)) return NULL;
    Selection *self = (Selection *)type->tp_alloc(type, 0);
    if (self) self->parent = (Selection *)Py_XNewRef(parent), self->filters = PyTuple_New(0);
    return (PyObject *)self;
}

static void destroy(Selection *self) {
    Py_XDECREF(self->parent);
    Py_XDECREF(self->filters);
    Py_XDECREF(self->tracker);
    Py_XDECREF(self->ranker);
    PyMem_Free(self->kept.data), PyMem_Free(self->loads.data), PyMem_Free(self->ranked.data);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *set_filters(Selection *self, PyObject *filters) {
    if (!(filters = PySequence_Tuple(filters))) return NULL;
    Py_SETREF(self->filters, filters);
    Py_RETURN_NONE;
}

static PyObject *run(Selection *self, PyObject *object) {
    span events;
    if (!to_events(object, &events) || !select_events(self, (cells){events.data, events.count}, 0)) return NULL;
    return PyByteArray_FromStringAndSize((const char *)self->events.first, self->events.count * sizeof(asap_event));
}

PyTypeObject SelectionType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Selection",
    .tp_basicsize = sizeof(Selection),
    .tp_new = create,
    .tp_dealloc = (destructor)destroy,
    .tp_methods = (PyMethodDef[]){CALL(set_filters, METH_O), CALL(run, METH_O), {0}},
    .tp_members = (PyMemberDef[]){
        {"tracker", T_OBJECT, offsetof(Selection, tracker), 0, NULL},
        {"ranker", T_OBJECT, offsetof(Selection, ranker), 0, NULL},
        {0},
    },
};
