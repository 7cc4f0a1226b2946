/* Turns events into the arrays that networks take. _arrays.py says what each is, and checks the
 * arguments. Each kernel returns how many events it took: all, or those before one outside. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <numpy/arrayobject.h>

#include <asap/layout.h>

typedef __int128 wide; /* no difference of timestamps overflows it, even times the bins */

typedef struct {
    const asap_event *events;
    size_t count, bins, height, width;
    void *out;
    char **to_clear; /* where the part of `out` that is still to be cleared begins */
} job;

/* A bin is cleared just before its events come, and so is in the cache for them. */
static inline void clear_up_to(char **to_clear, void *end) {
    if (*to_clear >= (char *)end) return;
    memset(*to_clear, 0, (char *)end - *to_clear);
    *to_clear = end;
}

/* Seen as unsigned, a negative coordinate is too large. */
static inline bool find_pixel(const job *j, const asap_event *event, size_t *pixel) {
    size_t x = (uint16_t)event->x, y = (uint16_t)event->y;
    *pixel = y * j->width + x;
    return __builtin_expect(x < j->width && y < j->height, 1);
}

/* A bin has the timestamps from `first` to `first + extent`. */
typedef struct {
    size_t index;
    uint64_t first, extent;
} time_bin;

static time_bin bin_of(const job *j, int64_t time) {
    wide origin = j->events[0].t, span = j->events[j->count - 1].t - origin, bins = j->bins;
    if (span == 0 || bins == 1) return (time_bin){0, 0, UINT64_MAX};
    wide index = bins * (time - origin) / span;
    if (span < 0 || time < origin || index >= bins) /* out of order, or the very last */
        return (time_bin){index < 0 ? 0 : index < bins ? index : bins - 1, time, 0};
    wide first = (index * span + bins - 1) / bins, next = ((index + 1) * span + bins - 1) / bins;
    return (time_bin){index, origin + first, next - 1 - first};
}

/* Events come in order, so one division serves a whole bin. */
static size_t fill_histogram(const job j) {
    size_t plane = j.height * j.width, pixel, i = 0;
    while (i < j.count) {
        time_bin bin = bin_of(&j, j.events[i].t);
        uint8_t *counts = (uint8_t *)j.out + 2 * plane * bin.index;
        clear_up_to(j.to_clear, counts + 2 * plane);
        do {
            if (!find_pixel(&j, &j.events[i], &pixel)) return i;
            uint8_t *count = counts + (j.events[i].p > 0) * plane + pixel;
            *count += *count != UINT8_MAX;
        } while (++i < j.count && (uint64_t)j.events[i].t - bin.first <= bin.extent);
    }
    return i;
}

/* The planes are chosen for a run of events, so that no address waits for a division. */
static size_t fill_voxel_grid(const job j) {
    static const float signs[] = {-1, 1}; /* a branch on the polarity would be guessed wrong */
    size_t plane = j.height * j.width, pixel, i = 0;
    uint64_t origin = j.events[0].t;
    double span = (int64_t)(j.events[j.count - 1].t - origin), last = j.bins - 1;
    double stretch = span ? last : 0, divisor = span ? span : 1;
#define PLACE_OF(event) (stretch * (double)(int64_t)((event).t - origin) / divisor)
    while (i < j.count) {
        double place = PLACE_OF(j.events[i]);
        size_t bin = place < 0 ? 0 : place < last ? (size_t)place : j.bins - 1;
        float *early = (float *)j.out + bin * plane, *late = early + plane;
        if (place < 0 || place >= last) { /* at the end, or out of order and beyond one */
            if (!find_pixel(&j, &j.events[i], &pixel)) return i;
            double weight = 1 - fabs(place - bin);
            clear_up_to(j.to_clear, late);
            if (weight > 0) early[pixel] += signs[j.events[i].p > 0] * (float)weight;
            i++;
            continue;
        }
        clear_up_to(j.to_clear, late + plane);
        double low = bin, high = low + 1;
        do {
            if (!find_pixel(&j, &j.events[i], &pixel)) return i;
            float sign = signs[j.events[i].p > 0];
            early[pixel] += sign * (float)(1 - (place - low));
            late[pixel] += sign * (float)(1 - (high - place));
        } while (++i < j.count && (place = PLACE_OF(j.events[i])) >= low && place < high);
    }
    return i;
}

/* In vectors, with one branch for all, so that it costs a fraction of a kernel. */
static bool are_all_inside(const job *j) {
    typedef uint16_t lanes __attribute__((vector_size(sizeof(asap_event)), aligned(8), may_alias));
    const lanes *events = (const lanes *)j->events;
    lanes last = {0, 0, 0, 0, j->width - 1, j->height - 1}, signs = {0}; /* under x and y */
#pragma GCC unroll 4
    for (size_t i = j->count; i--;) /* backwards, which leaves the first events in the cache */
        signs |= events[i] | (last - events[i]);
    return (signs[4] | signs[5]) <= INT16_MAX;
}

/* A surface is its caller's state, so a refusal must leave it as it was. */
static size_t fill_time_surface(const job j) {
    size_t plane = j.height * j.width, pixel;
    if (!are_all_inside(&j))
        for (size_t i = 0; i < j.count; i++)
            if (!find_pixel(&j, &j.events[i], &pixel)) return i;
    for (size_t i = 0; i < j.count; i++) {
        if (!find_pixel(&j, &j.events[i], &pixel)) return i;
        ((int64_t *)j.out)[(j.events[i].p > 0) * plane + pixel] = j.events[i].t;
    }
    return j.count;
}

static PyObject *run(PyObject *args, size_t (*fill)(job)) {
    PyArrayObject *events, *out;
    int clear;
    if (!PyArg_ParseTuple(args, "O!O!p", &PyArray_Type, &events, &PyArray_Type, &out, &clear))
        return NULL;
    const npy_intp *shape = PyArray_DIMS(out), *sides = shape + PyArray_NDIM(out) - 2;
    char *start = PyArray_BYTES(out), *end = start + PyArray_NBYTES(out);
    char *to_clear = clear ? start : end;
    job j = {PyArray_DATA(events), PyArray_DIM(events, 0), shape[0], sides[0], sides[1], start,
             &to_clear};
    size_t taken;
    Py_BEGIN_ALLOW_THREADS
    taken = j.count ? fill(j) : 0;
    clear_up_to(&to_clear, end);
    Py_END_ALLOW_THREADS
    return PyLong_FromSize_t(taken);
}

static PyObject *histogram(PyObject *Py_UNUSED(module), PyObject *args) {
    return run(args, fill_histogram);
}

static PyObject *voxel_grid(PyObject *Py_UNUSED(module), PyObject *args) {
    return run(args, fill_voxel_grid);
}

static PyObject *time_surface(PyObject *Py_UNUSED(module), PyObject *args) {
    return run(args, fill_time_surface);
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "asap_client._array_kernels",
    .m_size = -1,
    .m_methods = (PyMethodDef[]){
        {"histogram", histogram, METH_VARARGS, NULL},
        {"voxel_grid", voxel_grid, METH_VARARGS, NULL},
        {"time_surface", time_surface, METH_VARARGS, NULL},
        {0},
    },
};

PyMODINIT_FUNC PyInit__array_kernels(void) {
    import_array();
    return PyModule_Create(&definition);
}
