/* The kernel's part: open, ioctl and close on a camera's node, and a thread for its clock.
 *
 * libusb polls its descriptor for "writable" to learn of finished transfers, and takes an error
 * there for an unplugging. So it gets the writing end of a pipe that one byte fills.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/ioctl.h>
#include <linux/usbdevice_fs.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "camera.h"

#define EXPORTED __attribute__((visibility("default")))

enum { MOST_OPEN = 16, MOST_TRANSFERS = 1024, BEYOND_MEMORY = 1 << 18 /* words: one frame */ };

typedef struct usbdevfs_urb transfer;

typedef struct {
    transfer *items[MOST_TRANSFERS];
    int count;
} queue;

typedef struct {
    camera camera;
    const protocol *protocol;
    int descriptor, pipe_reader, node, claim, address;
    int leader_address;
    shared_state *leader; /* mapped while the cable is in */
    bool is_writable, is_gone, is_closed;
    queue for_data, unanswered, finished;
    pthread_mutex_t lock;
    pthread_t thread;
} connection;

static connection *connections[MOST_OPEN];
static _Atomic int descriptors[MOST_OPEN]; /* of each connection, plus one */

static int64_t microseconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

void write_register(camera *self, uint32_t address, uint32_t value) {
    volatile shared_state *shared = self->shared;
    shared->registers[address % REGISTERS] = value;
    shared->writes[shared->write_count % KEPT_WRITES][0] = address;
    shared->writes[shared->write_count % KEPT_WRITES][1] = value;
    shared->write_count++;
}

void restart_clock(camera *self) {
    self->shared->origin = microseconds(CLOCK_MONOTONIC);
    self->shared->wall_origin = microseconds(CLOCK_REALTIME);
    self->time = self->next_imu = self->next_frame = self->burst_end = 0;
    self->gain = 0;
    self->announced = -1;
}

static transfer *take(queue *from, int index) {
    transfer *taken = from->items[index];
    memmove(from->items + index, from->items + index + 1, (--from->count - index) * sizeof taken);
    return taken;
}

static void show_finished(connection *self) {
    char byte = 0;
    if (self->is_gone || self->is_writable == (self->finished.count > 0)) return;
    self->is_writable = !self->is_writable;
    if ((self->is_writable ? read(self->pipe_reader, &byte, 1) : write(self->descriptor, &byte, 1)) < 0)
        abort();
}

static void finish(connection *self, transfer *done, int status, int length) {
    done->status = status;
    done->actual_length = length;
    self->finished.items[self->finished.count++] = done;
    show_finished(self);
}

static void send_words(connection *self, bool even_a_part) {
    camera *source = &self->camera;
    while (self->for_data.count && source->first < source->end) {
        size_t count = (size_t)self->for_data.items[0]->buffer_length / 2;
        if (source->end - source->first < count) {
            if (!even_a_part) break;
            count = source->end - source->first;
        }
        transfer *next = take(&self->for_data, 0);
        memcpy(next->buffer, source->words + source->first, count * 2);
        source->first += count;
        finish(self, next, 0, (int)count * 2);
    }
    if (source->first >= source->end - source->first) {
        memmove(source->words, source->words + source->first, (source->end - source->first) * 2);
        source->end -= source->first, source->first = 0;
    }
}

/* Returns how many microseconds it can sleep. */
static int64_t catch_up(connection *self) {
    camera *source = &self->camera;
    volatile shared_state *shared = source->shared;
    if (shared->resets_done != shared->resets_asked) {
        restart_clock(source);
        shared->resets_done = shared->resets_asked;
    }
    int64_t now = microseconds(CLOCK_MONOTONIC) - shared->origin;
    now += now * shared->drift / 1000000;
    if (shared->is_stalled) source->time = now;
    int64_t hold = self->protocol->longest_hold(source), rate = event_rate(source), counts[2] = {0};
    int64_t owed = source->time % 1000000 * rate % 1000000;
    size_t memory = (size_t)shared->memory, made_since = source->end;
    hold = hold < 125 ? 125 : hold;
    int64_t next_flush = (source->time / hold + 1) * hold;
    while (source->time < now) {
        source->time++;
        int events = (int)((owed += rate) / 1000000);
        owed %= 1000000;
        bool has_room = source->end - source->first < memory;
        self->protocol->emit(source, events, has_room);
        counts[has_room] += events;
        bool is_flush = source->time == next_flush;
        if (is_flush || source->time == now || source->end - made_since > 4096) {
            send_words(self, is_flush);
            made_since = source->end;
            next_flush += is_flush ? hold : 0;
        }
    }
    shared->lost += counts[false], shared->sent += counts[true];
    int64_t until_full = 4096 * INT64_C(1000000) / (rate + 1), until_flush = next_flush - now;
    return until_full < until_flush ? until_full + 50 : until_flush;
}

