/* The memory that a daemon and one client share. docs/explanation/protocol.md has the steps.
 *
 *   ring (the daemon writes)              slot (the client writes)
 *   +---------------------------+ 0       +--------------------------+ 0
 *   | asap_ring                 |         | positions, sleep ticket  |
 *   +---------------------------+ 512     +--------------------------+ 256
 *   | asap_package[...]         |         | asap_sample[64]          |
 *   +---------------------------+         +--------------------------+
 *   | asap_span[...]            | spans_offset
 *   +---------------------------+
 *   | asap_event[...]           | events_offset
 *   +---------------------------+
 *   : the events, mapped again  :
 *   +...........................+
 *
 * Positions only grow, and may wrap at 2^64: compare them by subtraction. Capacities are powers
 * of two. Host times are CLOCK_MONOTONIC nanoseconds; source times are microseconds.
 */
#ifndef ASAP_LAYOUT_H
#define ASAP_LAYOUT_H

#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ASAP_LAYOUT_VERSION 1
#define ASAP_SAMPLES 64
#define ASAP_NEVER INT64_MAX
#define ASAP_SPINNING UINT64_MAX
#define ASAP_STEP_SHIFT 24 /* a package's flags have the step of the thresholds from this bit on */
#define ASAP_UNCHOSEN_SHIFT 32 /* a size that is fed back has the unchosen events above this bit */

/* Every field that both sides touch at once goes through one of these. */
#define ASAP_LOAD(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define ASAP_STORE(field, value) __atomic_store_n(&(field), (value), __ATOMIC_RELAXED)
#define ASAP_ACQUIRE(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define ASAP_RELEASE(field, value) __atomic_store_n(&(field), (value), __ATOMIC_RELEASE)
#define ASAP_FENCE() __atomic_thread_fence(__ATOMIC_SEQ_CST)

typedef struct {
    int64_t t;
    int16_t x, y;
    int8_t p;
    int8_t padding[3];
} asap_event;

enum { ASAP_CHOSEN_BYTE }; /* of the padding: 1 or 0 in a package that is ASAP_MARKED */

enum {
    ASAP_AFTER_GAP = 1, /* the source was interrupted before this package */
    ASAP_JOINS = 2,     /* taken as one package with its ready neighbours */
    ASAP_MARKED = 4,    /* each event says whether it is chosen */
};

typedef struct {
    uint64_t start; /* position of the first event */
    uint32_t size;
    uint32_t flags;
    int64_t sent;       /* host time at which the delivery time starts */
    int64_t born;       /* host time of the first event */
    int64_t first_time; /* source time of the first event */
    int64_t last_time;  /* and of the last */
    uint64_t dropped;   /* events that the daemon had dropped before this package, in all */
    double gamma;
} asap_package;

/* The rest of a package's description, at the same position. */
typedef struct {
    int64_t start, end;     /* it stands for the source times from `start`, and before `end` */
    int64_t end_born;       /* host time of `end` */
    uint32_t chosen;        /* events; all of them unless ASAP_MARKED */
    uint32_t chosen_before; /* in earlier packages, modulo 2^32 */
} asap_span;

enum { ASAP_RUNNING, ASAP_ENDED, ASAP_STOPPED };

typedef struct {
    /* Fixed before the client sees the ring. */
    uint32_t version;
    uint32_t wakes_daemon; /* the daemon waits for this client, and wants a byte when it sleeps */
    uint64_t events_offset;
    uint64_t event_capacity;
    uint64_t package_capacity;
    uint64_t spans_offset; /* 0 from a daemon that has no spans, and no `pace` or `origin` */
    uint8_t reserved0[88];

    /* Read for every package. */
    uint64_t published;  /* packages */
    uint64_t superseded; /* packages after which the source has given newer events */
    int64_t max_delay;   /* or ASAP_NEVER */
    uint32_t notices;    /* messages sent unasked on the control socket */
    uint32_t state;
    uint8_t reserved1[96];

    /* Read on request. */
    uint64_t source;
    uint64_t filtered;
    uint64_t thinned;
    uint64_t dropped;
    uint32_t resolution; /* width << 16 | height: one word, so never half changed */
    uint32_t ends_in_gap; /* something was lost after the last package; set before `state` */
    uint64_t pace;        /* the bits of a double: host nanoseconds for a source's microsecond */
    uint64_t origin;      /* likewise: the source time at host time 0, or NaN while unknown */
    uint64_t shared;      /* events that went to the other members of a pool */
    uint8_t reserved2[192];
} asap_ring;

typedef struct {
    uint64_t size;
    int64_t started;
    uint64_t duration; /* the bits of a double, in seconds, so a reported time stays exact */
    int64_t latency;
} asap_sample;

typedef struct {
    uint64_t taken;        /* packages taken or skipped */
    uint64_t released;     /* packages that may be overwritten */
    uint64_t sleep_ticket; /* new for each sleep, 0 while working, or ASAP_SPINNING */
    uint64_t busy_size;    /* events being worked on, or 0 */
    int64_t busy_since;
    uint64_t delivered; /* events */
    uint64_t skipped;   /* events */
    uint64_t reports;   /* samples written */
    uint8_t reserved[192];
    asap_sample samples[ASAP_SAMPLES];
} asap_slot;

static_assert(sizeof(asap_event) == 16, "layout");
static_assert(sizeof(asap_package) == 64, "layout");
static_assert(sizeof(asap_span) == 32, "layout");
static_assert(offsetof(asap_ring, published) == 128, "layout");
static_assert(offsetof(asap_ring, source) == 256, "layout");
static_assert(sizeof(asap_ring) == 512, "layout");
static_assert(offsetof(asap_slot, samples) == 256, "layout");
static_assert(sizeof(asap_slot) == 2304, "layout");

static inline asap_package *asap_package_at(const asap_ring *ring, uint64_t position) {
    return (asap_package *)(ring + 1) + (position & (ring->package_capacity - 1));
}

static inline asap_span *asap_span_at(const asap_ring *ring, uint64_t position) {
    asap_span *spans = (asap_span *)((char *)ring + ring->spans_offset);
    return spans + (position & (ring->package_capacity - 1));
}

static inline asap_event *asap_events_at(const asap_ring *ring, uint64_t position) {
    asap_event *events = (asap_event *)((char *)ring + ring->events_offset);
    return events + (position & (ring->event_capacity - 1));
}

#endif
