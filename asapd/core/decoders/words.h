/* Decodes the words that sensors send: Prophesee's EVT2, EVT2.1 and EVT3, and libcaer_cmp.
 * Words set registers and name pixels, so a decoder is those registers, and may stop after any word.
 * The bytes may be anything. tests/core/plain_words.py says the same in Python. */
#ifndef ASAPD_WORDS_H
#define ASAPD_WORDS_H

#include "kernels.h"

#define INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(!!(condition), 0)

typedef uint32_t any_uint32 __attribute__((may_alias, aligned(1)));
typedef uint64_t any_uint64 __attribute__((may_alias));

typedef enum { EVT2, EVT21, EVT21_LEGACY, EVT3, LIBCAER_CMP, ENCODINGS } word_encoding;

typedef enum {
    STOP_END,   /* less than a word is left */
    STOP_WAIT,  /* at a TIME_HIGH that jumps, until the next one shows whether it is true */
    STOP_FULL,  /* of events or of triggers */
    STOP_LEAP,  /* the clock has just leapt, so words were lost before it */
    STOP_FAULT, /* no sensor sends the next word */
} stop_reason;

enum { NO_HIGH = 1, NO_LOW = 2, NO_ROW = 4, NO_BASE = 8 }; /* registers that are yet to be set */

#define MOST_IN_A_WORD 32
#define PROBATION 64        /* words in a row that must be possible before any is believed again */
#define LOW_STEP_BACK 512   /* microseconds; a real sensor's TIME_LOW steps back by about 10 */
#define ZERO_RUN 32         /* bytes */
#define BEATS_TO_TRUST 64   /* a sensor sends TIME_HIGH every 16 µs; other writers when they like */
#define JITTER 4096         /* microseconds by which those other writers may be out of order */
#define LOOKAHEAD 65536     /* bytes in which the next TIME_HIGH is expected */
#define FAR_OUTSIDE 0x4000u /* of any sensor, and well inside int16 */

typedef struct {
    int64_t t;
    int8_t kind, channel, padding[6];
} trigger_record;

typedef struct {
    bool is_set;
    uint64_t count; /* unwrapped; unsigned, so that no input can overflow it */
} time_high;

typedef struct {
    word_encoding encoding;
    bool wary; /* looks for faults, such as a pixel outside the sensor */
    uint32_t width, height;
    uint64_t origin; /* is added to every time */

    uint32_t unset, probation;
    time_high high, before_jump;
    bool jump_unconfirmed, after_stray, lost_to_stray;
    uint32_t low, row, base, base_polarity;
    uint32_t repeats, beats; /* TIME_HIGH words: with this value, and in step before it */
    uint32_t rows_outside;
} word_decoder;

/* Each pointer moves on as far as the decoder came. */
typedef struct {
    const uint8_t *bytes, *bytes_end;
    asap_event *events, *events_end;
    trigger_record *triggers, *triggers_end;
    /* If no TIME_HIGH follows a jump in these bytes, it is believed up to `elapsed` microseconds,
     * and `slack` more if the clock lacks a sensor's beat. */
    uint64_t elapsed, slack;
} word_buffers;

INLINE size_t word_size(word_encoding encoding) {
    return encoding == EVT2 ? 4 : encoding == EVT21 || encoding == EVT21_LEGACY ? 8 : 2;
}

/* A width of 0 makes a decoder that takes every word as it comes. */
static inline word_decoder new_word_decoder(word_encoding encoding, uint32_t width, uint32_t height) {
    return (word_decoder){
        .encoding = encoding,
        .wary = width > 0,
        .width = width ? width : UINT32_MAX,
        .height = width ? height : UINT32_MAX,
        .unset = NO_ROW | NO_BASE | (encoding == LIBCAER_CMP ? 0 : NO_HIGH),
    };
}

/* After a hole. Only the count of the clock's wraps is kept. */
static inline void forget_registers(word_decoder *d, bool on_probation) {
    d->unset = NO_ROW | NO_BASE | (d->encoding == LIBCAER_CMP ? 0 : NO_HIGH);
    d->unset |= d->encoding == EVT3 ? NO_LOW : 0;
    d->low = d->repeats = d->beats = 0;
    d->after_stray = d->lost_to_stray = false;
    d->probation = on_probation ? PROBATION : 0;
}

INLINE uint32_t load16(const uint8_t *bytes) { return bytes[0] | (uint32_t)bytes[1] << 8; }
INLINE uint32_t load32(const uint8_t *bytes) { return load16(bytes) | load16(bytes + 2) << 16; }

