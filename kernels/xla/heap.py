"""Give back the memory that glibc would keep. Elsewhere these do nothing."""

import contextlib
import ctypes

# Above a matrix product's scratch memory. At 1 MB, fetching that afresh adds a tenth to a sweep.
_SPARE_BYTES = 12_000_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def limit_spare_memory() -> None:
    """For the rest of the process. glibc lets each thread's heap keep up to 64 MB that no trimming returns."""
    with contextlib.suppress(OSError, AttributeError):
        for threshold in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL("libc.so.6").mallopt(threshold, _SPARE_BYTES)


def trim() -> None:
    """glibc would keep the scratch memory of the compiler and of large batches, which reaches a gigabyte."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
