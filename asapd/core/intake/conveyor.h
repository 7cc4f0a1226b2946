/* Carries a live device's data to the turn: cells in shared memory, and notices in a pipe.
 *
 * The sender never waits: with no room, it drops and counts. A notice is written after its data,
 * and the pipe orders the two. The receiver says in the first page how far it has copied. */
#ifndef ASAPD_CONVEYOR_H
#define ASAPD_CONVEYOR_H

#include "binding.h"

#include <unistd.h>

#include "batch.h"
#include "clock_map.h"

#define NO_TIME (-(INT64_C(1) << 62)) /* LONG_AGO of base/clock_resets.py */
#define PAGE_CELLS 256

typedef struct {
    uint64_t copied;
    double step; /* that the clients need: infinite if there are none */
} conveyor_page;

typedef struct {
    conveyor_page *page;
    asap_event *cells;
    uint64_t capacity;
    int pipe;
} conveyor;

/* sources/live/conveyor.py has the same. */
enum { AFTER_GAP = 1, CLOCK_RESTARTED = 2, OVERFLOWED = 4, SHED = 8, BACKLOG = 16 };

typedef struct {
    uint64_t start, end;      /* in cells since the beginning; the streams lie in their order */
    uint32_t counts[STREAMS]; /* of cells */
    int64_t until;            /* no earlier event will come, or NO_TIME */
    int64_t clock_time;       /* a recent timestamp, or NO_TIME, */
    double arrival;           /* and when it came */
    uint64_t lost;            /* events before these */
    uint32_t unwanted;        /* events that were left out, since there was no client */
    uint32_t flags;
} notice;

typedef struct {
    PyObject_HEAD
    clock_map map;
} ClockMap;

/* From an array of all the memory's cells. */
static inline int to_conveyor(PyObject *memory, int pipe, conveyor *out) {
    span all;
    if (!to_writable_events(memory, &all)) return 0;
    if (all.count <= PAGE_CELLS) return value_error("that is no conveyor"), 0;
    *out = (conveyor){all.data, (asap_event *)all.data + PAGE_CELLS, all.count - PAGE_CELLS, pipe};
    return 1;
}

/* Only after all that this thread has read may the sender overwrite it. */
static inline void store_copied(conveyor *way, uint64_t position) { ASAP_RELEASE(way->page->copied, position); }

static inline uint64_t load_copied(const conveyor *way) { return ASAP_ACQUIRE(way->page->copied); }

#endif