/* Two stores, which clear the padding too. Like the ring, this is for little-endian hosts. */
INLINE void put_event(asap_event *event, uint64_t t, uint32_t x, uint32_t y, uint32_t polarity) {
    ((any_uint64 *)event)[0] = t;
    ((any_uint64 *)event)[1] = x | y << 16 | (uint64_t)polarity << 32;
}

INLINE void put_trigger(word_buffers *b, uint64_t t, uint32_t rises, uint32_t channel) {
    *b->triggers++ = (trigger_record){(int64_t)t, rises ? 1 : 2, (int8_t)channel, {0}};
}

/* Whether some pixel of a run that starts at `x` is outside the sensor. */
INLINE bool overruns(const word_decoder *d, uint32_t x, uint32_t mask) {
    return d->wary && mask && x + 31 - (uint32_t)__builtin_clz(mask) >= d->width;
}

INLINE bool starts_zeros(const word_decoder *d, const uint8_t *at, const uint8_t *end) {
    return d->wary && end - at >= ZERO_RUN && !memcmp(at, (uint8_t[ZERO_RUN]){0}, ZERO_RUN);
}

INLINE int low_bits(word_encoding encoding) { return word_size(encoding) == 2 ? 12 : 6; }
INLINE uint32_t high_period(word_encoding encoding) { return 1u << (encoding == EVT3 ? 12 : 28); }

INLINE uint64_t time_at(const word_decoder *d, word_encoding encoding, uint32_t low) {
    return d->origin + (d->high.count << low_bits(encoding)) + low;
}

/* How far TIME_HIGH counts to get from one value to another. */
INLINE uint32_t steps_to(word_encoding encoding, uint64_t from, uint64_t to) {
    return (uint32_t)(to - from) & (high_period(encoding) - 1);
}

/* Whether `next` goes on from `before`, so that `value` between them was damaged. EVT3 wraps in
 * 16.78 s, so two long pauses look the same unless `next` must come within a second. */
INLINE bool is_stray(word_encoding encoding, time_high before, uint32_t value, uint32_t next,
                     uint32_t jitter) {
    uint32_t half = high_period(encoding) / 2;
    if (!before.is_set) return next + jitter < value && value - next <= half;
    uint32_t steps = steps_to(encoding, before.count, next);
    return steps <= (encoding == EVT3 ? 256 : half) &&
           steps + jitter < steps_to(encoding, before.count, value);
}

typedef struct {
    bool is_found, follows_events;
    uint32_t value;
} next_high;

static inline next_high find_next_high(word_encoding encoding, const uint8_t *at, size_t bytes) {
    next_high next = {0};
    size_t size = word_size(encoding);
    for (size_t i = size; i + size <= bytes && i < LOOKAHEAD && !next.is_found; i += size) {
        uint32_t word = encoding == EVT3 ? load16(at + i) : load32(at + i + 4 * (encoding == EVT21));
        uint32_t type = word / high_period(encoding);
        next.is_found = type == 0x8, next.value = word % high_period(encoding);
        next.follows_events |= (encoding == EVT3 ? 0x434 : 0x403) >> type & 1; /* pixels, triggers */
    }
    return next;
}

/* Sets TIME_HIGH, of which a sensor sends `cadence` with each value.
 * Returns whether a clock that was known to send every value has left some out. */
INLINE bool set_high(word_decoder *d, word_encoding encoding, uint32_t value, uint32_t cadence) {
    if (!d->high.is_set) d->high = (time_high){true, value};
    uint32_t longest_step_back = encoding == EVT3 ? 16 : high_period(encoding) / 2;
    int32_t step = (int32_t)steps_to(encoding, d->high.count - longest_step_back, value) -
                   (int32_t)longest_step_back;
    if (d->unset & NO_HIGH) {
        d->unset &= ~(uint32_t)NO_HIGH;
    } else if (step == 0) { /* a repeat leaves the low bits alone */
        return d->repeats++, false;
    } else {
        d->unset &= ~(uint32_t)NO_LOW;
    }
    bool leapt = d->lost_to_stray || (step > 1 && d->beats >= BEATS_TO_TRUST);
    if (step != 1 || d->repeats != cadence) d->beats = 0;
    else if (d->beats < BEATS_TO_TRUST) d->beats += cadence;
    d->high.count += (uint64_t)(int64_t)step;
    d->low = 0;
    d->repeats = 1;
    d->after_stray = d->lost_to_stray = false;
    return leapt;
}

/* Takes the TIME_HIGH at b->bytes. One that jumps is judged by the next. After a stray one, events
 * keep the time before it if the next repeats that. If not, their time is unknown, and they go. */
