/* A conveyor's receiving end: turns notices into batches, with their true times and their gaps.
 * Nothing that a sender gives is trusted, since a filter indexes its tables by an event's pixel. */
#ifndef ASAPD_INTAKE_H
#define ASAPD_INTAKE_H

#include "conveyor.h"
#include "decoders/survey.h"
#include "stage.h"

#define MOST_NOTICES 1024

typedef struct {
    PyObject_HEAD
    PyObject *memory;
    ClockMap *clock; /* dates a device */
    stage stage;     /* dates a client, if it has a ring */
    asap_conveyor way;
    unsigned short width, height;
    double transit_time, patience;
    uint64_t batch_limit;

    size_t first, dated, count; /* of the notices: the next to take, the next to date, and all */
    size_t partial;             /* bytes of one more */
    uint64_t waiting;           /* their cells */
    bool is_pipe_full, is_closed;
    batch next; /* what is known of the next batch, with no pointers yet */
    buffer streams[STREAMS];
    int64_t last_time, until, complete_until;

    uint64_t heard, taken, lost, unwanted, overflows, sheds, steps_back, removed, nonsense; /* totals */
    asap_event first_removed;
    asap_notice notices[MOST_NOTICES];
} Intake;

static inline bool is_timestamp(int64_t time) { return (uint64_t)time + FARTHEST_TIME < 2 * FARTHEST_TIME; }

static inline bool intake_is_behind(const Intake *self) { return self->first < self->count || self->is_pipe_full; }

static inline bool intake_is_dated(const Intake *self) {
    return self->stage.own ? self->stage.cutter->writer.clock.host_time != 0 : self->clock->map.is_set;
}

/* A notice that makes no sense becomes a gap. A client publishes only events. */
static inline void intake_admit(Intake *self, asap_notice *news) {
    uint64_t cells = 0;
    for (int i = EVENTS; i < STREAMS; i++) cells += news->counts[i];
    bool fits = news->start % self->way.capacity + cells <= self->way.capacity && news->end == news->start + cells;
    bool is_allowed = cells == news->counts[EVENTS] && !news->unwanted && news->lost <= UINT32_MAX &&
                      !(news->flags & ~(uint32_t)(ASAP_GAP | ASAP_OVERFLOWED));
    if (fits && (is_allowed || !self->stage.own)) self->waiting += cells;
    else *news = (asap_notice){.until = NO_TIME, .clock_time = NO_TIME, .flags = ASAP_GAP}, self->nonsense++;
}

static inline void intake_fetch(Intake *self) {
    size_t held = (self->count -= self->first) * sizeof(asap_notice) + self->partial;
    memmove(self->notices, self->notices + self->first, held);
    self->dated -= self->first, self->first = 0;
    size_t room = sizeof self->notices - held;
    ssize_t got = room ? read(self->way.pipe, (char *)self->notices + held, room) : -1;
    self->is_closed |= got == 0;
    self->is_pipe_full = !room || got == (ssize_t)room;
    if (got > 0) self->partial += (size_t)got;
    for (; self->partial >= sizeof(asap_notice); self->partial -= sizeof(asap_notice), self->heard++)
        intake_admit(self, &self->notices[self->count++]);
}

/* Only the newest reading can date the oldest events, so this looks ahead, up to a reset. */
static inline void intake_date(Intake *self) {
    clock_map *clock = &self->clock->map;
    if (self->stage.own) self->dated = self->count;
    for (; self->dated < self->count; self->dated++) {
        const asap_notice *news = &self->notices[self->dated];
        bool has_reading = is_timestamp(news->clock_time) && fabs(news->arrival) < 1e9;
        bool restarts = news->flags & ASAP_CLOCK_RESTARTED;
        if (self->dated > self->first && (restarts || (has_reading && is_reset(clock->newest, news->clock_time))))
            return;
        if (restarts) clock->is_set = false, self->until = self->complete_until = NO_TIME;
        if (has_reading && (!clock->is_set || news->clock_time != clock->newest || news->arrival != clock->last_arrival))
            observe_clock(clock, news->clock_time, news->arrival, news->flags & ASAP_BACKLOG);
    }
}

/* Moves the first notice into the next batch, with `count` of its events. They are copied to `out`,
 * or lost if that is NULL. */
