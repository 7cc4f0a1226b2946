/* One sensor and its receiver, in a file that every process maps. state.py has the same layout. */
#include <stdint.h>

enum { BUFFERS = 32, BUFFER_ROOM = 2 << 20, FIRST_BUFFER = 1 << 16 }; /* the last two in the file */
enum { PI, KRIA, RB3 };
enum { SENSOR, BRIDGE, VIDEO, MEDIA }; /* the kinds of node */

typedef struct {
    int64_t is_source, code, width, height;
} pad;

typedef struct { /* An entity, whose id is its index plus 1. The last is the media device. */
    char name[32];
    int64_t kind, major, minor, inode, pad_count;
    pad pads[8];
} node;

typedef struct {
    int64_t source, source_pad, sink, sink_pad, flags;
} data_link;

typedef struct {
    char name[32], menu[4][32];
    int64_t node, id, type, minimum, maximum, initial, value;
} control;

typedef struct {
    int64_t is_ours, used, flags, sequence, stamp; /* in microseconds */
} buffer;

typedef struct {
    int64_t board, is_imx636, width, height, can_crop, crop[4];
    int64_t is_gone, is_streaming, starts, started, lost; /* `started` is in microseconds */
    int64_t rate_in_sensor; /* as against the control's value */
    int64_t fourcc, video_width, video_height;
    int64_t node_count, link_count, control_count;
    node nodes[8];
    data_link links[8];
    control controls[16];
} described;

typedef struct {
    described is;
    /* Buffers go round in order. These three only rise, and each has one writer while it streams. */
    _Atomic int64_t queued, filled, taken;
    int64_t order[BUFFERS], buffer_count, sequence, frame_start;
    buffer buffers[BUFFERS];
} state;
