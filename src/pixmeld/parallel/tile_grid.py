"""When an image needs tiles, and how they are laid out."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pixmeld.core.arrays import Shape, Window, round_up
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.io.guards import within_limit
from pixmeld.methods.base import Tiling
from pixmeld.methods.registry import method_string
from pixmeld.pipeline.job import Job

DEFAULT_SIDE = 2048
# More than any camera's frame. Beyond it tiles cost no time, so they are used on any machine.
_MOST_WHOLE_PIXELS = 210_000_000
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Tile(NamedTuple):
    window: Window
    """What it gives of the result."""
    context: Window
    """What it reads: the window and its margin."""

    @property
    def shape(self) -> Shape:
        """Of the context."""
        rows, columns = self.context
        return rows.stop - rows.start, columns.stop - columns.start

    @property
    def inner(self) -> Window:
        """The window within the context."""
        rows, columns = (
            slice(own.start - around.start, own.stop - around.start)
            for own, around in zip(self.window, self.context, strict=True)
        )
        return rows, columns


def lay_out(shape: Shape, side: int, tiling: Tiling) -> list[Tile]:
    """Row by row. A context starts on the method's period wherever its window does."""

    def spans(length: int) -> list[tuple[slice, slice]]:
        found = []
        for start in range(0, length, side):
            first = max(0, (start - tiling.margin) // tiling.period * tiling.period)
            last = min(length, round_up(start + side + tiling.margin, tiling.period))
            found.append((slice(start, min(start + side, length)), slice(first, last)))
        return found

    return [Tile((y[0], x[0]), (y[1], x[1])) for y in spans(shape[0]) for x in spans(shape[1])]


def tiling_of(job: Job) -> Tiling:
    if tiling := job.tiling():
        return tiling
    raise PixmeldError(
        f"{method_string(job.method)} cannot work in tiles, since each pixel depends on the whole "
        "image; choose another method, or try it whole with --tile 0"
    )


def choose_tile(items: Sequence[Source], tile: int | None) -> int | None:
    """The side of the tiles: as asked, or by default if the sources are too large. 0 means none."""
    if tile is not None:
        return tile or None
    shape = max((item.header.shape for item in items), key=math.prod, default=(0, 0))
    bands = max((item.header.channels for item in items), default=1)
    fits = math.prod(shape) <= _MOST_WHOLE_PIXELS and within_limit(shape, bands)
    return None if fits and working_bytes(shape, bands) <= usable_memory() else DEFAULT_SIDE


def working_bytes(shape: Shape, bands: int) -> int:
    """About what a fusion allocates."""
    return math.prod(shape) * (40 + 24 * bands)


def usable_memory() -> float:
    """Three quarters of what the machine or its container has. It does not vary with the load."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _GROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return 0.75 * min(limits)
