"""What a process that handles large arrays asks of the C library."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory(largest: int) -> None:
    """Or glibc gives each array back to the kernel, and the next one faults its pages in."""
    try:
        import ctypes
    except ImportError:  # a Python built without libffi
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, largest)
        mallopt(_M_TRIM_THRESHOLD, 2 * largest)
