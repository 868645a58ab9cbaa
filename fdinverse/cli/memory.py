"""How the command's process manages its memory. The library leaves that to its caller."""

import atexit
import ctypes
import gc
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_MAX = -1, -2, -4  # parameters of glibc's mallopt


def tune() -> None:
    gc.set_threshold(50_000)  # the default spends seconds on Firedrake's many lasting objects
    atexit.register(gc.freeze)  # else Python searches them all once more as it ends
    if platform.libc_ver()[0] == "glibc":
        # Each large array would come as fresh pages, whose faults take a fifth of a run.
        for parameter, mebibytes in (_TRIM_THRESHOLD, 512), (_TOP_PAD, 16), (_MMAP_MAX, 0):
            ctypes.CDLL(None).mallopt(parameter, mebibytes * 2**20)


@contextmanager
def lasting() -> Iterator[None]:
    """Hide what is made in this block, such as modules, from the garbage collector."""
    fresh = "firedrake" not in sys.modules  # else a caller's garbage would be kept too
    gc.disable()
    try:
        yield
    finally:
        if fresh:
            gc.freeze()
        gc.enable()
