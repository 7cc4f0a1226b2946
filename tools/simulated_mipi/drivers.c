/* The kernel's part: ioctl, mmap and stat on the nodes, with the structs of the kernel's headers.
 *
 * Each node is a named pipe. A video node's holds a byte for each filled buffer, so poll and a
 * blocking wait need no help. Whoever owns the buffers holds a lock on it, which ends with them.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/media.h>
#include <linux/v4l2-subdev.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

#include "state.h"

#define EACH(item, list, count) for (__typeof__(&(list)[0]) item = list; item < list + (count); item++)
#define NAME(field, text) snprintf((char *)(field), sizeof(field), "%s", text)

enum { EVT2 = 0x5300, EVT21ME, EVT3, EVT21, SENSORS = 2, KERNEL = 0x060100 };
static const char *const DRIVERS[] = {"rp1-cfe", "psee-dma", "qcom-camss"};

static state *states[SENSORS];
static int files[SENSORS];
static dev_t file_system;

static void *real_mmap(void *at, size_t size, int protection, int flags, int file, off_t offset) {
    return (void *)syscall(SYS_mmap, at, size, protection, flags, file, offset);
}

void use_machine(const char *folder) {
    for (int index = 0; index < SENSORS; index++) {
        if (states[index]) munmap(states[index], FIRST_BUFFER + BUFFERS * BUFFER_ROOM), close(files[index]);
        char path[4096];
        struct stat found;
        snprintf(path, sizeof path, "%s/state%d", folder, index);
        if ((files[index] = open(path, O_RDWR | O_CLOEXEC)) < 0) abort();
        fstatat(files[index], "", &found, AT_EMPTY_PATH);
        file_system = found.st_dev;
        states[index] = real_mmap(NULL, found.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, files[index], 0);
    }
}

__attribute__((constructor)) static void start(void) {
    if (getenv("SIMULATED_MIPI")) use_machine(getenv("SIMULATED_MIPI"));
}

static node *node_of(const struct stat *file, int *sensor) {
    if (!S_ISFIFO(file->st_mode) || file->st_dev != file_system) return NULL;
    for (*sensor = 0; *sensor < SENSORS; ++*sensor)
        EACH(each, states[*sensor]->is.nodes, states[*sensor]->is.node_count)
            if (each->inode == (int64_t)file->st_ino) return each;
    return NULL;
}

static node *node_at(int descriptor, int *sensor) {
    struct stat file;
    return fstatat(descriptor, "", &file, AT_EMPTY_PATH) ? NULL : node_of(&file, sensor);
}

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000 + time.tv_nsec / 1000;
}

/* The media device */

static struct media_pad_desc pad_desc(described *is, int64_t entity, int64_t index) {
    int flags = is->nodes[entity].pads[index].is_source ? MEDIA_PAD_FL_SOURCE : MEDIA_PAD_FL_SINK;
    return (struct media_pad_desc){.entity = entity + 1, .index = index, .flags = flags};
}

static int on_media(described *is, unsigned request, void *argument) {
    if (request == MEDIA_IOC_DEVICE_INFO) {
        struct media_device_info *info = argument;
        *info = (struct media_device_info){.media_version = KERNEL, .driver_version = KERNEL};
        NAME(info->driver, is->board == KRIA ? "psee-video" : DRIVERS[is->board]);
    } else if (request == MEDIA_IOC_ENUM_ENTITIES) {
        struct media_entity_desc *desc = argument;
        unsigned index = desc->id & MEDIA_ENT_ID_FLAG_NEXT ? desc->id & ~MEDIA_ENT_ID_FLAG_NEXT : desc->id - 1;
        if (index >= is->node_count - 1) return EINVAL;
        node *found = &is->nodes[index];
        const unsigned types[] = {MEDIA_ENT_F_CAM_SENSOR, MEDIA_ENT_T_V4L2_SUBDEV, MEDIA_ENT_F_IO_V4L};
        *desc = (struct media_entity_desc){.id = index + 1, .type = types[found->kind], .pads = found->pad_count};
        desc->dev.major = found->major, desc->dev.minor = found->minor;
        NAME(desc->name, found->name);
        EACH(each, is->links, is->link_count) desc->links += each->source == index;
    } else if (request == MEDIA_IOC_ENUM_LINKS) {
        struct media_links_enum *asked = argument;
        unsigned index = asked->entity - 1, count = 0;
        if (index >= is->node_count - 1) return EINVAL;
        for (int at = 0; asked->pads && at < is->nodes[index].pad_count; at++) asked->pads[at] = pad_desc(is, index, at);
        EACH(each, is->links, asked->links ? is->link_count : 0)
            if (each->source == index)
                asked->links[count++] = (struct media_link_desc){
                    pad_desc(is, index, each->source_pad), pad_desc(is, each->sink, each->sink_pad), each->flags, {0}};
    } else if (request == MEDIA_IOC_SETUP_LINK) {
        struct media_link_desc *asked = argument;
        EACH(each, is->links, is->link_count) {
            if (each->source + 1 != asked->source.entity || each->source_pad != asked->source.index ||
                each->sink + 1 != asked->sink.entity || each->sink_pad != asked->sink.index)
                continue;
            int64_t changed = each->flags ^ asked->flags;
            if (changed & ~MEDIA_LNK_FL_ENABLED || (changed && each->flags & MEDIA_LNK_FL_IMMUTABLE)) break;
            if (changed && is->is_streaming) return EBUSY;
            return each->flags = asked->flags, 0;
        }
        return EINVAL;
    } else {
        return ENOTTY;
    }
    return 0;
}

