/* words.h, for Python. asapd/_core.pyi describes it. */
#include "binding.h"
#include "words.h"

/* With fewer bytes, winning the GIL back from another thread costs more than the decoding. */
#define BYTES_WORTH_THE_GIL 32768

typedef struct {
    PyObject_HEAD
    word_decoder state;
} WordDecoder;

static PyObject *with_state(PyTypeObject *type, word_decoder state) {
    WordDecoder *self = (WordDecoder *)type->tp_alloc(type, 0);
    if (self) self->state = state;
    return (PyObject *)self;
}

static PyObject *decoder_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    unsigned char encoding;
    unsigned short width = 0, height = 0;
    unsigned long long origin = 0;
    if (!PyArg_ParseTuple(args, "b|HHK", &encoding, &width, &height, &origin)) return NULL;
    if (encoding >= ENCODINGS) return value_error("no such encoding");
    word_decoder state = new_word_decoder((word_encoding)encoding, width, height);
    state.origin = origin;
    return with_state(type, state);
}

static int to_triggers(PyObject *object, void *out) {
    return to_span(object, out, sizeof(trigger_record), NPY_ARRAY_CARRAY);
}

static PyObject *decoder_decode(WordDecoder *self, PyObject *args) {
    Py_buffer data;
    span events, triggers;
    unsigned long long elapsed, slack;
    if (!PyArg_ParseTuple(args, "y*O&O&KK", &data, to_writable_events, &events, to_triggers,
                          &triggers, &elapsed, &slack))
        return NULL;
    const uint8_t *bytes = data.buf;
    asap_event *first_event = events.data;
    trigger_record *first_trigger = triggers.data;
    word_buffers b = {bytes,         bytes + data.len,
                      first_event,   first_event + events.count,
                      first_trigger, first_trigger + triggers.count,
                      elapsed,       slack};
    word_decoder state = self->state;
    PyThreadState *thread = data.len >= BYTES_WORTH_THE_GIL ? PyEval_SaveThread() : NULL;
    stop_reason stop = decode_words(&state, &b);
    if (thread) PyEval_RestoreThread(thread);
    self->state = state;
    PyBuffer_Release(&data);
    return Py_BuildValue("nnni", b.bytes - bytes, b.events - first_event, b.triggers - first_trigger,
                         stop);
}

static PyObject *decoder_forget(WordDecoder *self, PyObject *on_probation) {
    forget_registers(&self->state, on_probation == Py_True);
    Py_RETURN_NONE;
}

static PyObject *decoder_copy(WordDecoder *self, PyObject *Py_UNUSED(nothing)) {
    return with_state(Py_TYPE(self), self->state);
}

static PyObject *decoder_time(WordDecoder *self, void *Py_UNUSED(closure)) {
    const word_decoder *d = &self->state;
    if (d->unset & (NO_HIGH | NO_LOW)) Py_RETURN_NONE;
    return PyLong_FromLongLong((int64_t)time_at(d, d->encoding, d->low));
}

static PyObject *decoder_rows_outside(WordDecoder *self, void *Py_UNUSED(closure)) {
    return PyLong_FromUnsignedLong(self->state.rows_outside);
}

PyTypeObject WordDecoderType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "asapd._core.WordDecoder",
    .tp_basicsize = sizeof(WordDecoder),
    .tp_new = decoder_new,
    .tp_methods = (PyMethodDef[]){
        {"decode", METHOD(decoder_decode), METH_VARARGS, NULL},
        {"forget", METHOD(decoder_forget), METH_O, NULL},
        {"copy", METHOD(decoder_copy), METH_NOARGS, NULL},
        {0},
    },
    .tp_getset = (PyGetSetDef[]){
        {"time", (getter)decoder_time, NULL, NULL, NULL},
        {"rows_outside", (getter)decoder_rows_outside, NULL, NULL, NULL},
        {0},
    },
};