INLINE stop_reason take_high(word_decoder *d, word_buffers *b, word_encoding encoding,
                             uint32_t value) {
    if (d->probation) return d->low = 0, STOP_END;
    bool has_beat = d->beats >= BEATS_TO_TRUST;
    uint32_t cadence = encoding == EVT3 ? 256 : 4, jitter = JITTER >> low_bits(encoding);
    if (RARELY(d->jump_unconfirmed)) {
        uint32_t jump = steps_to(encoding, 0, d->high.count);
        d->jump_unconfirmed = false;
        if (is_stray(encoding, d->before_jump, jump, value, jitter))
            d->high = d->before_jump, d->unset |= NO_HIGH, d->lost_to_stray = true;
    }
    uint32_t steps = steps_to(encoding, d->high.count, value);
    bool is_expected = has_beat ? steps <= (d->repeats >= cadence)
                                : steps <= jitter || steps >= high_period(encoding) - jitter;
    if (RARELY(!is_expected || !d->high.is_set)) {
        size_t left = (size_t)(b->bytes_end - b->bytes);
        next_high next = find_next_high(encoding, b->bytes, left);
        if (!next.is_found) {
            uint64_t leap = d->high.is_set ? (uint64_t)steps << low_bits(encoding) : 1;
            bool is_likely = has_beat ? steps == 1 || leap <= b->elapsed
                                      : leap <= b->elapsed + b->slack;
            if (!is_likely && left < LOOKAHEAD) return STOP_WAIT;
            d->before_jump = d->high, d->jump_unconfirmed = true;
        } else if (is_stray(encoding, d->high, value, next.value, has_beat ? 0 : jitter)) {
            if (d->unset & NO_HIGH || steps_to(encoding, d->high.count, next.value)) {
                d->after_stray |= !(d->unset & NO_HIGH), d->lost_to_stray |= next.follows_events;
                d->unset |= NO_HIGH, d->low = 0;
            }
            return d->repeats++, STOP_END;
        }
    }
    if (!set_high(d, encoding, value, cadence)) return STOP_END;
    return b->bytes += word_size(encoding), STOP_LEAP;
}

/* In a busy scene EVT2 has long runs of pixels alone. This decodes them a block at a time, up to the
 * first block that has any other word, or one that may be a fault. Returns the words that it took. */
#define PIXEL_BLOCK 8
VECTORISED size_t put_pixel_blocks(const uint8_t *restrict bytes, size_t count, uint64_t start,
                                   uint32_t width, uint32_t height, asap_event *restrict events) {
    size_t done = 0;
    for (; done + PIXEL_BLOCK <= count; done += PIXEL_BLOCK) {
        const any_uint32 *words = (const any_uint32 *)bytes + done;
        uint32_t others = 0;
        any_uint64 *halves = (any_uint64 *)(events + done);
#pragma GCC unroll 1 /* or it is unrolled before it can be vectorised */
        for (size_t i = 0; i < PIXEL_BLOCK; i++) {
            uint32_t word = words[i], x = word >> 11 & 0x7FF, y = word & 0x7FF;
            others |= word >> 29 | (x >= width) | (y >= height) | (word == 0);
            halves[2 * i] = start + (word >> 22 & 0x3F);
            halves[2 * i + 1] = (x | y << 16) | (uint64_t)(word >> 28) << 32;
        }
        if (others) break;
    }
    return done;
}

/* Each of these runs up to `end`, and there is room for whatever those words may hold. */

INLINE stop_reason run_evt2(word_decoder *d, word_buffers *b, const uint8_t *end,
                            word_encoding encoding) {
    for (; b->bytes < end; b->bytes += word_size(encoding)) {
        uint32_t word = load32(b->bytes + (encoding == EVT21 ? 4 : 0)), type = word >> 28;
        uint64_t t = time_at(d, encoding, word >> 22 & 0x3F);
        if (!RARELY(type > 1)) { /* CD_OFF, CD_ON */
            uint32_t x = word >> 11 & 0x7FF, y = word & 0x7FF;
            if (RARELY(x >= d->width || y >= d->height)) return STOP_FAULT;
            if (RARELY(!word) && starts_zeros(d, b->bytes, b->bytes_end)) return STOP_FAULT;
            uint32_t mask = encoding == EVT2 ? 1 : load32(b->bytes + (encoding == EVT21 ? 0 : 4));
            if (RARELY(overruns(d, x, mask))) return STOP_FAULT;
            if (RARELY(d->unset & NO_HIGH)) continue;
            for (; mask; mask &= mask - 1)
                put_event(b->events++, t, x + (uint32_t)__builtin_ctz(mask), y, type);
        } else if (type == 0x8) { /* TIME_HIGH */
            stop_reason stop = take_high(d, b, encoding, word & 0xFFFFFFF);
            if (RARELY(stop)) return stop;
            if (encoding != EVT2 || d->unset & NO_HIGH) continue;
            size_t pixels = put_pixel_blocks(b->bytes + 4, (size_t)(end - b->bytes) / 4 - 1,
                                             time_at(d, EVT2, 0), d->width, d->height, b->events);
            b->bytes += 4 * pixels, b->events += pixels;
        } else if (type == 0xA) { /* EXT_TRIGGER */
            if (b->triggers == b->triggers_end) return STOP_FULL;
            if (!(d->unset & NO_HIGH)) put_trigger(b, t, word & 1, word >> 8 & 0x1F);
        } else if (type < 0xD && d->wary) { /* IMU_EVT, OTHERS and CONTINUED are passed over */
            return STOP_FAULT;
        }
    }
    return STOP_END;
}

