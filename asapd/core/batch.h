/* The one form in which every source gives its data. sources/source.py has it for Python. */
#ifndef ASAPD_BATCH_H
#define ASAPD_BATCH_H

#include <asap/conveyor.h>

#include "ring/writer.h"

#define MAX_BATCH_EVENTS (1 << 18)

enum { EVENTS, IMU, FRAMES, TRIGGERS, STREAMS };

typedef asap_cells cells;

typedef struct {
    cells streams[STREAMS];
    source_clock clock;
    uint64_t lost; /* events, just before it */
    bool after_gap;
    bool behind; /* the source has more already */
} batch;

/* The cells of the first record. */
static inline size_t record_size(int stream, cells records) {
    size_t size = stream == IMU ? 4 : 1;
    if (stream == FRAMES && records.count > 1) {
        uint32_t shape[4]; /* height, width, channels or 0, bytes a value */
        memcpy(shape, records.first + 1, sizeof shape);
        size_t bytes = (size_t)shape[0] * shape[1] * (shape[2] ? shape[2] : 1) * shape[3];
        size = 3 + (bytes + sizeof(asap_event) - 1) / sizeof(asap_event); /* its position comes last */
    }
    return fewest(size, records.count);
}

static inline cells after(cells all, size_t count) { return (cells){all.first + count, all.count - count}; }

#endif
