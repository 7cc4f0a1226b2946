/* A DAVIS346 or a DVXplorer: registers behind control requests, and data in 16-bit words. */
#include "camera.h"

enum { ONE_REGISTER = 0xBF, SEVERAL_REGISTERS = 0xC2 };
/* A register's address here is its module, then its parameter. */
enum { CLOCK_RESET = 0x0002, EVENTS_RUN = 0x0103, FRAMES_RUN = 0x0204, EXPOSURE = 0x020C };
enum { FRAME_INTERVAL = 0x020D, IMU_RUN = 0x0302, TRIGGERS_RUN = 0x0400, USB_DELAY = 0x0901 };
enum { ADC_CLOCK = 30, USB_CLOCK = 80 }; /* MHz, as models.py tells the driver */
enum { FALLING_EDGE = 2, IMU_START = 5, IMU_END = 7, FRAME_START = 8, FRAME_END = 10 };
enum { RESET_COLUMN = 11, COLUMN_END = 13, EXPOSURE_START = 14, EXPOSURE_END = 15 };
enum { SAMPLE = 0x4000, BYTE = 0x5000, WRAP = 0x7000, TIME = 0x8000 };
enum { WIDTH = 346, HEIGHT = 260, READOUT_TIME = 25000 };

static uint32_t setting(const camera *self, unsigned address) {
    return self->shared->registers[address];
}

static void store(camera *self, unsigned module, unsigned parameter, const uint8_t *bytes) {
    uint32_t value = (uint32_t)bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
    unsigned address = module << 8 | parameter;
    write_register(self, address, value);
    if (address == CLOCK_RESET && value) {
        restart_clock(self);
        self->shared->is_running = true;
    }
}

static int control(camera *self, const uint8_t *setup, uint8_t *data, int length) {
    unsigned module = setup[2], parameter = setup[4] | setup[5] << 8;
    /* A DVXplorer's sensor has 16-bit addresses of its own. They are kept from 0x8000 on. */
    if (parameter > 0xFF) module = 0x80 | parameter >> 8, parameter &= 0xFF;
    if (setup[1] == SEVERAL_REGISTERS) {
        for (uint8_t *entry = data; entry + 6 <= data + length; entry += 6)
            store(self, entry[0], entry[1], entry + 2);
    } else if (setup[1] == ONE_REGISTER && length == 4 && setup[0] & 0x80) {
        uint32_t value = setting(self, module << 8 | parameter);
        for (int index = 0; index < 4; index++) data[index] = (uint8_t)(value >> (24 - 8 * index));
    } else if (setup[1] == ONE_REGISTER && length == 4) {
        store(self, module, parameter, data);
    }
    return length;
}

static void put_events(camera *self, int events) {
    unsigned line = line_at(self->time), place = start_at(self->time);
    unsigned is_on = polarity_at(self->time);
    put(self, 0x1000 | line);
    if (self->shared->model == DAVIS346) {
        while (events--) put(self, (is_on ? 0x3000 : 0x2000) | place++);
        return;
    }
    for (; events > 0; events -= 8, place += 8) { /* a column, in groups of eight pixels */
        put(self, 0x4000 | place / 8);
        put(self, 0x3000 | !is_on << 8 | (events < 8 ? (1u << events) - 1 : 0xFF));
    }
}

/* At rest: 1 g along y. */
static void put_imu_sample(camera *self) {
    bool is_davis = self->shared->model == DAVIS346;
    put(self, IMU_START);
    put(self, is_davis ? 0x53E5 : 0x53EA); /* which parts follow, and their ranges */
    for (int index = 0; index < 14; index++) put(self, BYTE | (index == 2 * is_davis ? 0x20 : 0));
    put(self, IMU_END);
    self->next_imu = self->time + (is_davis ? 1000 : 1250);
}

/* A pixel's grey level is its x, modulo 256. */
static void put_frame(camera *self) {
    const unsigned corners[] = {0, 0, WIDTH - 1, HEIGHT - 1};
    uint32_t exposure = setting(self, EXPOSURE);
    put(self, FRAME_START);
    for (int index = 0; index < 4; index++) {
        put(self, 0x5100 | corners[index] >> 8);
        put(self, 0x5200 | (corners[index] & 0xFF));
    }
    for (int part = 0; part < 3; part++) put(self, 0x6000 | (exposure >> 10 * part & 0x3FF));
    put(self, EXPOSURE_START);
    put(self, EXPOSURE_END);
    for (unsigned is_signal = 0; is_signal < 2; is_signal++)
        for (unsigned x = 0; x < WIDTH; x++) {
            put(self, RESET_COLUMN + is_signal);
            for (int y = 0; y < HEIGHT; y++) put(self, SAMPLE | (1023 - is_signal * (x % 256 * 4)));
            put(self, COLUMN_END);
        }
    put(self, FRAME_END);
    int64_t interval = setting(self, FRAME_INTERVAL) / ADC_CLOCK;
    self->next_frame = self->time + (interval > READOUT_TIME ? interval : READOUT_TIME);
    self->shared->frames++;
}

static void emit(camera *self, int events, bool has_room) {
    int64_t time = self->time;
    if (self->announced < 0) { /* the word for a reset */
        put(self, 1);
        self->announced = 0;
    }
    if (time >> 15 != self->announced >> 15) {
        put(self, WRAP | (unsigned)((time >> 15) - (self->announced >> 15)));
        self->announced = time >> 15 << 15;
    }
    if (!has_room) return;
    if (!setting(self, EVENTS_RUN)) events = 0;
    int edge = setting(self, TRIGGERS_RUN) ? edge_at(self) : -1;
    bool has_imu = time >= self->next_imu && setting(self, IMU_RUN);
    bool has_frame = self->shared->model == DAVIS346 && time >= self->next_frame &&
                     setting(self, FRAMES_RUN);
    if (!events && edge < 0 && !has_imu && !has_frame) return;
    if (time != self->announced) put(self, TIME | (time & 0x7FFF));
    self->announced = time;
    if (events) put_events(self, events);
    if (edge >= 0) put(self, FALLING_EDGE + (unsigned)edge);
    if (has_imu) put_imu_sample(self);
    if (has_frame) put_frame(self);
}

static int64_t longest_hold(const camera *self) { return setting(self, USB_DELAY) / USB_CLOCK; }

/* A reset of the leader's clock comes over the cable. */
static void follow(camera *self, const volatile shared_state *leader) {
    if (!leader) return;
    int64_t before = self->leaders_origin;
    self->leaders_origin = leader->origin;
    if (before < 0 || before == self->leaders_origin) return;
    restart_clock(self);
    self->shared->origin = self->leaders_origin;
    self->shared->is_running = true;
}

const protocol inivation = {0x82, control, emit, longest_hold, follow};
