/* Reads the one shape of FlatBuffer that AEDAT4 has by the thousand: a size, and a root table whose
 * first field is a list. The bytes may be anything: every position is checked before it is read. */
#ifndef ASAPD_FLATBUFFERS_H
#define ASAPD_FLATBUFFERS_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    const uint8_t *bytes;
    int64_t size;
    bool damaged;
} flatbuffer;

/* A little-endian number of up to 8 bytes. Outside the buffer it is 0, and damage. */
static inline uint64_t number_at(flatbuffer *buffer, int64_t position, size_t width) {
    uint64_t number = 0;
    if (position < 0 || position > buffer->size - (int64_t)width) buffer->damaged = true;
    else memcpy(&number, buffer->bytes + position, width);
    return number;
}

static inline int64_t follow(flatbuffer *buffer, int64_t reference) {
    return reference + (int64_t)number_at(buffer, reference, 4);
}

/* Where a table's field is, or 0 if it is left out. */
static inline int64_t field_of(flatbuffer *buffer, int64_t table, int64_t field) {
    int64_t layout = table - (int32_t)number_at(buffer, table, 4);
    int64_t layout_size = (int64_t)number_at(buffer, layout, 2), entry = 4 + 2 * field;
    if (layout_size < 4) buffer->damaged = true;
    int64_t offset = entry + 2 <= layout_size ? (int64_t)number_at(buffer, layout + entry, 2) : 0;
    return offset ? table + offset : 0;
}

/* Returns the number of items, which are all inside the buffer from `*start` on. */
static inline int64_t root_list(flatbuffer *buffer, const char identifier[4], int64_t item_size,
                                int64_t *start) {
    *start = 0;
    if (buffer->size < 12 || (int64_t)number_at(buffer, 0, 4) > buffer->size - 4 ||
        memcmp(buffer->bytes + 8, identifier, 4))
        return buffer->damaged = true, 0;
    int64_t field = field_of(buffer, follow(buffer, 4), 0);
    if (!field) return 0;
    int64_t list = follow(buffer, field), count = (int64_t)number_at(buffer, list, 4);
    if (buffer->damaged || count * item_size > buffer->size - list - 4)
        return buffer->damaged = true, 0;
    *start = list + 4;
    return count;
}

#define EVENT_SIZE 16

/* There is no checksum, so an event of zeros after real ones is the only sign of a lost sector. */
static inline int64_t event_list(flatbuffer *buffer, int64_t *start) {
    int64_t count = root_list(buffer, "EVTS", EVENT_SIZE, start);
    uint64_t halves[2], previous_time = 0;
    for (int64_t i = 0; i < count; i++, previous_time = halves[0]) {
        memcpy(halves, buffer->bytes + *start + i * EVENT_SIZE, EVENT_SIZE);
        if (!(halves[0] | halves[1]) && (int64_t)previous_time > 0) buffer->damaged = true;
    }
    return count;
}

/* Copies the first fields of each table of a list into packed rows. Each width is 1 to 8. */
static inline void copy_rows(flatbuffer *buffer, int64_t start, int64_t count, const uint8_t *widths,
                             int64_t fields, uint8_t *out) {
    for (int64_t row = 0; row < count && !buffer->damaged; row++) {
        int64_t table = follow(buffer, start + 4 * row);
        for (int64_t field = 0; field < fields; out += widths[field++]) {
            int64_t position = field_of(buffer, table, field);
            uint64_t value = position ? number_at(buffer, position, widths[field]) : 0;
            memcpy(out, &value, widths[field]);
        }
    }
}

#endif