static inline bool intake_consume(Intake *self, uint32_t count, asap_event *out) {
    asap_notice *news = &self->notices[self->first];
    const asap_event *from = self->way.cells + news->start % self->way.capacity;
    if (out) memcpy(out, from, count * sizeof *out);
    from += news->counts[EVENTS];
    for (int i = IMU; i < STREAMS; from += news->counts[i], self->waiting -= news->counts[i], news->counts[i++] = 0) {
        if (!news->counts[i]) continue;
        size_t held = self->next.streams[i].count;
        asap_event *records = grown(&self->streams[i], (held + news->counts[i]) * sizeof *from);
        if (!records) return false;
        memcpy(records + held, from, news->counts[i] * sizeof *from);
        self->next.streams[i] = (cells){records, held + news->counts[i]};
    }
    self->next.lost += news->lost + (out ? 0 : count);
    self->next.after_gap |= (news->flags & ASAP_GAP) || (count && !out);
    self->stage.finished = news->finished;
    if (count) self->stage.taken = news->taken;
    self->unwanted += news->unwanted;
    self->overflows += (news->flags & ASAP_OVERFLOWED) != 0;
    self->sheds += (news->flags & ASAP_SHED) != 0;
    news->lost = news->unwanted = news->flags = 0;
    news->start += count, self->waiting -= count;
    if ((news->counts[EVENTS] -= count)) return store_copied(&self->way, news->start), true;
    if (is_timestamp(news->until)) self->complete_until = news->until;
    store_copied(&self->way, news->end);
    self->first++;
    return true;
}

/* Removes the events that are impossible, mends polarities, and counts steps back in time. */
static inline size_t intake_check(Intake *self, asap_event *events, size_t count) {
    if (count && are_ordinary(events, count, self->width, self->height, self->last_time, STEP_BACK))
        return self->last_time = events[count - 1].t, count;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        asap_event event = events[i];
        if ((uint16_t)event.x >= self->width || (uint16_t)event.y >= self->height || !is_timestamp(event.t)) {
            if (!self->removed++) self->first_removed = event;
            continue;
        }
        self->steps_back += is_reset(self->last_time, event.t);
        self->last_time = event.t;
        event.p = event.p > 0;
        events[kept++] = event;
    }
    return kept;
}

static inline source_clock date_by_device(Intake *self, double now, bool has_taken, const batch *out) {
    const clock_map *clock = &self->clock->map;
    if (out->streams[EVENTS].count) self->until = self->last_time;
    if (!out->behind) {
        int64_t settled = self->complete_until;
        if (settled == NO_TIME && !has_taken) settled = timestamp_at(clock, now - self->transit_time);
        if (settled > self->until) self->until = settled;
    }
    double host_time = fmax(fmin((double)self->until / 1e6 + clock->offset, 9e9), -9e9);
    return (source_clock){.until = self->until, .host_time = llround(host_time * 1e9), .nanoseconds_per_microsecond = 1e3};
}

static inline source_clock date_by_stage(Intake *self, const batch *out) {
    bool has_written = out->streams[EVENTS].count;
    source_clock clock = stage_clock(&self->stage, has_written);
    int64_t settled = stage_until(&self->stage);
    if (has_written) self->until = self->last_time;
    else if (self->until == NO_TIME || is_reset(self->until, clock.until)) self->until = clock.until;
    /* What it has written may be ahead of that, unless the source's clock has been reset. */
    if (is_timestamp(settled) && (settled > self->last_time || (!has_written && is_reset(self->last_time, clock.until))))
        self->until = settled;
    double ahead = ((double)self->until - (double)clock.until) * clock.nanoseconds_per_microsecond;
    clock.host_time += llround(fmax(fmin(ahead, 1e18), -1e18)), clock.until = self->until;
    return clock;
}

/* Takes what has been fetched, up to `most` events or to a gap, with the events in `events`.
 * Returns 1 with a batch, 0 while the device's time is unknown, or -1 with a Python error. */
static inline int intake_take(Intake *self, double now, asap_event *events, size_t most, batch *out) {
    intake_date(self);
    bool is_dated = intake_is_dated(self);
    size_t count = 0;
    while (self->first < self->dated) {
        const asap_notice *news = &self->notices[self->first];
        /* What lies between two packages of a pool's member is another's. */
        bool is_apart = self->stage.own != self->stage.cutter && news->counts[EVENTS] && news->taken != self->stage.taken;
        if (count && (count == most || is_apart || (news->flags & ASAP_GAP))) break;
        uint32_t part = is_dated ? (uint32_t)fewest(news->counts[EVENTS], most - count) : news->counts[EVENTS];
        if (!intake_consume(self, part, is_dated ? events + count : NULL)) return -1;
        if (is_dated) count += part;
    }
    if (!is_dated) {
        for (int i = IMU; i < STREAMS; i++) self->next.streams[i].count = 0;
        return 0;
    }
    *out = self->next, self->next = (batch){0};
    out->streams[EVENTS] = (cells){events, intake_check(self, events, count)};
    self->taken += count;
    self->lost += out->lost += count - out->streams[EVENTS].count;
    out->behind = intake_is_behind(self);
    out->clock = self->stage.own ? date_by_stage(self, out) : date_by_device(self, now, count, out);
    return 1;
}

#endif
