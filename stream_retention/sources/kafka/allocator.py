"""kafka-python copies each fetch several times. By default, glibc gives those buffers back to the
system at once, and faulting them in again takes up to a sixth of the service's CPU time.
"""

import ctypes
from contextlib import suppress

# The numbers of M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD in glibc's malloc.h.
_SETTINGS = {-1: 64 << 20, -2: 16 << 20, -3: 16 << 20}


def keep_freed_buffers() -> None:
    """For the whole process. With another C library it does nothing."""
    with suppress(OSError, AttributeError):
        library = ctypes.CDLL("libc.so.6")
        for setting, size in _SETTINGS.items():
            library.mallopt(setting, size)