static void connect_cable(connection *self, int address) {
    char path[32];
    if (address == self->leader_address) return;
    if (self->leader) munmap(self->leader, sizeof(shared_state));
    self->leader = NULL, self->leader_address = address, self->camera.leaders_origin = -1;
    sprintf(path, "/dev/bus/usb/002/%03d", address);
    int node = (int)syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (node < 0) return;
    self->leader = mmap(NULL, sizeof(shared_state), PROT_READ, MAP_SHARED, node, 0);
    if (self->leader == MAP_FAILED) abort();
    syscall(SYS_close, node);
}

static void heed_cable(connection *self) {
    connect_cable(self, (int)self->camera.shared->leader);
    bool is_driven = self->leader && self->leader->is_plugged;
    self->protocol->follow(&self->camera, is_driven ? self->leader : NULL);
}

static void *run(void *argument) {
    connection *self = argument;
    pthread_setname_np(pthread_self(), "simulated-usb");
    for (;;) {
        int64_t pause = 1000;
        pthread_mutex_lock(&self->lock);
        if (!self->camera.shared->is_plugged && !self->is_gone) {
            while (self->for_data.count) finish(self, take(&self->for_data, 0), -ESHUTDOWN, 0);
            while (self->unanswered.count) finish(self, take(&self->unanswered, 0), -ESHUTDOWN, 0);
            self->is_gone = true;
            syscall(SYS_close, self->pipe_reader);
        }
        bool is_over = self->is_gone || self->is_closed;
        if (!is_over && self->claim >= 0) heed_cable(self);
        if (!is_over && self->claim >= 0 && self->camera.shared->is_running) pause = catch_up(self);
        pthread_mutex_unlock(&self->lock);
        if (is_over) return NULL;
        usleep((useconds_t)pause);
    }
}

static int describe(connection *self, int index, uint8_t *data, int length) {
    volatile shared_state *shared = self->camera.shared;
    const char *maker = shared->model == EVK4 ? "Prophesee" : "iniVation";
    const char *text = index == 1 ? maker : (const char *)(index == 2 ? shared->product : shared->serial);
    uint8_t whole[256] = {4, 3, 0x09, 0x04}; /* string 0 lists the languages */
    if (index) {
        whole[0] = (uint8_t)(2 + 2 * strlen(text));
        for (int at = 0; text[at]; at++) whole[2 + 2 * at] = (uint8_t)text[at], whole[3 + 2 * at] = 0;
    }
    length = whole[0] < length ? whole[0] : length;
    memcpy(data, whole, (size_t)length);
    return length;
}

static int answer(connection *self, transfer *request) {
    camera *device = &self->camera;
    uint8_t *setup = request->buffer, *data = setup + 8;
    int length = request->buffer_length;
    if (request->type == USBDEVFS_URB_TYPE_CONTROL) {
        if (setup[0] == 0x80 && setup[1] == 6) return describe(self, setup[2], data, length - 8);
        if (setup[0] & 0x80) memset(data, 0, (size_t)length - 8);
        return self->protocol->control(device, setup, data, length - 8);
    }
    if (request->endpoint & 0x80) {
        length = device->reply_length < length ? device->reply_length : length;
        memcpy(request->buffer, device->reply, (size_t)length);
    } else {
        prophesee_command(device, request->buffer, length);
    }
    return length;
}

static void submit(connection *self, transfer *request) {
    bool is_for_data = request->endpoint == self->protocol->data_endpoint;
    if (is_for_data || request->type == USBDEVFS_URB_TYPE_INTERRUPT || request->endpoint == 0x81) {
        queue *waiting = is_for_data ? &self->for_data : &self->unanswered;
        waiting->items[waiting->count++] = request;
        if (is_for_data) send_words(self, false);
        return;
    }
    self->camera.shared->requests++;
    if (self->camera.shared->is_deaf) self->unanswered.items[self->unanswered.count++] = request;
    else finish(self, request, 0, answer(self, request));
}

static bool discard(connection *self, queue *from, const transfer *unwanted) {
    for (int index = 0; index < from->count; index++)
        if (from->items[index] == unwanted) {
            finish(self, take(from, index), -ENOENT, 0);
            return true;
        }
    return false;
}

static void remove_driver_link(const connection *self, char *link) {
    sprintf(link, "/sys/bus/usb/devices/2-%d/2-%d:1.0/driver", self->address, self->address);
    unlink(link);
}

