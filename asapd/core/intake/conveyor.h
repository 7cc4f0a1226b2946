/* What the daemon's two ends of a conveyor share. asap/conveyor.h has the format. */
#ifndef ASAPD_CONVEYOR_H
#define ASAPD_CONVEYOR_H

#include "binding.h"

#include "batch.h"
#include "clock_map.h"

#define NO_TIME ASAP_NO_TIME /* LONG_AGO of base/clock_resets.py */

typedef struct {
    PyObject_HEAD
    clock_map map;
} ClockMap;

/* From an array of all the memory's cells. */
static inline int to_conveyor(PyObject *memory, int pipe, asap_conveyor *out) {
    span all;
    if (!to_writable_events(memory, &all)) return 0;
    if (all.count <= ASAP_PAGE_CELLS) return value_error("that is no conveyor"), 0;
    *out = asap_conveyor_in(all.data, all.count, pipe);
    return 1;
}

/* Only after all that this thread has read may the sender overwrite it. */
static inline void store_copied(asap_conveyor *way, uint64_t position) { ASAP_RELEASE(way->page->copied, position); }

#endif
