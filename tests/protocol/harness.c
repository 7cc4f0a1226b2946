/* Runs writer.h against reader.h in two threads, for the sanitizers.
 *
 * ThreadSanitizer knows memory by its address, so both threads use one mapping. It would take a
 * socket or a lock for a barrier, so they meet only through relaxed atomics and naps.
 *
 * usage: harness SEED FIRST_POSITION
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <asap/mapping.h>
#include <asap/reader.h>

#include "time_windows.h"

#define EVENTS 4096
#define PACKAGES 16
#define SPANS_OFFSET (sizeof(asap_ring) + PACKAGES * sizeof(asap_package))
#define EVENTS_OFFSET 65536
#define LARGEST_BATCH 300
#define PACKAGES_WANTED 2000
#define STALL_EVERY 50 /* packages */
#define STALL_TURNS 100

#define CHECK(condition) \
    if (!(condition)) fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _exit(1)

static asap_mapping mapping;
static ring_writer writer;
static asap_reader reader;
static uint64_t first, turns, doorbell, has_enough, hung_up;
static uint64_t told_dropped, joined_or_skipped;
static _Thread_local uint32_t seed;

static void nap(void) { usleep(1); }

static uint32_t below(uint32_t bound) { return random_below(seed++, bound); }

static asap_event event_number(int64_t number) {
    uint32_t bits = random_at((uint32_t)number);
    return (asap_event){number, (int16_t)(bits >> 17), (int16_t)(bits & 0x7FFF), number & 1, {0}};
}

/* As if `first` of everything had already gone by. */
static void open_ring(void) {
    asap_ring shape = {.events_offset = EVENTS_OFFSET, .event_capacity = EVENTS,
                       .spans_offset = SPANS_OFFSET,
                       .package_capacity = PACKAGES, .max_delay = ASAP_NEVER};
    shape.published = shape.superseded = shape.source = shape.dropped = first;
    int memory = memfd_create("ring", 0);
    CHECK(ftruncate(memory, EVENTS_OFFSET + EVENTS * sizeof(asap_event)) == 0);
    CHECK(asap_map(&mapping, memory, memory, &shape, true));
    close(memory);
    *mapping.ring = shape;
    /* The daemon's view of a slot is read-only, and AddressSanitizer guards the heap. */
    asap_slot *slot = calloc(1, sizeof *slot);
    slot->taken = slot->released = slot->reports = first;
    size_t used = SPANS_OFFSET + PACKAGES * sizeof(asap_span);
    ASAN_POISON_MEMORY_REGION((char *)mapping.ring + used, EVENTS_OFFSET - used);

    writer = (ring_writer){.ring = mapping.ring, .slot = slot, .gamma = 1,
                           .random_counter = (uint32_t)first, .clock = {0, 0, 1000}};
    writer.head = writer.cut = writer.packages = writer.superseded = first;
    writer.source = writer.dropped = writer.released = writer.taken = writer.reports = first;
    reader = (asap_reader){.ring = mapping.ring, .slot = slot};
    reader.taken = reader.delivered = reader.reports = reader.tickets = first;
    reader.losses_told = first;
}

static void close_ring(void) {
    ASAN_UNPOISON_MEMORY_REGION(mapping.ring, EVENTS_OFFSET);
    asap_unmap(&mapping);
    free(reader.slot);
}

static void offer_batch(void) {
    size_t count = 1 + below(LARGEST_BATCH);
    asap_event *events = malloc(count * sizeof *events);
    float *loads = malloc(count * sizeof *loads);
    for (size_t i = 0; i < count; i++) {
        events[i] = event_number(writer.clock.until++);
        loads[i] = (float)below(101) / 100;
    }
    size_t keep = below(3) ? count : below(LARGEST_BATCH);
    if (below(4) == 0 && !(writer.flags & ASAP_MARKED))
        writer_append_by_load(&writer, events, loads, count, 0.5, 1, 0.2);
    else writer_append(&writer, events, count, keep, below(LARGEST_BATCH));
    free(events);
    free(loads);
}

static bool take_turn(void) {
    writer_begin(&writer, (int64_t)ASAP_LOAD(turns));
    CHECK(writer_room(&writer) <= EVENTS && writer_waiting(&writer) <= EVENTS);
    if (below(50) == 0) writer.flags ^= ASAP_JOINS;
    if (below(50) == 0) ASAP_STORE(writer.ring->max_delay, below(2) ? ASAP_NEVER : 5);
    if (below(50) == 0) writer.ranked = !writer.ranked;
    if (below(50) == 0) writer.flags ^= ASAP_MARKED, writer_choose_pending(&writer, below(100));
    offer_batch();
    switch (below(12)) {
    case 0: writer_thin_pending(&writer, below(LARGEST_BATCH)); break;
    case 1: writer_mark_time(&writer, writer.clock.until); break;
    case 2: writer_drop_pending(&writer); break;
    case 3: writer.scanned = 0, writer_cut_by_time(&writer, 1 + below(500), false, INT64_MAX); break;
    case 4: writer.thinned += writer_pending(&writer) / 2, writer_discard(&writer, writer_pending(&writer) / 2); break;
    default: writer_cut_by_size(&writer, 1 + below(2 * LARGEST_BATCH), 1 + below(4));
    }
    return writer_publish(&writer);
}