/* Controls */

static control *named(described *is, const char *name) {
    EACH(each, is->controls, is->control_count) if (!strcmp(each->name, name)) return each;
    return NULL;
}

static control *find_control(described *is, node *self, unsigned id) {
    unsigned next = V4L2_CTRL_FLAG_NEXT_CTRL | V4L2_CTRL_FLAG_NEXT_COMPOUND;
    EACH(each, is->controls, is->control_count)
        if (each->node == self - is->nodes && (id & next ? each->id > (id & ~next) : each->id == id)) return each;
    return NULL;
}

static int set_control(described *is, control *which, int64_t value) {
    int64_t held = value < which->minimum ? which->minimum : value > which->maximum ? which->maximum : value;
    if (which->type == V4L2_CTRL_TYPE_MENU && held != value) return ERANGE;
    if (held == which->value) return 0;
    if (which->type == V4L2_CTRL_TYPE_MENU && is->is_streaming) return EBUSY;
    if (which == named(is, "erc_rate") && is->is_streaming && named(is, "erc_enable")->value) is->rate_in_sensor = held;
    return which->value = held, 0;
}

static int on_controls(described *is, node *self, unsigned request, void *argument) {
    if (request == VIDIOC_QUERY_EXT_CTRL) {
        struct v4l2_query_ext_ctrl *query = argument;
        control *found = find_control(is, self, query->id);
        if (!found) return EINVAL;
        *query = (struct v4l2_query_ext_ctrl){
            .id = found->id, .type = found->type, .minimum = found->minimum, .maximum = found->maximum, .step = 1,
            .default_value = found->initial, .elems = 1, .elem_size = found->type == V4L2_CTRL_TYPE_INTEGER64 ? 8 : 4};
        NAME(query->name, found->name);
    } else if (request == VIDIOC_QUERYMENU) {
        struct v4l2_querymenu *query = argument;
        control *found = find_control(is, self, query->id);
        if (!found || found->type != V4L2_CTRL_TYPE_MENU || query->index > found->maximum) return EINVAL;
        NAME(query->name, found->menu[query->index]);
    } else if (request == VIDIOC_G_EXT_CTRLS || request == VIDIOC_S_EXT_CTRLS) {
        struct v4l2_ext_controls *asked = argument;
        EACH(each, asked->controls, asked->count) {
            control *found = find_control(is, self, each->id);
            if (!found) return EINVAL;
            bool is_wide = found->type == V4L2_CTRL_TYPE_INTEGER64;
            int error = request == VIDIOC_S_EXT_CTRLS ? set_control(is, found, is_wide ? each->value64 : each->value) : 0;
            if (error) return error;
            if (is_wide) each->value64 = found->value;
            else each->value = found->value;
        }
    } else {
        return ENOTTY;
    }
    return 0;
}

/* Sub-devices */

