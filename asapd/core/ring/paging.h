/* Gets and frees a ring's memory without keeping a core from the serving loop or a client.
 * In one piece each takes milliseconds, and the scheduler lets it run for as long. */
#ifndef ASAPD_PAGING_H
#define ASAPD_PAGING_H

#include <fcntl.h>
#include <signal.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

#include <asap/mapping.h>

#define PIECE ((size_t)1 << 18)

/* A sleep, because a yield would cost a whole time slice on a busy core. */
static inline void let_others_run(void) { nanosleep(&(struct timespec){.tv_nsec = 1000}, NULL); }

/* A full /dev/shm is then an error here, not a SIGBUS in flight. Returns false and sets errno. */
static inline bool allocate_in_pieces(const asap_mapping *mapping, int ring_fd, size_t bytes) {
    struct statvfs shm; /* or a ring that cannot fit would first fill it, to other programs' harm */
    if (fstatvfs(ring_fd, &shm) == 0 && shm.f_blocks && shm.f_bavail < bytes / shm.f_frsize)
        return errno = ENOSPC, false;
    for (size_t at = 0; at < bytes; at += PIECE, let_others_run()) {
        size_t size = bytes - at < PIECE ? bytes - at : PIECE;
        do errno = posix_fallocate(ring_fd, (off_t)at, (off_t)size);
        while (errno == EINTR);
        if (errno || mmap((char *)mapping->ring + at, size, PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_FIXED | MAP_POPULATE, ring_fd, (off_t)at) == MAP_FAILED)
            return false;
    }
    return true;
}

/* Only a file that nobody else has open or mapped can be leased. */
static inline bool is_last_user(int ring_fd) {
    fcntl(ring_fd, F_SETSIG, SIGURG); /* ignored, where a broken lease's SIGIO would kill */
    for (int tries = 0; tries < 10; tries++, nanosleep(&(struct timespec){.tv_nsec = 500000}, NULL))
        if (fcntl(ring_fd, F_SETLEASE, F_WRLCK) == 0) return fcntl(ring_fd, F_SETLEASE, F_UNLCK) == 0;
    return false;
}

/* If the client still has a view of the memory, it stays whole, and the client frees it. */
static inline void free_in_pieces(asap_mapping *mapping, int ring_fd, size_t bytes) {
    for (; mapping->ring && mapping->length > 8 * PIECE; let_others_run())
        munmap((char *)mapping->ring + (mapping->length -= 8 * PIECE), 8 * PIECE);
    asap_unmap(mapping);
    if (is_last_user(ring_fd))
        while (bytes > 2 * PIECE && ftruncate(ring_fd, (off_t)(bytes -= 2 * PIECE)) == 0)
            let_others_run();
    close(ring_fd);
}

#endif
