/* Reads a client's feedback at each turn, and says when its policy must learn from it. */
#ifndef ASAPD_FEEDBACK_H
#define ASAPD_FEEDBACK_H

#include "plan.h"

#define BAND_SHIFT 44                 /* of a double's bits: 256 bands to an octave */
#define FIRST_BAND ((1023 - 24) << 8) /* 2^-24 seconds, as in policies/size_table.py */
#define LEARNING_INTERVAL 50000000    /* nanoseconds that usual feedback may wait */
#define BUCKETS 96                    /* four to an octave, from a microsecond */

typedef struct {
    uint64_t counts[BUCKETS];
    double sum, worst;
} histogram;

typedef struct {
    uint64_t reports; /* looked at */
    double last_time; /* of processing */
    bool is_unlearnt;
    int64_t learnt_at;
    histogram latency, processing_time;
} feedback_log;

typedef enum { NOT_NOW, AFTER_THE_TURN, BEFORE_THE_TURN } learning;

static inline void count_in_histogram(histogram *figures, double seconds) {
    seconds = seconds < 1e9 ? seconds : 1e9;
    /* The exponent of a fourth power counts quarter octaves, with no call into a cold library. */
    double square = seconds * seconds * 1e12, fourth = square * square;
    uint64_t bits;
    memcpy(&bits, &fourth, sizeof bits);
    figures->counts[fourth < 1 ? 0 : fewest((bits >> 52) - 1022, BUCKETS - 1)]++;
    figures->sum += seconds;
    if (seconds > figures->worst) figures->worst = seconds;
}

/* The size law has been asked before about the narrow band that this time lies in. */
static inline bool follow_size_table(lane_plan *plan, double time) {
    uint64_t bits;
    memcpy(&bits, &time, sizeof bits);
    uint64_t band = (bits >> BAND_SHIFT) - FIRST_BAND;
    if (band >= plan->size_count || !plan->sizes[band]) return false;
    plan->size = plan->sizes[band];
    plan->gamma_ceiling = plan->ceiling_at_zero + plan->ceiling_slope * time;
    return true;
}

/* A small package that took about as long as predicted has little to teach. */
static inline bool is_usual(const lane_plan *plan, const feedback *got) {
    double predicted = plan->fixed_cost + plan->event_cost * (double)got->size;
    return (double)got->size <= plan->usual_size && got->duration < plan->usual_time &&
           got->duration < 2 * predicted + plan->usual_time / 6;
}

static inline learning read_feedback(feedback_log *log, lane_plan *plan, const ring_writer *writer) {
    bool has_news = false, may_wait = !writer_pending(writer); /* events that are held wait for it */
    for (uint64_t back = fewest(writer->reports - log->reports, ASAP_SAMPLES); back > 0; back--) {
        feedback got;
        if (!writer_read_sample(writer, back, &got)) continue;
        count_in_histogram(&log->latency, seconds_of(got.latency));
        count_in_histogram(&log->processing_time, log->last_time = got.duration);
        may_wait &= is_usual(plan, &got);
        has_news = true;
    }
    log->reports = writer->reports;
    if (!plan->learns || (has_news && follow_size_table(plan, log->last_time))) return NOT_NOW;
    log->is_unlearnt |= has_news;
    if (log->is_unlearnt && !may_wait) return BEFORE_THE_TURN;
    return log->is_unlearnt && writer->now - log->learnt_at >= LEARNING_INTERVAL ? AFTER_THE_TURN : NOT_NOW;
}

#endif