static void set_pad_format(described *is, node *self, pad *which, const struct v4l2_mbus_framefmt *asked) {
    if (self->kind == SENSOR) { /* Its size is its own. A Raspberry Pi's has one code too. */
        if (is->board == PI) return;
        bool is_kept = asked->code == EVT3 || (asked->code == EVT2 && !is->is_imx636);
        bool is_wide = asked->code == EVT21 || asked->code == EVT21ME;
        which->code = is_kept ? asked->code : !is->is_imx636 ? EVT21 : is_wide ? EVT21ME : EVT3;
    } else if (which->is_source) {
        bool unswaps = strstr(self->name, "tkeep") && self->pads[0].code == EVT21ME && asked->code == EVT21;
        *which = (pad){true, unswaps ? EVT21 : self->pads[0].code, self->pads[0].width, self->pads[0].height};
    } else {
        *which = (pad){false, asked->code, asked->width, asked->height};
    }
}

static int on_subdevice(described *is, node *self, unsigned request, void *argument) {
    if (request == VIDIOC_SUBDEV_QUERYCAP) {
        *(struct v4l2_subdev_capability *)argument = (struct v4l2_subdev_capability){.version = KERNEL};
    } else if (request == VIDIOC_SUBDEV_G_FMT || request == VIDIOC_SUBDEV_S_FMT) {
        struct v4l2_subdev_format *asked = argument;
        if (asked->pad >= self->pad_count || asked->which != V4L2_SUBDEV_FORMAT_ACTIVE) return EINVAL;
        pad *which = &self->pads[asked->pad];
        if (request == VIDIOC_SUBDEV_S_FMT) set_pad_format(is, self, which, &asked->format);
        asked->format = (struct v4l2_mbus_framefmt){
            .width = which->width, .height = which->height, .code = which->code, .field = V4L2_FIELD_NONE};
    } else if (request == VIDIOC_SUBDEV_G_SELECTION || request == VIDIOC_SUBDEV_S_SELECTION) {
        struct v4l2_subdev_selection *asked = argument;
        if (self->kind != SENSOR || !is->can_crop) return ENOTTY;
        if (asked->which != V4L2_SUBDEV_FORMAT_ACTIVE) return EINVAL;
        if (request == VIDIOC_SUBDEV_S_SELECTION) {
            if (asked->target != V4L2_SEL_TGT_CROP) return EINVAL;
            if (!is->is_streaming) return EREMOTEIO; /* it has no power */
            memcpy(is->crop, (int64_t[]){asked->r.left, asked->r.top, asked->r.width, asked->r.height}, sizeof is->crop);
        }
        if (asked->target == V4L2_SEL_TGT_CROP) asked->r = (struct v4l2_rect){is->crop[0], is->crop[1], is->crop[2], is->crop[3]};
        else if (asked->target == V4L2_SEL_TGT_CROP_BOUNDS) asked->r = (struct v4l2_rect){0, 0, is->width, is->height};
        else return EINVAL;
    } else {
        return on_controls(is, self, request, argument);
    }
    return 0;
}

/* The video node */

static unsigned buffer_size(described *is) { return is->board == KRIA ? 1 << 20 : is->video_width * is->video_height; }

static unsigned fourcc_of(int64_t code) {
    if (code < EVT2 || code > EVT21) return code == MEDIA_BUS_FMT_Y8_1X8 ? V4L2_PIX_FMT_GREY : 0;
    return v4l2_fourcc('P', 'S', 'E', "E132"[code - EVT2]);
}

static pad *pad_before(described *is, node *video) {
    EACH(each, is->links, is->link_count)
        if (each->sink == video - is->nodes) return &is->nodes[each->source].pads[each->source_pad];
    abort();
}

/* From the sensor, one chain of enabled links must lead here, with one format at both ends of each. */
static int check_pipeline(described *is, node *video) {
    for (int64_t at = 0;;) {
        data_link *next = NULL;
        EACH(each, is->links, is->link_count)
            if (each->source == at && each->flags & MEDIA_LNK_FL_ENABLED) {
                if (next) return EPIPE;
                next = each;
            }
        if (!next) return EINVAL;
        pad from = is->nodes[at].pads[next->source_pad], to = is->nodes[at = next->sink].pads[next->sink_pad];
        if (at == video - is->nodes)
            return fourcc_of(from.code) == is->fourcc && from.width == is->video_width && from.height == is->video_height ? 0 : EPIPE;
        if (from.code != to.code || from.width != to.width || from.height != to.height) return EPIPE;
    }
}

