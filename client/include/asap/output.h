/* A client's end of a stream that it publishes. The Python and the C client both use it.
 *
 * For each package: asap_output_begin, any number of checks and sends, asap_output_finish. */
#ifndef ASAP_OUTPUT_H
#define ASAP_OUTPUT_H

#include <poll.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "conveyor.h"
#include "reader.h"

#define ASAP_MOST_AT_ONCE (1 << 16) /* events in a notice */

/* The lifeline is a pipe that hangs up when the daemon reads no more. */
enum { ASAP_MEMORY_FD, ASAP_PIPE_FD, ASAP_LIFELINE_FD, ASAP_OUTPUT_FDS };

typedef struct {
    asap_sender sender; /* with no page while there is no daemon */
    int lifeline;
    bool waits; /* for room, since the daemon loses nothing */
    int width, height; /* 0 for those of the client's own stream */
    int64_t floor;     /* the earliest time that may be written */
    int64_t end;       /* of the last package */
    bool is_unordered; /* the package in hand goes back in time itself */
} asap_output;

static inline asap_output asap_new_output(int width, int height) {
    return (asap_output){.width = width, .height = height, .floor = ASAP_NO_TIME, .end = ASAP_NO_TIME};
}

static inline void asap_output_detach(asap_output *self) {
    asap_conveyor *way = &self->sender.way;
    if (!way->page) return;
    munmap(way->page, (way->capacity + ASAP_PAGE_CELLS) * sizeof(asap_event));
    close(way->pipe);
    close(self->lifeline);
    way->page = NULL;
}

/* Takes the descriptors over, also if it fails. It then returns false and sets errno. */
static inline bool asap_output_attach(asap_output *self, const asap_reader *reader, const int *descriptors) {
    struct stat file;
    void *memory = MAP_FAILED;
    if (!fstat(descriptors[ASAP_MEMORY_FD], &file))
        memory = mmap(NULL, (size_t)file.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, descriptors[ASAP_MEMORY_FD], 0);
    for (int i = 0; i < (memory == MAP_FAILED ? ASAP_OUTPUT_FDS : 1); i++) close(descriptors[i]);
    if (memory == MAP_FAILED) return false;
    asap_output_detach(self);
    size_t cells = (size_t)file.st_size / sizeof(asap_event);
    self->sender = (asap_sender){.way = asap_conveyor_in(memory, cells, descriptors[ASAP_PIPE_FD])};
    self->sender.next.taken = reader->taken;
    self->sender.next.finished = reader->first_in_hand;
    self->lifeline = descriptors[ASAP_LIFELINE_FD];
    self->waits = reader->ring->wakes_daemon;
    return true;
}

/* Where the source's own time goes back, so may the output's. */
static inline void asap_output_begin(asap_output *self, const asap_reader *reader, const asap_package *package) {
    const asap_event *events = asap_events_at(reader->ring, package->start);
    int64_t start = reader->span.start;
    uint64_t steps = 0;
    for (uint32_t i = 1; i < package->size; i++) steps |= (uint64_t)events[i].t - (uint64_t)events[i - 1].t;
    if (package->size && events[0].t < start) start = events[0].t;
    int64_t earliest = start < self->end ? start : self->end;
    if (start < self->end - 1 || self->is_unordered || self->floor < earliest) self->floor = earliest;
    self->is_unordered = steps >> 63;
    self->end = reader->span.end;
    self->sender.next.taken = reader->taken;
    if (package->flags & ASAP_AFTER_GAP) self->sender.next.flags |= ASAP_GAP;
}

/* `resolution` is the client's own stream's. Returns false with the reason, or takes the events as written. */
static inline bool asap_output_check(asap_output *self, uint32_t resolution, asap_cells events, char *why,
                                     size_t room) {
    int width = self->width ? self->width : (int)(resolution >> 16);
    int height = self->width ? self->height : (int)(resolution & 0xFFFF);
    int64_t last = self->floor;
    for (size_t i = 0; i < events.count; last = events.first[i++].t) {
        const asap_event *event = events.first + i;
        if ((uint16_t)event->x >= width || (uint16_t)event->y >= height)
            return snprintf(why, room, "event %zu has x=%d and y=%d, outside the stream's %d×%d pixels", i, event->x,
                            event->y, width, height), false;
        if (event->t < last && !self->is_unordered)
            return snprintf(why, room, "time must not go back: event %zu has t=%lld, and the stream has reached %lld",
                            i, (long long)event->t, (long long)last), false;
    }
    self->floor = last;
    return true;
}

/* Sends the events, or just a notice, and counts what finds no room as lost. An output that waits
 * leaves that in `events` and returns false: call asap_output_wait, and then this again. */
static inline bool asap_output_send(asap_output *self, asap_cells *events) {
    while (self->sender.way.page) {
        size_t count = events->count < ASAP_MOST_AT_ONCE ? events->count : ASAP_MOST_AT_ONCE;
        if (!asap_try_to_send(&self->sender, (asap_cells[ASAP_STREAMS]){{events->first, count}})) {
            if (self->waits) return false;
            if (events->count) asap_count_unsent(&self->sender, events->count);
            break;
        }
        if (!(events->count -= count)) break;
        events->first += count;
    }
    return true;
}

/* A short while. Returns false if the daemon has gone. */
static inline bool asap_output_wait(int lifeline) {
    return poll(&(struct pollfd){.fd = lifeline, .events = POLLIN}, 1, 1) <= 0;
}

/* The client has done with all that it has taken. Returns whether that is news, to be sent. */
static inline bool asap_output_finish(asap_output *self, const asap_reader *reader) {
    asap_notice *next = &self->sender.next;
    if (next->finished == reader->taken) return false;
    next->finished = next->taken = reader->taken;
    return true;
}

static inline void asap_output_close(asap_output *self, const asap_reader *reader) {
    self->waits = false;
    asap_output_finish(self, reader);
    asap_output_send(self, &(asap_cells){0}); /* which also tells of what was lost last */
    asap_output_detach(self);
}

#endif
