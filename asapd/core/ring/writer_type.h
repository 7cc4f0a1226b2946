/* The Writer type, which owns a ring's memory. */
#ifndef ASAPD_WRITER_TYPE_H
#define ASAPD_WRITER_TYPE_H

#include "binding.h"

#include <sys/socket.h>

#include <asap/mapping.h>

#include "writer.h"

typedef struct {
    PyObject_HEAD
    ring_writer writer;
    asap_mapping mapping;
    int doorbell, ring_fd;
    size_t ring_bytes;
    uint64_t reports_read;
} Writer;

/* A failure needs no care: a full socket is readable, and a closed one is seen elsewhere. */
static inline void ring_doorbell(const Writer *self) {
    send(self->doorbell, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

#endif