static void describe_buffer(state *s, unsigned index, struct v4l2_buffer *to) {
    buffer *from = &s->buffers[index];
    to->index = index, to->flags = from->flags | V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC, to->sequence = from->sequence;
    to->timestamp = (struct timeval){from->stamp / 1000000, from->stamp % 1000000};
    if (s->is.board == RB3) {
        to->m.planes[0] = (struct v4l2_plane){from->used, buffer_size(&s->is), {index * BUFFER_ROOM}, 0, {0}};
        to->length = 1;
    } else {
        to->bytesused = from->used, to->length = buffer_size(&s->is), to->m.offset = index * BUFFER_ROOM;
    }
}

static void stop(state *s, int descriptor) {
    s->is.is_streaming = false;
    int waiting = 0;
    char bytes[4096];
    if (!syscall(SYS_ioctl, descriptor, FIONREAD, &waiting) && waiting && read(descriptor, bytes, sizeof bytes) < 0) abort();
    s->queued = s->filled = s->taken = 0;
    EACH(each, s->buffers, BUFFERS) each->is_ours = false;
}

static int on_buffer(state *s, int descriptor, unsigned request, struct v4l2_buffer *asked) {
    if (s->is.board == RB3 && (!asked->m.planes || !asked->length)) return EINVAL;
    unsigned index = asked->index;
    if (request == VIDIOC_DQBUF) {
        if (!s->is.is_streaming) return EINVAL;
        if (read(descriptor, &(char){0}, 1) < 0) return errno;
        s->buffers[index = s->order[s->taken++ % BUFFERS]].is_ours = false;
    } else if (index >= s->buffer_count) {
        return EINVAL;
    } else if (request == VIDIOC_QBUF) {
        if (s->buffers[index].is_ours || asked->memory != V4L2_MEMORY_MMAP) return EINVAL;
        s->buffers[index] = (buffer){.is_ours = true};
        describe_buffer(s, index, asked);
        s->order[s->queued % BUFFERS] = index;
        s->queued++;
        return 0;
    }
    return describe_buffer(s, index, asked), 0;
}

static int on_video(state *s, node *self, int descriptor, unsigned request, void *argument) {
    described *is = &s->is;
    unsigned type = is->board == RB3 ? V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE : V4L2_BUF_TYPE_VIDEO_CAPTURE;
    if (request == VIDIOC_QUERYCAP) {
        unsigned can = V4L2_CAP_STREAMING | V4L2_CAP_EXT_PIX_FORMAT;
        can |= is->board == RB3 ? V4L2_CAP_VIDEO_CAPTURE_MPLANE : V4L2_CAP_VIDEO_CAPTURE;
        struct v4l2_capability *capability = argument;
        *capability = (struct v4l2_capability){.version = KERNEL, .capabilities = can | V4L2_CAP_DEVICE_CAPS, .device_caps = can};
        NAME(capability->driver, DRIVERS[is->board]);
    } else if (request == VIDIOC_ENUM_FMT) {
        struct v4l2_fmtdesc *asked = argument;
        if (asked->type != type || asked->index) return EINVAL;
        asked->pixelformat = fourcc_of(pad_before(is, self)->code);
    } else if (request == VIDIOC_G_FMT || request == VIDIOC_S_FMT) {
        struct v4l2_format *format = argument;
        struct v4l2_pix_format asked = format->fmt.pix;
        if (format->type != type) return EINVAL;
        if (request == VIDIOC_S_FMT && s->buffer_count) return EBUSY;
        if (is->board == KRIA) { /* it converts nothing */
            pad *before = pad_before(is, self);
            is->fourcc = fourcc_of(before->code), is->video_width = before->width, is->video_height = before->height;
        } else if (request == VIDIOC_S_FMT) {
            if ((uint64_t)asked.width * asked.height > BUFFER_ROOM) return EINVAL;
            is->fourcc = asked.pixelformat, is->video_width = asked.width, is->video_height = asked.height;
        }
        memset(&format->fmt, 0, sizeof format->fmt);
        format->fmt.pix = (struct v4l2_pix_format){
            .width = is->video_width, .height = is->video_height, .pixelformat = is->fourcc, .field = V4L2_FIELD_NONE};
        if (is->board == RB3) format->fmt.pix_mp.num_planes = 1, format->fmt.pix_mp.plane_fmt[0].sizeimage = buffer_size(is);
        else format->fmt.pix.sizeimage = buffer_size(is);
    } else if (request == VIDIOC_REQBUFS) {
        struct v4l2_requestbuffers *asked = argument;
        if (asked->type != type || asked->memory != V4L2_MEMORY_MMAP) return EINVAL;
        if (flock(descriptor, LOCK_EX | LOCK_NB) || is->is_streaming) return EBUSY;
        stop(s, descriptor);
        s->buffer_count = asked->count = asked->count < BUFFERS ? asked->count : BUFFERS;
        if (!asked->count) flock(descriptor, LOCK_UN);
    } else if (request == VIDIOC_QUERYBUF || request == VIDIOC_QBUF || request == VIDIOC_DQBUF) {
        return ((struct v4l2_buffer *)argument)->type != type ? EINVAL : on_buffer(s, descriptor, request, argument);
    } else if (request == VIDIOC_STREAMON) {
        int error = *(unsigned *)argument != type || !s->buffer_count ? EINVAL : check_pipeline(is, self);
        if (error) return error;
        s->sequence = is->rate_in_sensor = 0, s->frame_start = is->started = now();
        is->starts++, is->is_streaming = true;
    } else if (request == VIDIOC_STREAMOFF) {
        stop(s, descriptor);
    } else {
        return on_controls(is, self, request, argument);
    }
    return 0;
}

