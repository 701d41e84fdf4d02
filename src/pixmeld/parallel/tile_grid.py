"""When an image needs tiles, and how they are laid out."""

from collections.abc import Sequence
from typing import NamedTuple

from pixmeld.core.arrays import Shape, Window, round_up, window_shape, window_within
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.methods.base import Tiling
from pixmeld.methods.registry import method_string
from pixmeld.pipeline.job import Job
from pixmeld.pipeline.memory import fits_in_memory

DEFAULT_SIDE = 2048


class Tile(NamedTuple):
    """One piece of a tiled fusion."""

    window: Window
    """What it gives of the result."""
    context: Window
    """What it reads: the window and its margin."""

    @property
    def shape(self) -> Shape:
        """The height and width of the context."""
        return window_shape(self.context)

    @property
    def inner(self) -> Window:
        """The window, counted from the corner of the context."""
        return window_within(self.window, self.context)


def lay_out(shape: Shape, side: int, tiling: Tiling) -> list[Tile]:
    """The tiles, row by row. A context starts on the method's period wherever its window does."""

    def spans(length: int) -> list[tuple[slice, slice]]:
        found = []
        for start in range(0, length, side):
            first = max(0, (start - tiling.margin) // tiling.period * tiling.period)
            last = min(length, round_up(start + side + tiling.margin, tiling.period))
            found.append((slice(start, min(start + side, length)), slice(first, last)))
        return found

    return [Tile((y[0], x[0]), (y[1], x[1])) for y in spans(shape[0]) for x in spans(shape[1])]


def tiling_of(job: Job) -> Tiling:
    """The margin and period that the job's tiles need, or an error if it cannot be tiled."""
    if tiling := job.tiling():
        return tiling
    raise PixmeldError(
        f"{method_string(job.method)} cannot work in tiles, since each pixel depends on the whole "
        "image; choose another method, or try it whole with --tile 0"
    )


def choose_tile(sources: Sequence[Source], tile: int | None) -> int | None:
    """The side of the tiles: as asked, or by default if the sources are too large. 0 means none."""
    if tile is not None:
        return tile or None
    return None if fits_in_memory(sources) else DEFAULT_SIDE
