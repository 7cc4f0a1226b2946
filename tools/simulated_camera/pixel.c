/* An ideal pixel: its events are inverse to its threshold. The registers' scales are made up. */
#include <math.h>

#include "camera.h"

enum { EVK4_ON = 0x1010, EVK4_OFF = 0x1018, EVK4_FACTORY = 0x60, EVK4_DOUBLING = 80 };
enum { DAVIS_DIFF = 0x50A, DAVIS_ON = 0x50B, DAVIS_OFF = 0x50C };
enum { DVXPLORER_ON = 0x51C, DVXPLORER_OFF = 0x51E, ON_RANGE = 0x50B, OFF_RANGE = 0x512, RANGE_BIT = 2 };
enum { BURST_TIME = 50000, BURST_GAIN = 3 };

static double davis_current(uint32_t bias) { return (bias >> 4 & 0xFF) * pow(8, bias >> 12 & 7); }

/* As a multiple of the threshold that the driver starts with. */
static double threshold(const volatile shared_state *shared, bool is_on) {
    const volatile uint32_t *registers = shared->registers;
    if (shared->model == EVK4)
        return exp2(((int)(registers[is_on ? EVK4_ON : EVK4_OFF] & 0xFF) - EVK4_FACTORY) / (double)EVK4_DOUBLING);
    if (shared->model == DVXPLORER && is_on)
        return (1.0 + registers[DVXPLORER_ON] + (registers[ON_RANGE] & RANGE_BIT ? 9 : 0)) / 10;
    if (shared->model == DVXPLORER)
        return (18.0 - registers[DVXPLORER_OFF] - (registers[OFF_RANGE] & RANGE_BIT ? 9 : 0)) / 10;
    double ratio = davis_current(registers[is_on ? DAVIS_ON : DAVIS_OFF]) / davis_current(registers[DAVIS_DIFF]);
    return log(ratio) / log(is_on ? 8 * 255 / 39.0 : 1 / 39.0);
}

int64_t event_rate(camera *self) {
    const volatile shared_state *shared = self->shared;
    double gain = 0;
    for (int is_on = 0; is_on < 2; is_on++)
        gain += pow(fmin(fmax(threshold(shared, is_on), 0.25), 10), -(double)shared->response) / 2;
    if (self->gain && gain != self->gain) self->burst_end = self->time + BURST_TIME;
    self->gain = gain;
    return llround((double)shared->rate * gain * (self->time < self->burst_end ? BURST_GAIN : 1));
}
