/* ranking.h, for Python. asapd/_core.pyi describes it. */
#include "types.h"

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    unsigned short width, height;
    if (!PyArg_ParseTuple(args, "HH", &width, &height)) return NULL;
    Ranker *self = (Ranker *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->state = (rank_state){
        .fired = PyMem_Calloc(2 * pixels_with_border(width, height), sizeof(stamp)),
        .tiles = PyMem_Calloc((size_t)tiles_across(width) * tiles_across(height), sizeof(tile_state)),
        .width = width,
        .height = height,
    };
    if (!self->state.fired || !self->state.tiles) return Py_DECREF(self), PyErr_NoMemory();
    return (PyObject *)self;
}

static void destroy(Ranker *self) {
    PyMem_Free(self->state.fired);
    PyMem_Free(self->state.tiles);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *rank(Ranker *self, PyObject *args) {
    span events, out;
    if (!PyArg_ParseTuple(args, "O&O&", to_events, &events, to_writable_events, &out)) return NULL;
    if (out.count < events.count) return value_error("no room for the ranked events");
    rank_events(&self->state, events.data, events.count, out.data);
    Py_RETURN_NONE;
}

PyTypeObject RankerType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.Ranker",
    .tp_basicsize = sizeof(Ranker),
    .tp_new = create,
    .tp_dealloc = (destructor)destroy,
    .tp_methods = (PyMethodDef[]){{"rank", METHOD(rank), METH_VARARGS, NULL}, {0}},
};
