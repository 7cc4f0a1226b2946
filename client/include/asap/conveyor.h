/* Carries events to the daemon, from a camera's process or from a client that publishes: cells in
 * shared memory, and notices in a pipe. This is the sending half.
 *
 * The sender never waits. A notice is written after its data, and the pipe orders the two. The
 * daemon says in the first page how far it has copied. */
#ifndef ASAP_CONVEYOR_H
#define ASAP_CONVEYOR_H

#include <string.h>
#include <unistd.h>

#include "layout.h"

#define ASAP_NO_TIME (-(INT64_C(1) << 62))
#define ASAP_PAGE_CELLS 256
#define ASAP_STREAMS 4 /* events, IMU samples, frames and triggers */

/* Every record takes whole cells of an event's size, and begins with its timestamp. */
typedef struct {
    const asap_event *first;
    size_t count;
} asap_cells;

typedef struct {
    uint64_t copied;
    double step; /* that a device's clients need: infinite if there are none */
} asap_conveyor_page;

typedef struct {
    asap_conveyor_page *page;
    asap_event *cells;
    uint64_t capacity;
    int pipe;
} asap_conveyor;

enum { ASAP_GAP = 1, ASAP_CLOCK_RESTARTED = 2, ASAP_OVERFLOWED = 4, ASAP_SHED = 8, ASAP_BACKLOG = 16 };

typedef struct {
    uint64_t start, end;           /* in cells since the beginning; the streams lie in their order */
    uint32_t counts[ASAP_STREAMS]; /* of cells */
    uint64_t lost;                 /* events before these */
    uint32_t unwanted;             /* events that were left out, since there was no client */
    uint32_t flags;

    /* From a device. */
    int64_t until;      /* no earlier event will come, or ASAP_NO_TIME */
    int64_t clock_time; /* a recent timestamp, or ASAP_NO_TIME, */
    double arrival;     /* and when it came */

    /* From a client: positions of packages in its own ring, from which the daemon reads the times. */
    uint64_t finished, taken;
} asap_notice;

static_assert(sizeof(asap_notice) == 88, "layout");

typedef struct {
    asap_conveyor way;
    uint64_t written, empty_at;
    asap_notice next; /* what the next notice must tell, beside its own data */
} asap_sender;

static inline asap_conveyor asap_conveyor_in(void *memory, size_t all_cells, int pipe) {
    return (asap_conveyor){memory, (asap_event *)memory + ASAP_PAGE_CELLS, all_cells - ASAP_PAGE_CELLS, pipe};
}

/* Where so many cells are free, in one piece. */
static inline bool asap_find_place(asap_sender *self, uint64_t count, uint64_t *start) {
    uint64_t capacity = self->way.capacity;
    uint64_t copied = ASAP_ACQUIRE(self->way.page->copied); /* the daemon's reads are over */
    uint64_t next_lap = (self->written + capacity - 1) / capacity * capacity;
    if (copied == self->written) *start = self->empty_at = next_lap; /* which keeps it in the cache */
    else *start = self->written % capacity + count > capacity ? next_lap : self->written;
    return count <= capacity && (*start + count - self->empty_at <= capacity || *start + count - copied <= capacity);
}

/* Returns false, with nothing sent, if the memory or the pipe is full. */
static inline bool asap_try_to_send(asap_sender *self, const asap_cells streams[ASAP_STREAMS]) {
    asap_notice *next = &self->next;
    uint64_t count = 0;
    for (int i = 0; i < ASAP_STREAMS; i++) count += next->counts[i] = (uint32_t)streams[i].count;
    if (!asap_find_place(self, count, &next->start)) return false;
    asap_event *out = self->way.cells + next->start % self->way.capacity;
    for (int i = 0; i < ASAP_STREAMS; out += streams[i++].count)
        if (streams[i].count) memcpy(out, streams[i].first, streams[i].count * sizeof *out);
    next->end = next->start + count;
    if (write(self->way.pipe, next, sizeof *next) <= 0) return false;
    self->written = next->end;
    next->lost = next->unwanted = next->flags = 0;
    return true;
}

static inline void asap_count_unsent(asap_sender *self, uint64_t events) {
    self->next.lost += events;
    self->next.flags |= ASAP_GAP | ASAP_OVERFLOWED;
}

#endif
