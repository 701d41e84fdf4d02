"""Whether a scene fits in this machine's memory."""

import ctypes
import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pixmeld.core.arrays import Shape
from pixmeld.core.source import Source
from pixmeld.io.guards import within_limit

# More than any camera's frame. Beyond it tiles cost no time, so they are used on any machine.
_MOST_WHOLE_PIXELS = 210_000_000
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def fits_in_memory(sources: Sequence[Source]) -> bool:
    """Whether the sources can be fused whole, rather than in tiles."""
    shape = max((source.header.shape for source in sources), key=math.prod, default=(0, 0))
    bands = max((source.header.channels for source in sources), default=1)
    is_allowed = math.prod(shape) <= _MOST_WHOLE_PIXELS and within_limit(shape, bands)
    return is_allowed and working_bytes(shape, bands) <= usable_memory()


def working_bytes(shape: Shape, bands: int) -> int:
    """About how many bytes a fusion of this size allocates."""
    return math.prod(shape) * (40 + 24 * bands)


def usable_memory() -> float:
    """Three quarters of the bytes that the machine or its container has, whatever the load."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(_physical_memory())
    for path in _GROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return 0.75 * min(limits)


def _physical_memory() -> int:
    """The machine's bytes."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size and the load in 32 bits each, then the total in 64.
        status = (ctypes.c_uint64 * 8)(64)
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            raise OSError("the size of memory is unknown")
        return int(status[1])
    else:  # noqa: RET505 (the type checker follows the platform only through an else)
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages < 1:
            raise OSError("the size of memory is unknown")
        return pages * os.sysconf("SC_PAGE_SIZE")


def release_free_memory() -> None:
    """Give back what glibc keeps of freed arrays, which the next stage may be unable to reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
