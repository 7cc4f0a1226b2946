/* An EVK4: commands on a bulk endpoint, and events in EVT3. */
#include <stdlib.h>
#include <string.h>

#include "camera.h"

enum { WRITE = 0x40010102, READ = 0x00010102, SERIAL = 0x72, NAME = 0x10001, SENSOR = 0x10003 };
enum { TIME_BASE = 0x9008, FRAME_PERIOD = 0xB028, BOARD_TYPE = 0x72 };
enum { TIME_MODE = 0xF, FOLLOWING = 0xB, LEADING = 0xF }; /* the low bits of TIME_BASE */
enum { Y = 0x0000, X = 0x2000, VECTOR_X = 0x3000, VECTOR = 0x4000 };
enum { TIME_LOW = 0x6000, TIME_HIGH = 0x8000, TRIGGER = 0xA000 };

void prophesee_command(camera *self, const uint8_t *command, int length) {
    static const char sensor[] = "psee,ccam5_imx636";
    uint32_t words[sizeof self->reply / 4] = {0};
    memcpy(words, command, length < (int)sizeof words ? (size_t)length : sizeof words);
    switch (words[0]) {
    case WRITE:
        write_register(self, words[3], words[4]);
        if (words[3] == TIME_BASE) {
            if (words[4] & 1) restart_clock(self);
            self->shared->is_running = words[4] & 1 && (words[4] & TIME_MODE) != FOLLOWING;
        }
        self->reply_length = length;
        break;
    case READ:
        words[4] = self->shared->registers[words[3] % REGISTERS];
        self->reply_length = 20;
        break;
    case SERIAL:
        words[1] = 8;
        words[2] = (uint32_t)strtoul((const char *)self->shared->serial, NULL, 16);
        self->reply_length = 16;
        break;
    case NAME:
    case SENSOR:
        memcpy(words + 3, sensor, sizeof sensor);
        words[1] = 4 + sizeof sensor;
        self->reply_length = 8 + (int)words[1];
        break;
    default:
        words[1] = 4, words[2] = 1;
        self->reply_length = 12;
    }
    memcpy(self->reply, words, sizeof words);
}

static int control(camera *self, const uint8_t *setup, uint8_t *data, int length) {
    if (setup[1] != BOARD_TYPE) return length;
    data[0] = (uint8_t)self->shared->board_type;
    return 2;
}

static void emit(camera *self, int events, bool has_room) {
    int64_t time = self->time;
    /* The sensor repeats the high bits every 16 µs, also in a still scene. */
    if (time >> 4 != self->announced >> 4 && (has_room || time >> 12 != self->announced >> 12)) {
        put(self, TIME_HIGH | (time >> 12 & 0xFFF));
        self->announced = time;
    }
    int edge = edge_at(self);
    if (!has_room || (!events && edge < 0)) return;
    put(self, TIME_LOW | (time & 0xFFF));
    if (edge >= 0) put(self, TRIGGER | (unsigned)edge);
    if (!events) return;
    put(self, Y | line_at(time));
    unsigned x = polarity_at(time) << 11 | start_at(time);
    if (events >= 12) put(self, VECTOR_X | x);
    for (; events >= 12; events -= 12, x += 12) put(self, VECTOR | 0xFFF);
    while (events--) put(self, X | x++);
}

static int64_t longest_hold(const camera *self) { return self->shared->registers[FRAME_PERIOD]; }

/* On an external clock it counts the leader's pulses, from when both are running. */
static void follow(camera *self, const volatile shared_state *leader) {
    volatile shared_state *shared = self->shared;
    if ((shared->registers[TIME_BASE] & TIME_MODE) != FOLLOWING) return;
    bool has_pulses = leader && leader->is_running && (leader->registers[TIME_BASE] & TIME_MODE) == LEADING;
    if (has_pulses && !shared->is_running) {
        if (leader->origin > shared->origin) shared->origin = leader->origin - self->time;
    }
    shared->is_running = has_pulses;
}

const protocol prophesee = {0x81, control, emit, longest_hold, follow};
