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
    int64_t start, end; /* of the bins */
    bool has_span;      /* the caller chose those two */
    const float *xy;    /* where to put each event, or NULL for its own pixel */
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
    wide origin = j->start, span = j->end - origin, bins = j->bins;
    if (span == 0 || bins == 1) return (time_bin){0, 0, UINT64_MAX};
    wide index = bins * (time - origin) / span;
    if (span < 0 || time < origin || index >= bins) /* outside the span, or at its very end */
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

static const float signs[] = {-1, 1}; /* a branch on the polarity would be guessed wrong */

/* Bilinearly, over those of the four nearest pixels that exist. NaN fails the first test. */
static inline void spread(const job *j, float *plane, const float *xy, float value) {
    if (!(xy[0] > -1 && xy[0] < j->width && xy[1] > -1 && xy[1] < j->height)) return;
    ptrdiff_t left = (ptrdiff_t)xy[0] - (xy[0] < 0), top = (ptrdiff_t)xy[1] - (xy[1] < 0);
    float across[] = {1 - (xy[0] - left), xy[0] - left}, down[] = {1 - (xy[1] - top), xy[1] - top};
    for (int row = 0; row < 2; row++)
        for (int column = 0; column < 2; column++) {
            size_t x = left + column, y = top + row;
            if (x < j->width && y < j->height)
                plane[y * j->width + x] += value * across[column] * down[row];
        }
}

/* The planes are chosen for a run of events, so that no address waits for a division. */
static inline __attribute__((always_inline)) size_t fill_planes(const job j, bool has_xy) {
    size_t plane = j.height * j.width, pixel = 0, i = 0;
    uint64_t origin = j.start;
    double span = (int64_t)(j.end - origin), last = j.bins - 1;
    double stretch = span ? last : 0, divisor = span ? span : 1;
#define PLACE_OF(event) (stretch * (double)(int64_t)((event).t - origin) / divisor)
#define ADD(to, value) (has_xy ? spread(&j, to, j.xy + 2 * i, value) : (void)(to[pixel] += value))
    while (i < j.count) {
        double place = PLACE_OF(j.events[i]);
        size_t bin = place < 0 ? 0 : place < last ? (size_t)place : j.bins - 1;
        float *early = (float *)j.out + bin * plane, *late = early + plane;
        if (place < 0 || place >= last) { /* at the end, or beyond one */
            if (!has_xy && !find_pixel(&j, &j.events[i], &pixel)) return i;
            double weight = j.has_span ? 1 : 1 - fabs(place - bin);
            clear_up_to(j.to_clear, late);
            if (weight > 0) ADD(early, signs[j.events[i].p > 0] * (float)weight);
            i++;
            continue;
        }
        clear_up_to(j.to_clear, late + plane);
        double low = bin, high = low + 1;
        do {
            if (!has_xy && !find_pixel(&j, &j.events[i], &pixel)) return i;
            float sign = signs[j.events[i].p > 0];
            ADD(early, sign * (float)(1 - (place - low)));
            ADD(late, sign * (float)(1 - (high - place)));
        } while (++i < j.count && (place = PLACE_OF(j.events[i])) >= low && place < high);
    }
    return i;
}

/* The loop is compiled twice, so that a grid with no `xy` does not pay for it. */
static size_t fill_voxel_grid(const job j) {
    return j.xy ? fill_planes(j, true) : fill_planes(j, false);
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
    PyObject *span = Py_None, *xy = Py_None;
    int clear;
    if (!PyArg_ParseTuple(args, "O!O!p|OO", &PyArray_Type, &events, &PyArray_Type, &out, &clear,
                          &span, &xy))
        return NULL;
    const npy_intp *shape = PyArray_DIMS(out), *sides = shape + PyArray_NDIM(out) - 2;
    char *start = PyArray_BYTES(out), *end = start + PyArray_NBYTES(out);
    char *to_clear = clear ? start : end;
    job j = {PyArray_DATA(events), PyArray_DIM(events, 0), shape[0], sides[0], sides[1], start,
             &to_clear, .has_span = span != Py_None,
             .xy = xy == Py_None ? NULL : PyArray_DATA((PyArrayObject *)xy)};
    if (j.has_span && !PyArg_ParseTuple(span, "LL", &j.start, &j.end)) return NULL;
    if (!j.has_span && j.count) j.start = j.events[0].t, j.end = j.events[j.count - 1].t;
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

/* Copies each event's pair of floats from a table of shape (height, width, 2). */
static PyObject *look_up(PyObject *Py_UNUSED(module), PyObject *args) {
    PyArrayObject *events, *table, *out;
    if (!PyArg_ParseTuple(args, "O!O!O!", &PyArray_Type, &events, &PyArray_Type, &table,
                          &PyArray_Type, &out))
        return NULL;
    const job j = {PyArray_DATA(events), PyArray_DIM(events, 0), .height = PyArray_DIM(table, 0),
                   .width = PyArray_DIM(table, 1)};
    float(*from)[2] = PyArray_DATA(table), (*to)[2] = PyArray_DATA(out);
    size_t i = 0, pixel;
    Py_BEGIN_ALLOW_THREADS
    for (; i < j.count && find_pixel(&j, &j.events[i], &pixel); i++)
        memcpy(to[i], from[pixel], sizeof *to);
    Py_END_ALLOW_THREADS
    return PyLong_FromSize_t(i);
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "asap_client._array_kernels",
    .m_size = -1,
    .m_methods = (PyMethodDef[]){
        {"histogram", histogram, METH_VARARGS, NULL},
        {"voxel_grid", voxel_grid, METH_VARARGS, NULL},
        {"time_surface", time_surface, METH_VARARGS, NULL},
        {"look_up", look_up, METH_VARARGS, NULL},
        {0},
    },
};

PyMODINIT_FUNC PyInit__array_kernels(void) {
    import_array();
    return PyModule_Create(&definition);
}
