"""The sources of one fusion: a lazy, re-readable sequence of frames with their valid areas."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pixmeld.core import inspection, progress
from pixmeld.core.arrays import Shape, Window, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.frame import Frame
from pixmeld.core.source import FEW_SOURCES, Cropped, Kept, Raster, Source, keep_if_few
from pixmeld.core.threads import parallel_map, read_ahead
from pixmeld.core.values import DataRange, Range, common_range, parse_range, type_range, widest_type


@dataclass(frozen=True)
class Stack:
    """Sources of one size, with what holds for the whole of each, so that windows agree."""

    sources: tuple[Source, ...]
    ranges: tuple[Range, ...]
    """The stored values of each source that mean 0 and 1."""
    colored: tuple[bool, ...]
    """Which sources have several bands. Grey stored as RGB has one."""
    partial: bool
    """Whether some frame may have a coverage."""
    covered: bool
    """Whether some frame has none, so that the result has no gap."""
    holes: bool
    """Whether pixels that take no part may hold anything, rather than continue the picture."""
    finite: bool
    dtype: np.dtype[Any]
    """Of the result."""
    data_range: Range
    """Of the result."""
    views: tuple[Callable[[Frame], Frame], ...] = ()
    grey_view: bool = False

    @classmethod
    def of(cls, items: Sequence[Source], data_range: DataRange = None) -> "Stack":
        """Check that `items` can be fused, and settle their ranges."""
        given = parse_range(data_range)
        require_compatible(items)
        items = keep_if_few(items)
        waiting = [s for s in items if isinstance(s, Kept) and not s.in_memory]
        parallel_map(Kept.load, waiting)
        # In a long stack, a grey frame stored as RGB is not worth a pass to find.
        few = len(items) <= FEW_SOURCES
        inspect = partial(inspection.inspect, check_color=few)
        if all(item.in_memory and item.header.dtype.kind == "f" for item in items):
            found = parallel_map(inspect, items)
        else:
            found = list(map(inspect, progress.track(items, "Checking", len(items))))
        fixed = [given or type_range(item.header.dtype) for item in items]
        free = [f.extremes for f, span in zip(found, fixed, strict=True) if span is None]
        common = common_range(free) if free else None
        spans = tuple(span or common or (0.0, 1.0) for span in fixed)
        dtype = widest_type(item.header.dtype for item in items)
        lows, highs = zip(*spans, strict=True)
        return cls(
            tuple(items),
            spans,
            tuple(f.colored for f in found),
            any(f.partial for f in found),
            not all(f.partial for f in found),
            any(f.holes for f in found),
            all(f.finite for f in found),
            dtype,
            given or type_range(dtype) or common or (min(lows), max(highs)),
        )

    @property
    def shape(self) -> Shape:
        return self.sources[0].header.shape

    @property
    def names(self) -> list[str]:
        return [item.name for item in self.sources]

    @property
    def channels(self) -> int:
        """How many the widest frame has. Any frame has that many, or one."""
        if self.grey_view:
            return 1
        pairs = zip(self.sources, self.colored, strict=True)
        return max(item.header.channels if colored else 1 for item, colored in pairs)

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: int) -> Frame:
        return self.frame_of(index, self.sources[index].load())

    def __iter__(self) -> Iterator[Frame]:
        """One pass over the frames, decoding the next while the caller works."""
        return self._each(self.__getitem__, "Fusing")

    def samples(self, side: int, block: int = 1) -> Iterator[Frame]:
        """A small frame per source, for statistics: see `inspection.sample`.

        Memory stays bounded, and the pixels are the same with or without tiles. Single pixels
        suit means and percentiles; blocks keep noise and fine detail.
        """
        return self._each(
            lambda i: self.frame_of(i, inspection.sample(self.sources[i], side, block)), "Measuring"
        )

    def window(self, window: Window) -> "Stack":
        return replace(self, sources=tuple(keep_if_few([Cropped(s, window) for s in self.sources])))

    def select(self, indices: Sequence[int]) -> "Stack":
        return replace(
            self,
            sources=tuple(self.sources[i] for i in indices),
            ranges=tuple(self.ranges[i] for i in indices),
            colored=tuple(self.colored[i] for i in indices),
        )

    def viewed(self, view: Callable[[Frame], Frame], *, grey: bool = False) -> "Stack":
        """The same sources with `view` applied to each frame; `grey` if it leaves one band."""
        return replace(self, views=(*self.views, view), grey_view=grey or self.grey_view)

    def _each(self, load: Callable[[int], Frame], label: str) -> Iterator[Frame]:
        at_hand = all(item.in_memory for item in self.sources)
        frames = (map if at_hand else read_ahead)(load, range(len(self)))
        return progress.track(frames, label, len(self))

    def frame_of(self, index: int, raster: Raster) -> Frame:
        if not self.colored[index]:
            raster = replace(raster, pixels=raster.pixels[..., :1])
        frame = Frame.of_raster(raster, self.ranges[index], finite=self.finite)
        for view in self.views:
            frame = view(frame)
        return frame


def require_several(items: Sequence[Source]) -> None:
    if len(items) < 2:
        found = f"only {items[0].name}" if items else "none"
        raise PixmeldError(f"fusion needs at least two sources; found {found}")


def require_compatible(items: Sequence[Source]) -> None:
    require_several(items)
    first = items[0]
    widest = max(items, key=lambda item: item.header.channels)
    for item in items:
        if item.header.shape != first.header.shape:
            raise PixmeldError(
                f"{item.name} is {size_text(item.header.shape)} but {first.name} is "
                f"{size_text(first.header.shape)}; give sources of one size, or align them first"
            )
        if item.header.channels not in (1, widest.header.channels):
            raise PixmeldError(
                f"{item.name} has {item.header.channels} bands but {widest.name} has "
                f"{widest.header.channels}; give sources that are grey or have the same bands"
            )
