/* Exports the steps of ring/writer.h, so that a test can take them one by one. */
#include "ring/time_windows.h"

void begin(ring_writer *w, int64_t now) { writer_begin(w, now); }
void set_clock(ring_writer *w, int64_t until, int64_t at) { writer_set_clock(w, (source_clock){until, at, 1e3}); }
void configure(ring_writer *w, int64_t delay, int64_t joins, int64_t marks, int64_t ranked) {
    writer_configure(w, delay, joins, marks, ranked, false);
}
void append(ring_writer *w, asap_event *events, size_t count, size_t keep, size_t choose) {
    writer_append(w, events, count, keep, choose);
}
void append_by_load(ring_writer *w, asap_event *events, float *loads, size_t count, double mean, double ceiling,
                    double floor) {
    writer_append_by_load(w, events, loads, count, mean, ceiling, floor);
}
void count_missing(ring_writer *w, size_t filtered, size_t lost) { writer_count_missing(w, filtered, lost); }
void thin_pending(ring_writer *w, size_t keep) { writer_thin_pending(w, keep); }
void drop(ring_writer *w, size_t count) { writer_discard(w, count), w->dropped += count; }
void cut_by_size(ring_writer *w, size_t size, size_t limit) { writer_cut_by_size(w, size, limit); }
void cut_by_time(ring_writer *w, int64_t period) { writer_cut_by_time(w, period, false, INT64_MAX); }
void flush(ring_writer *w) { writer_flush(w); }
void publish(ring_writer *w) { writer_publish(w); }
int pending_chosen(ring_writer *w) { return (int)writer_pending_chosen(w); }
int waiting_chosen(ring_writer *w) { return (int)writer_waiting_chosen(w); }
int busy_chosen(ring_writer *w) { return (int)w->busy_chosen; }
