/* Runs the code that parses outside bytes, with every buffer a heap block of its exact size.
 * Reads cases from stdin: five numbers (kind, width, height, seed, size) and `size` bytes.
 * Writes for each: two sizes, and that many bytes of events and of triggers. */
#include <stdio.h>
#include <stdlib.h>

#include "decoders/flatbuffers.h"
#include "decoders/survey.h"
#include "decoders/words.h"

enum { EVENT_PACKET = ENCODINGS, IMU_PACKET };

static void *exact_copy(const void *data, size_t size) {
    void *copy = malloc(size);
    return size ? memcpy(copy, data, size) : copy;
}

/* In pieces of random sizes, into buffers of random sizes. */
static void run_decoder(word_decoder d, const uint8_t *data, size_t size, FILE *outputs[2]) {
    event_tally tally = {.width = 1000};
    for (size_t done = 0, given = 0; size - done >= word_size(d.encoding);) {
        given += 1 + (size_t)rand() % (rand() % 2 ? 9 : 999);
        if (given > size) given = size;
        size_t room = MOST_IN_A_WORD + (size_t)rand() % 199, trigger_room = (size_t)rand() % 3;
        uint8_t *piece = exact_copy(data + done, given - done);
        asap_event *events = malloc(room * sizeof *events);
        trigger_record *triggers = malloc(trigger_room * sizeof *triggers);
        word_buffers b = {piece,    piece + (given - done), events, events + room,
                          triggers, triggers + trigger_room, 0, given == size ? 1ull << 40 : 0};
        stop_reason stop = decode_words(&d, &b);
        if (stop == STOP_FAULT) forget_registers(&d, true);
        done += (size_t)(b.bytes - piece);
        size_t count = (size_t)(b.events - events);
        tally_events(&tally, events, count);
        for (size_t i = 0; i < count; i++)
            if ((uint16_t)events[i].x >= d.width || (uint16_t)events[i].y >= d.height) abort();
        fwrite(events, sizeof *events, count, outputs[0]);
        fwrite(triggers, sizeof *triggers, (size_t)(b.triggers - triggers), outputs[1]);
        free(piece), free(events), free(triggers);
        if (stop == STOP_WAIT && given == size) break;
    }
}

static void run_packet(uint32_t kind, const uint8_t *data, size_t size, FILE *output) {
    flatbuffer buffer = {data, (int64_t)size, false};
    int64_t start;
    if (kind == EVENT_PACKET) {
        size_t count = (size_t)event_list(&buffer, &start);
        asap_event *events = exact_copy(data + start, count * EVENT_SIZE);
        tally_events(&(event_tally){.width = 1000}, events, count);
        are_ordinary(events, count, 346, 260, 0, 10000);
        if (!buffer.damaged) fwrite(events, EVENT_SIZE, count, output);
        free(events);
    } else {
        int64_t count = root_list(&buffer, "IMUS", 4, &start);
        uint8_t *rows = malloc((size_t)count * 16);
        copy_rows(&buffer, start, count, (const uint8_t[]){8, 4, 4}, 3, rows);
        if (!buffer.damaged) fwrite(rows, 16, (size_t)count, output);
        free(rows);
    }
}

int main(void) {
    struct { uint32_t kind, width, height, seed, size; } in;
    while (fread(&in, sizeof in, 1, stdin) == 1) {
        uint8_t *data = malloc(in.size);
        if (fread(data, 1, in.size, stdin) != in.size) return 1;
        char *results[2];
        size_t sizes[2];
        FILE *outputs[2] = {open_memstream(results, sizes), open_memstream(results + 1, sizes + 1)};
        srand(in.seed);
        if (in.kind >= ENCODINGS) run_packet(in.kind, data, in.size, outputs[0]);
        else run_decoder(new_word_decoder(in.kind, in.width, in.height), data, in.size, outputs);
        fclose(outputs[0]), fclose(outputs[1]);
        fwrite((uint64_t[]){sizes[0], sizes[1]}, 8, 2, stdout);
        for (int i = 0; i < 2; i++) fwrite(results[i], 1, sizes[i], stdout), free(results[i]);
        free(data);
    }
    return 0;
}
