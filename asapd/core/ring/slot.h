/* Makes memory that a client may write. It is here because the Pythons of conda and uv are built
 * against a C library that is too old to know these calls, and so leave them out of `os`. */
#ifndef ASAPD_SLOT_H
#define ASAPD_SLOT_H

#include <errno.h>
#include <fcntl.h>
#include <linux/memfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <asap/layout.h>

#ifndef F_ADD_SEALS /* their compilers' headers are as old; the numbers are the kernel's */
#define F_ADD_SEALS 1033
#define F_SEAL_SEAL 1
#define F_SEAL_SHRINK 2
#define F_SEAL_GROW 4
#endif

/* A client that could shrink it could kill the daemon with a SIGBUS. Returns -1 and sets errno. */
static inline int make_sealed_memory(const char *name, off_t bytes, bool is_sparse) {
    int file = (int)syscall(SYS_memfd_create, name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (file < 0) return -1;
    int error;
    do error = !is_sparse ? posix_fallocate(file, 0, bytes) : ftruncate(file, bytes) ? errno : 0;
    while (error == EINTR);
    if (!error && fcntl(file, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) < 0)
        error = errno;
    if (!error) return file;
    close(file);
    return errno = error, -1;
}

#endif
