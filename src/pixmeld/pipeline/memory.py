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
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _GROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return 0.75 * min(limits)


def release_free_memory() -> None:
    """Give back what glibc keeps of freed arrays, which the next stage may be unable to reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