static void *serve(void *first_seed) {
    seed = *(uint32_t *)first_seed + (1u << 31);
    while (!ASAP_LOAD(has_enough)) {
        if (take_turn()) ASAP_STORE(doorbell, ASAP_LOAD(doorbell) + 1);
        ASAP_STORE(turns, ASAP_LOAD(turns) + 1);
        if (below(16) == 0) nap();
    }
    writer_drop_pending(&writer);
    writer_publish(&writer);
    ASAP_RELEASE(hung_up, 1);
    return NULL;
}

static void let_daemon_run(void) {
    uint64_t start = ASAP_LOAD(turns);
    while (ASAP_LOAD(turns) - start < STALL_TURNS && !ASAP_LOAD(has_enough)) nap();
}

static void check_events(const asap_package *package, int64_t *last) {
    const asap_event *events = asap_events_at(reader.ring, package->start);
    uint32_t marks = 0;
    for (uint32_t i = 0; i < package->size; i++) {
        asap_event event = events[i], expected = event_number(event.t);
        if (package->flags & ASAP_MARKED) marks += event.padding[ASAP_CHOSEN_BYTE];
        event.padding[ASAP_CHOSEN_BYTE] = 0;
        CHECK(event.t > *last && memcmp(&event, &expected, sizeof event) == 0);
        *last = event.t;
    }
    CHECK(reader.span.chosen == (package->flags & ASAP_MARKED ? marks : package->size));
    if (package->size) CHECK(*last < reader.span.end);
    if (package->size) CHECK(package->first_time == events[0].t && package->last_time == *last);
}

static uint64_t in_flight(void) {
    asap_counts counts = asap_read_counts(&reader);
    return counts.source - counts.filtered - counts.thinned - counts.dropped -
           (counts.delivered - first);
}

static void receive(void) {
    int64_t last = -1;
    for (uint64_t count = 0;;) {
        bool is_over = ASAP_LOAD(has_enough) && ASAP_ACQUIRE(hung_up);
        uint64_t before = reader.taken, rings = ASAP_LOAD(doorbell);
        asap_package package;
        if (!asap_take(&reader, (int64_t)ASAP_LOAD(turns), &package)) {
            if (is_over) return;
            if (asap_arm(&reader))
                while (ASAP_LOAD(doorbell) == rings && !ASAP_LOAD(has_enough)) nap();
            continue;
        }
        joined_or_skipped += reader.taken - before - 1;
        told_dropped += package.dropped;
        /* The ring fills while we hold the package, and is reused with only B between us. */
        bool stalls = ++count % STALL_EVERY == 0;
        if (stalls) let_daemon_run();
        check_events(&package, &last);
        asap_release(&reader);
        if (stalls) let_daemon_run();
        asap_report(&reader, package.size, 0, 1e-3, 0);
        if (below(20) == 0) CHECK((int64_t)in_flight() >= 0);
        if (count == PACKAGES_WANTED) ASAP_STORE(has_enough, 1);
    }
}

static void stream_between_threads(void) {
    open_ring();
    pthread_t daemon;
    uint32_t first_seed = seed;
    CHECK(pthread_create(&daemon, NULL, serve, &first_seed) == 0);
    receive();
    pthread_join(daemon, NULL);
    CHECK(in_flight() == 0);
    CHECK(told_dropped > 0 && told_dropped <= writer.dropped - first + reader.skipped);
    CHECK(joined_or_skipped > 0 && writer.thinned > 0);
    printf("%llu %llu\n", (unsigned long long)(writer.cut - first) / EVENTS,
           (unsigned long long)(writer.packages - first) / PACKAGES);
    close_ring();
}

static void ring_for_every_ticket(void) {
    open_ring();
    for (int sleeps = 0; sleeps < PACKAGES_WANTED; sleeps++) {
        CHECK(asap_arm(&reader));
        writer_begin(&writer, 0);
        writer_mark_time(&writer, sleeps);
        CHECK(writer_publish(&writer));
        asap_package package;
        CHECK(asap_take(&reader, 0, &package) && package.last_time == sleeps);
        asap_release(&reader);
    }
    close_ring();
}

static void keep_the_time_of_an_empty_package(void) {
    open_ring();
    writer.flags = ASAP_JOINS;
    offer_batch();
    writer_emit(&writer, writer_pending(&writer));
    writer_mark_time(&writer, 1000000);
    writer_publish(&writer);
    asap_package package = {0};
    while (asap_take(&reader, 0, &package)) asap_release(&reader);
    CHECK(package.last_time == 1000000);
    close_ring();
}

static void survive_any_slot(void) {
    open_ring();
    for (int turn = 0; turn < PACKAGES_WANTED; turn++) {
        uint64_t wild = (uint64_t)random_at(seed++) << 32, near = writer.packages + 2;
        uint64_t values[] = {wild, near - below(PACKAGES + 4), 0, UINT64_MAX, 1ull << 63};
        for (size_t at = 0; at < offsetof(asap_slot, reserved); at += sizeof *values)
            memcpy((char *)reader.slot + at, &values[below(5)], sizeof *values);
        take_turn();
    }
    close_ring();
}

int main(int count, char **arguments) {
    CHECK(count == 3);
    seed = (uint32_t)strtoul(arguments[1], NULL, 10);
    first = strtoull(arguments[2], NULL, 10);
    ring_for_every_ticket();
    keep_the_time_of_an_empty_package();
    survive_any_slot();
    stream_between_threads();
    return 0;
}
