/* Maps a ring and its slot into this process. */
#ifndef ASAP_MAPPING_H
#define ASAP_MAPPING_H

#include <errno.h>
#include <sys/mman.h>

#include "layout.h"

typedef struct {
    asap_ring *ring;
    asap_slot *slot;
    size_t length;
} asap_mapping;

static inline void asap_unmap(asap_mapping *mapping) {
    if (mapping->ring) munmap(mapping->ring, mapping->length);
    if (mapping->slot) munmap(mapping->slot, sizeof(asap_slot));
    mapping->ring = NULL;
    mapping->slot = NULL;
}

/* Each side can write only its own half. Returns false and sets errno on failure. */
static inline bool asap_map(asap_mapping *mapping, int ring_fd, int slot_fd,
                            const asap_ring *shape, bool as_daemon) {
    int ring_access = PROT_READ | (as_daemon ? PROT_WRITE : 0);
    int slot_access = PROT_READ | (as_daemon ? 0 : PROT_WRITE);
    size_t offset = shape->events_offset, bytes = shape->event_capacity * sizeof(asap_event);

    mapping->length = offset + 2 * bytes;
    void *slot = mmap(NULL, sizeof(asap_slot), slot_access, MAP_SHARED | MAP_POPULATE, slot_fd, 0);
    void *ring = mmap(NULL, mapping->length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mapping->slot = slot == MAP_FAILED ? NULL : (asap_slot *)slot;
    mapping->ring = ring == MAP_FAILED ? NULL : (asap_ring *)ring;

    /* A client pays now for the page faults of the part that it uses while it keeps up. */
    int fixed = MAP_SHARED | MAP_FIXED;
    size_t warm = offset + (bytes < 1 << 20 ? bytes : 1 << 20);
    if (mapping->slot && mapping->ring &&
        mmap(ring, offset + bytes, ring_access, fixed, ring_fd, 0) != MAP_FAILED &&
        (as_daemon || mmap(ring, warm, ring_access, fixed | MAP_POPULATE, ring_fd, 0) != MAP_FAILED) &&
        mmap((char *)ring + offset + bytes, bytes, ring_access, fixed, ring_fd, (off_t)offset) !=
            MAP_FAILED)
        return true;

    int cause = errno;
    asap_unmap(mapping);
    errno = cause;
    return false;
}

#endif