/* The kernel frees the buffers when their owner closes its node. Here the next caller sees to it. */
static void free_abandoned_buffers(state *s, int sensor) {
    char path[4096], folder[64];
    snprintf(folder, sizeof folder, "/proc/self/fd/%d", files[sensor]);
    ssize_t length = readlink(folder, path, sizeof path - 16);
    if (length < 0) abort();
    strcpy(path + length, ".video");
    int video = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (!flock(video, LOCK_EX | LOCK_NB)) stop(s, video), s->buffer_count = 0;
    close(video);
}

/* What the programs call */

int ioctl(int descriptor, unsigned long wide_request, ...) {
    va_list rest;
    va_start(rest, wide_request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int sensor;
    unsigned request = wide_request;
    node *self = node_at(descriptor, &sensor);
    if (!self) return syscall(SYS_ioctl, descriptor, wide_request, argument);
    state *s = states[sensor];
    if (s->buffer_count && request != VIDIOC_QBUF && request != VIDIOC_DQBUF) free_abandoned_buffers(s, sensor);
    errno = s->is.is_gone           ? ENODEV
            : self->kind == MEDIA ? on_media(&s->is, request, argument)
            : self->kind == VIDEO ? on_video(s, self, descriptor, request, argument)
                                  : on_subdevice(&s->is, self, request, argument);
    return errno ? -1 : 0;
}

void *mmap(void *at, size_t size, int protection, int flags, int descriptor, off_t offset) {
    int sensor;
    if (descriptor >= 0 && node_at(descriptor, &sensor)) descriptor = files[sensor], offset += FIRST_BUFFER;
    return real_mmap(at, size, protection, flags, descriptor, offset);
}
void *mmap64(void *, size_t, int, int, int, off64_t) __attribute__((alias("mmap")));

static int as_device(int failure, struct stat *file) {
    int sensor;
    node *self = failure ? NULL : node_of(file, &sensor);
    if (self) file->st_mode ^= S_IFIFO ^ S_IFCHR, file->st_rdev = makedev(self->major, self->minor);
    return failure;
}

int stat(const char *path, struct stat *file) { return as_device(fstatat(AT_FDCWD, path, file, 0), file); }
int stat64(const char *path, struct stat64 *file) { return stat(path, (struct stat *)file); }

/* What the sensor calls. It ends a frame, which began when the last one ended. */
bool end_frame(int sensor, int doorbell, const void *data, size_t size, bool has_failed, bool is_lost, int64_t time) {
    state *s = states[sensor];
    int64_t start = s->frame_start, sequence = s->sequence;
    bool is_kept = s->is.is_streaming && !is_lost && s->filled < s->queued;
    s->frame_start = time;
    s->sequence += is_kept || s->is.board != KRIA;
    if (!is_kept) return s->is.lost += s->is.is_streaming, false;
    int64_t index = s->order[s->filled++ % BUFFERS];
    size = size < buffer_size(&s->is) ? size : buffer_size(&s->is);
    memcpy((char *)s + FIRST_BUFFER + index * BUFFER_ROOM, data, size);
    s->buffers[index] = (buffer){true, s->is.board == KRIA ? size : buffer_size(&s->is),
                                 has_failed ? V4L2_BUF_FLAG_ERROR : 0, sequence, s->is.board == PI ? start : time};
    return write(doorbell, "", 1) == 1;
}