INLINE uint32_t take_vector(word_decoder *d, uint32_t length) {
    uint32_t first = d->base;
    if (first < FAR_OUTSIDE) d->base += length;
    return first;
}

INLINE bool is_address(uint32_t word) { return !(word & 0xD000); } /* ADDR_Y or ADDR_X */

/* Addresses are most of the words, in no order that a CPU can foresee. So there is no branch on
 * which one it is: both store an event, and only ADDR_X moves past it. Takes a whole run. */
INLINE bool put_addresses(word_decoder *d, word_buffers *b, const uint8_t *end, uint64_t t) {
    const uint32_t sides[2] = {d->height, d->width};
    for (uint32_t word; b->bytes < end && is_address(word = load16(b->bytes)); b->bytes += 2) {
        uint32_t is_x = word >> 13, place = word & 0x7FF;
        if (d->wary && RARELY(place >= sides[is_x])) return false;
        if (RARELY(!word) && starts_zeros(d, b->bytes, b->bytes_end)) return false;
        d->row ^= (d->row ^ place) & (is_x - 1);
        put_event(b->events, t, place, d->row, word >> 11 & 1);
        b->events += is_x;
    }
    return true;
}

INLINE stop_reason run_evt3(word_decoder *d, word_buffers *b, const uint8_t *end) {
    for (; b->bytes < end; b->bytes += 2) {
        uint64_t t = time_at(d, EVT3, d->low);
        if (!RARELY(d->unset & ~(uint32_t)NO_BASE)) {
            if (RARELY(!put_addresses(d, b, end, t))) return STOP_FAULT;
            if (RARELY(b->bytes == end)) break;
        }
        uint32_t word = load16(b->bytes), type = word >> 12, place = word & 0x7FF;
        if (type == 0x4 || type == 0x5) { /* VECT_12, VECT_8 */
            uint32_t length = 28 - 4 * type, mask = word & ((1u << length) - 1);
            if (RARELY(d->unset & NO_BASE)) continue;
            if (RARELY(d->base + length > d->width && overruns(d, d->base, mask))) return STOP_FAULT;
            uint32_t x = take_vector(d, length);
            if (RARELY(d->unset)) continue;
            do { /* most have two pixels or fewer, and this has no branch for those */
                for (int twice = 0; twice < 2; twice++, mask &= mask - 1) {
                    uint32_t bit = (uint32_t)__builtin_ctz(mask | 1 << 12);
                    put_event(b->events, t, x + bit, d->row, d->base_polarity);
                    b->events += mask != 0;
                }
            } while (mask);
        } else if (type == 0x3) { /* VECT_BASE_X */
            if (RARELY(place >= d->width)) return STOP_FAULT;
            d->base = place, d->base_polarity = word >> 11 & 1;
            d->unset &= ~(uint32_t)NO_BASE;
        } else if (type == 0x6) { /* TIME_LOW */
            if (RARELY((word & 0xFFF) + LOW_STEP_BACK < d->low) && d->wary) return STOP_FAULT;
            d->low = word & 0xFFF;
            if (!(d->unset & NO_HIGH)) d->unset &= ~(uint32_t)NO_LOW;
        } else if (type == 0x8) { /* TIME_HIGH */
            stop_reason stop = take_high(d, b, EVT3, word & 0xFFF);
            if (RARELY(stop)) return stop;
        } else if (type == 0xA) { /* EXT_TRIGGER */
            if (b->triggers == b->triggers_end) return STOP_FULL;
            if (!(d->unset & (NO_HIGH | NO_LOW))) put_trigger(b, t, word & 1, word >> 8 & 0xF);
        } else if (is_address(word)) { /* while the time or the row is unknown */
            if (place >= (type ? d->width : d->height) || starts_zeros(d, b->bytes, b->bytes_end))
                return STOP_FAULT;
            if (!type) d->row = place, d->unset &= ~(uint32_t)NO_ROW;
        } else if (type != 0x7 && type < 0xE && d->wary) { /* CONTINUED and OTHERS are passed over */
            return STOP_FAULT;
        }
    }
    return STOP_END;
}