/* sysfs shows usbfs as the driver. The link goes through /proc, so that it dies with its process. */
static int claim(connection *self) {
    char link[96], target[64];
    if (self->claim >= 0) return 0;
    if (flock(self->node, LOCK_EX | LOCK_NB)) return EBUSY;
    self->claim = (int)syscall(SYS_openat, AT_FDCWD, "/sys/bus/usb/drivers/usbfs", O_CLOEXEC);
    self->camera.shared->is_running = false;
    sprintf(target, "/proc/%d/fd/%d", getpid(), self->claim);
    remove_driver_link(self, link);
    return symlink(target, link) ? errno : 0;
}

/* Returns an errno, or 0. */
static int serve(connection *self, unsigned request, void *argument) {
    if (request == USBDEVFS_REAPURBNDELAY && self->finished.count) {
        *(transfer **)argument = take(&self->finished, 0);
        show_finished(self);
        return 0;
    }
    if (self->is_gone) return ENODEV;
    switch (request) {
    case USBDEVFS_REAPURBNDELAY: return EAGAIN;
    case USBDEVFS_GETDRIVER: return ENODATA;
    case USBDEVFS_CLAIMINTERFACE: return claim(self);
    case USBDEVFS_GET_CAPABILITIES: *(uint32_t *)argument = 0x1F; return 0;
    case USBDEVFS_SUBMITURB: submit(self, argument); return 0;
    case USBDEVFS_DISCARDURB:
        if (discard(self, &self->for_data, argument)) return 0;
        return discard(self, &self->unanswered, argument) ? 0 : EINVAL;
    default: return 0;
    }
}

static int connect_to(int node, int address) {
    static pthread_mutex_t choosing = PTHREAD_MUTEX_INITIALIZER;
    int ends[2];
    shared_state *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED, node, 0);
    if (shared == MAP_FAILED || pipe2(ends, O_CLOEXEC | O_NONBLOCK)) abort();
    fcntl(ends[1], F_SETPIPE_SZ, 1);
    connection *self = malloc(sizeof *self);
    *self = (connection){
        .camera = {shared, .words = malloc(4 * ((size_t)shared->memory + BEYOND_MEMORY))},
        .protocol = shared->model == EVK4 ? &prophesee : &inivation,
        .descriptor = ends[1], .pipe_reader = ends[0], .node = node, .claim = -1,
        .address = address, .is_writable = true, .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    show_finished(self);
    pthread_create(&self->thread, NULL, run, self);
    pthread_mutex_lock(&choosing);
    int slot = 0;
    while (descriptors[slot])
        if (++slot == MOST_OPEN) abort();
    connections[slot] = self;
    descriptors[slot] = self->descriptor + 1;
    pthread_mutex_unlock(&choosing);
    return self->descriptor;
}

static int slot_of(int descriptor) {
    for (int slot = 0; slot < MOST_OPEN && descriptor >= 0; slot++)
        if (descriptors[slot] == descriptor + 1) return slot;
    return -1;
}

/* A camera's node is the file of its shared state. */
EXPORTED int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int), address;
    va_end(rest);
    if (sscanf(path, "/dev/bus/usb/002/%d", &address) != 1)
        return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
    int node = (int)syscall(SYS_openat, AT_FDCWD, path, O_RDWR | O_CLOEXEC);
    return node < 0 ? node : connect_to(node, address);
}

EXPORTED int open64(const char *, int, ...) __attribute__((alias("open")));
EXPORTED int __open_2(const char *path, int flags) { return open(path, flags, 0); }

EXPORTED int ioctl(int descriptor, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int slot = slot_of(descriptor);
    if (slot < 0) return (int)syscall(SYS_ioctl, descriptor, request, argument);
    pthread_mutex_lock(&connections[slot]->lock);
    int error = serve(connections[slot], (unsigned)request, argument);
    pthread_mutex_unlock(&connections[slot]->lock);
    if (error) errno = error;
    return error ? -1 : 0;
}

EXPORTED int close(int descriptor) {
    int slot = slot_of(descriptor);
    if (slot >= 0) {
        connection *self = connections[slot];
        descriptors[slot] = 0;
        pthread_mutex_lock(&self->lock);
        self->is_closed = true;
        pthread_mutex_unlock(&self->lock);
        pthread_join(self->thread, NULL);
        connect_cable(self, 0);
        char link[96];
        if (self->claim >= 0) remove_driver_link(self, link); /* the descriptor's number is reused */
        munmap((void *)self->camera.shared, sizeof(shared_state));
        syscall(SYS_close, self->node);
        if (self->claim >= 0) syscall(SYS_close, self->claim);
        if (!self->is_gone) syscall(SYS_close, self->pipe_reader);
        free(self->camera.words);
        free(self);
    }
    return (int)syscall(SYS_close, descriptor);
}
