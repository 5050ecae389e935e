"""Settings for a process whose only work is an analysis. A program that calls the library keeps its own."""

import atexit
import ctypes
import gc
import os
import platform
import sys

# glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD (at its maximum) and M_ARENA_MAX.
MALLOC_OPTIONS = {-1: 256 << 20, -3: 32 << 20, -8: 1}
SWITCH_INTERVAL_S = 0.0005
OBJECTS_PER_COLLECTION = 100_000


def tune_for_analysis() -> None:
    """Make this process quicker at an analysis, without changing any result. Call it before the heavy imports."""
    # Freed arrays are kept for any thread's next ones, because the kernel takes longer to supply a page than we use it.
    if platform.libc_ver()[0] == "glibc":
        for option, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # huge pages for torch, as numpy has them
    # By default a thread that returns from a short kernel waits 5 ms for another to give up the interpreter's lock.
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    # The libraries make a million lasting objects, which the collector would search many times, and again at exit.
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