/* EVT3 on its side: `row` holds a column, and the time counts from its message's own base. */
INLINE stop_reason run_libcaer(word_decoder *d, word_buffers *b, const uint8_t *end) {
    for (; b->bytes < end; b->bytes += 2) {
        uint32_t word = load16(b->bytes), type = word >> 12, place = word & 0x7FF;
        uint64_t t = time_at(d, LIBCAER_CMP, d->low);
        if (type == 0) d->high.count = word & 0xFFF;
        else if (type == 1) d->low = word & 0xFFF;
        else if (type == 2) d->row = place, d->unset &= ~(uint32_t)NO_ROW;
        else if (type == 3 && !(d->unset & NO_ROW))
            put_event(b->events++, t, d->row, place, word >> 11 & 1);
        else if (type == 4)
            d->base = place, d->base_polarity = word >> 11 & 1, d->unset &= ~(uint32_t)NO_BASE;
        else if (type == 5 && !(d->unset & NO_BASE))
            for (uint32_t y = take_vector(d, 8), mask = d->unset ? 0 : word & 0xFF; mask;
                 mask &= mask - 1)
                put_event(b->events++, t, d->row, y + (uint32_t)__builtin_ctz(mask),
                          d->base_polarity);
    }
    return STOP_END;
}

/* Works on copies, which the compiler keeps in registers: a store of an event cannot alias them. */
INLINE stop_reason run_as(word_decoder *decoder, word_buffers *buffers, const uint8_t *end,
                          word_encoding encoding, bool wary) {
    word_decoder d = *decoder;
    d.wary = wary; /* a constant, so that a decoder that is not pays for no test */
    if (!wary) d.width = d.height = UINT32_MAX;
    word_buffers b = *buffers;
    stop_reason stop = encoding == EVT3          ? run_evt3(&d, &b, end)
                       : encoding == LIBCAER_CMP ? run_libcaer(&d, &b, end)
                                                 : run_evt2(&d, &b, end, encoding);
    *decoder = d, *buffers = b;
    return stop;
}

#define RUN_AS(encoding) \
    (d->wary ? run_as(d, b, end, encoding, true) : run_as(d, b, end, encoding, false))

static inline stop_reason run_words(word_decoder *d, word_buffers *b, const uint8_t *end) {
    switch (d->encoding) {
    case EVT2: return RUN_AS(EVT2);
    case EVT21: return RUN_AS(EVT21);
    case EVT21_LEGACY: return RUN_AS(EVT21_LEGACY);
    case EVT3: return RUN_AS(EVT3);
    default: return run_as(d, b, end, LIBCAER_CMP, false);
    }
}

/* Real sensors name a row that they do not have now and then. That costs only its own events. */
INLINE bool is_row_outside(const word_decoder *d, const uint8_t *at) {
    return d->encoding == EVT3 && load16(at) >> 12 == 0 && (load16(at) & 0x7FF) >= d->height;
}

/* A fault while there is no time yet has spoilt nothing, and is dealt with here. Moving on by one
 * byte, not by a word, tries each alignment in turn until one gets through its probation. */
static inline stop_reason decode_words(word_decoder *d, word_buffers *b) {
    size_t size = word_size(d->encoding), most = size == 4 ? 1 : size == 2 ? 12 : MOST_IN_A_WORD;
    for (size_t words; (words = (size_t)(b->bytes_end - b->bytes) / size);) {
        size_t room = (size_t)(b->events_end - b->events) / most;
        if (!room) return STOP_FULL;
        if (words > room) words = room;
        if (d->probation && words > d->probation) words = d->probation;
        const uint8_t *start = b->bytes;
        stop_reason stop = run_words(d, b, start + words * size);
        if (d->probation) d->probation -= (uint32_t)((size_t)(b->bytes - start) / size);
        bool has_no_time = d->unset & NO_HIGH && !d->after_stray;
        if (stop == STOP_FAULT && has_no_time) forget_registers(d, true), b->bytes++;
        else if (stop == STOP_FAULT && is_row_outside(d, b->bytes))
            d->unset |= NO_ROW, d->rows_outside++, b->bytes += 2;
        else if (stop != STOP_END) return stop;
    }
    return STOP_END;
}

#endif
