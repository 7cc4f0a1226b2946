/* A camera behind usbfs, for LD_PRELOAD. The vendors' libraries and their libusb run above it. */
#ifndef SIMULATED_CAMERA_H
#define SIMULATED_CAMERA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { EVK4, DAVIS346, DVXPLORER };
enum { REGISTERS = 1 << 16, KEPT_WRITES = 1 << 12 };

/* A file that the Python handle maps too. camera.py has the same fields. */
typedef struct {
    /* Python writes these. */
    int64_t model, is_plugged, is_stalled, is_deaf, resets_asked;
    int64_t rate;           /* events a second, at the usual thresholds */
    int64_t response;       /* to higher ones: 1 for fewer events, 0 for as many, and -1 for more */
    int64_t trigger_period; /* microseconds between edges, or 0 */
    int64_t drift;          /* parts in a million by which its clock runs fast */
    int64_t memory;         /* words that can wait in it */
    int64_t leader;         /* the address of the camera at the other end of its sync input, or 0 */
    int64_t board_type;     /* what a Prophesee board answers when it is asked for that */
    char serial[32], product[64];
    /* The camera writes these. */
    int64_t origin, wall_origin; /* the host's clocks when its own read 0, in microseconds */
    int64_t resets_done, is_running, sent, lost, frames, requests, write_count;
    uint32_t registers[REGISTERS];
    uint32_t writes[KEPT_WRITES][2];
} shared_state;

/* A camera while some process has it open. */
typedef struct {
    volatile shared_state *shared;
    int64_t time;                /* its clock, as far as words have been made */
    int64_t announced, next_imu; /* the last time that it sent, and the next IMU sample's */
    int64_t next_frame;
    int64_t burst_end; /* of the noise that follows a change of the thresholds */
    double gain;       /* of the rate by the thresholds, as last seen */
    int64_t leaders_origin; /* as last seen on the cable, or -1 */
    uint16_t *words; /* those from `first` to `end` wait for USB */
    size_t first, end;
    uint8_t reply[64];
    int reply_length;
} camera;

typedef struct {
    uint8_t data_endpoint;
    /* Answers a vendor's control request, and returns the length of its data. */
    int (*control)(camera *, const uint8_t *setup, uint8_t *data, int length);
    /* Makes the words of the microsecond `time`. Without room, only those that keep time. */
    void (*emit)(camera *, int events, bool has_room);
    /* Microseconds after which a part-filled USB transfer is sent. */
    int64_t (*longest_hold)(const camera *);
    /* Heeds the sync input. `leader` is NULL if no camera drives it. */
    void (*follow)(camera *, const volatile shared_state *leader);
} protocol;

extern const protocol prophesee, inivation;

void prophesee_command(camera *, const uint8_t *command, int length);
void write_register(camera *, uint32_t address, uint32_t value);
void restart_clock(camera *);
int64_t event_rate(camera *);

static inline void put(camera *self, unsigned word) { self->words[self->end++] = (uint16_t)word; }

/* The scene: a microsecond's events lie side by side on one line. scene.py says the same. */
static inline unsigned line_at(int64_t time) {
    uint32_t mixed = (uint32_t)time * 2654435761u;
    return (mixed ^ mixed >> 15) * 2246822519u >> 24;
}

static inline unsigned start_at(int64_t time) { return (unsigned)(time % 8) * 8; }
static inline unsigned polarity_at(int64_t time) { return (unsigned)(time / 8 % 2); }

/* 1 for a rising edge at this microsecond, 0 for a falling one, and -1 for none. */
static inline int edge_at(const camera *self) {
    int64_t period = self->shared->trigger_period;
    return period && self->time % period == 0 ? (int)(self->time / period % 2) : -1;
}

#endif
