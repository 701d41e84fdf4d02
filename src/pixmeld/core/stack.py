"""The `Stack`: one scene's sources, and all that is known of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pixmeld.core import progress, sampling
from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import Shape, Window, size_text, whole_window
from pixmeld.core.cache import Cached, cached
from pixmeld.core.errors import PixmeldError
from pixmeld.core.frame import Frame
from pixmeld.core.grids import Grid
from pixmeld.core.inspection import Findings
from pixmeld.core.source import Cropped, Raster, Source
from pixmeld.core.threads import parallel_map, read_ahead
from pixmeld.core.values import Range, type_range, value_ranges, widest_type

_SLIGHTLY_SMALLER = 0.02
"""Raw converters and crops by hand leave frames of one camera up to this share apart in size."""


@dataclass(frozen=True)
class Stack:
    """One scene's sources: a lazy sequence of frames that can be read any number of times.

    `pipeline.prepare` makes it. What it knows holds for the whole of each source, so that the
    windows of a tiled fusion agree. The first four fields have an item for each source in use.
    """

    sources: tuple[Cached, ...]
    """As they are fused: aligned, and without those that were skipped."""
    positions: tuple[int, ...]
    """The place of each among `originals`."""
    ranges: tuple[Range, ...]
    """The stored values of each that mean black and white, or 0 and 1 in a `Frame`."""
    findings: tuple[Findings, ...]
    dtype: np.dtype[Any]
    """The type of the result."""
    data_range: Range
    """The stored values of black and white in the result."""
    originals: tuple[Source, ...] = ()
    """Every source as it was opened, the skipped ones too."""
    kind: str | None = None
    """Which of `alignment.KINDS` the scene is, or `grids.PANSHARPEN`; `None` if nothing asked."""
    alignment: Alignment | None = None
    messages: tuple[str, ...] = ()
    """What the user should know of how the stack was prepared."""
    views: tuple[Callable[[Frame], Frame], ...] = ()
    """Applied to each frame as it is read: see `viewed`."""
    grey_view: bool = False
    grids: tuple[Grid, ...] = ()
    """Only for pansharpening, where the first source is the pan and the others are its bands:
    where each lies on the pan. The bands keep their own sizes."""
    no_data: float | None = None
    """With `grids`, the value that the result has where a band has none, if that can happen."""
    corner: tuple[int, int] = (0, 0)
    """The row and column of the whole picture at which these frames start, if they are a tile."""

    @classmethod
    def of(
        cls,
        originals: Sequence[Source],
        data_range: Range | None = None,
        *,
        findings: Sequence[Findings] | None = None,
        with_previews: bool = False,
    ) -> "Stack":
        """Inspect the sources, unless their `findings` are given, and settle their ranges.

        `with_previews` says that previews will be wanted, so that one decoding can serve both.
        """
        sources = cached(originals)

        def inspect(source: Cached) -> Findings:
            return source.findings(with_preview=with_previews)

        if findings is None and all(s.in_memory and s.header.dtype.kind != "f" for s in sources):
            # This takes less time than a thread needs to wake.
            findings = list(map(inspect, sources))
        findings = findings or parallel_map(inspect, sources, stage="Reading", at_once=4)
        dtypes = [source.header.dtype for source in sources]
        ranges = value_ranges(dtypes, [found.extremes for found in findings], data_range)
        dtype = widest_type(dtypes)
        free = [own for own, kind in zip(ranges, dtypes, strict=True) if not type_range(kind)]
        lows, highs = zip(*free or ranges, strict=True)
        return cls(
            sources,
            tuple(range(len(sources))),
            tuple(ranges),
            tuple(findings),
            dtype,
            data_range or type_range(dtype) or (min(lows), max(highs)),
            tuple(originals),
        )

    @property
    def shape(self) -> Shape:
        """The height and width of every frame once the stack is prepared, or else of the pan."""
        return self.sources[0].header.shape

    @property
    def names(self) -> list[str]:
        """How messages refer to each source."""
        return [source.name for source in self.sources]

    @property
    def colored(self) -> list[bool]:
        """Which sources have several bands. Grey stored as RGB has one."""
        return [found.colored for found in self.findings]

    @property
    def channels(self) -> int:
        """How many channels the widest frame has. Any frame has that many, or one."""
        pairs = () if self.grey_view else zip(self.sources, self.findings, strict=True)
        return max((source.header.channels for source, found in pairs if found.colored), default=1)

    @property
    def partial(self) -> bool:
        """Whether some frame may have a coverage."""
        return any(found.partial for found in self.findings)

    @property
    def covered(self) -> bool:
        """Whether some frame has no coverage, so that the result has no gap."""
        return not all(found.partial for found in self.findings)

    @property
    def holes(self) -> bool:
        """Whether pixels that take no part may hold anything, rather than continue the picture."""
        return any(found.holes for found in self.findings)

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: int) -> Frame:
        return self.frame_of(index, self.sources[index].load())

    def __iter__(self) -> Iterator[Frame]:
        """One pass over the frames, decoding the next while the caller works.

        Where the work on a frame can go in parallel, index the stack from `parallel_fold` instead.
        """
        return self._each(self.__getitem__, "Fusing")

    def preview(self, index: int) -> Frame:
        """One frame reduced by `sampling.preview_factor`. It is cheaper than `samples`."""
        return self.frame_of(index, self.sources[index].preview())

    def samples(self, side: int, block: int = 1) -> Iterator[Frame]:
        """For statistics, about `side`² pixels of each source at full size, in squares of `block`.

        Memory stays bounded, and the pixels are the same with or without tiles. Single pixels
        suit means and percentiles; blocks keep noise and fine detail.
        """
        return self._each(
            lambda i: self.frame_of(i, sampling.sample(self.sources[i], side, block)), "Measuring"
        )

    def frame_of(self, index: int, raster: Raster) -> Frame:
        """Pixels of one source, whole or in part, as methods see them."""
        found = self.findings[index]
        if not found.colored:
            raster = replace(raster, pixels=raster.pixels[..., :1])
        frame = Frame.of_raster(raster, self.ranges[index], finite=found.finite)
        for view in self.views:
            frame = view(frame)
        return frame

    def window(self, window: Window) -> "Stack":
        """The same part of every source."""
        windows, stack = self.under(window, [source.header.shape for source in self.sources])
        stack = replace(stack, corner=(window[0].start, window[1].start))
        return stack.reading([Cropped(*pair) for pair in zip(self.sources, windows, strict=True)])

    def under(self, window: Window, shapes: Sequence[Shape]) -> tuple[list[Window], "Stack"]:
        """What a window of the result needs of sources of `shapes`, and the stack for those parts.

        Give that stack its pixels with `reading`.
        """
        if not self.grids:
            return [window] * len(shapes), self
        pairs = zip(self.grids[1:], shapes[1:], strict=True)
        windows, grids = zip(*(grid.under(window, shape) for grid, shape in pairs), strict=True)
        return [window, *windows], replace(self, grids=(Grid(), *grids))

    def trimmed(self) -> "Stack":
        """Frames whose sizes barely differ, cut to one size for judging them; else the stack."""
        shapes = np.array([source.header.shape for source in self.sources])
        least, most = shapes.min(axis=0), shapes.max(axis=0)
        if (least == most).all() or (least < (1 - _SLIGHTLY_SMALLER) * most).any():
            return self
        return self.window(whole_window(tuple(least.tolist())))

    def reading(self, sources: Sequence[Source]) -> "Stack":
        """The same knowledge, with the pixels taken from `sources`. It pickles lightly."""
        return replace(self, sources=cached(sources), originals=(), alignment=None)

    def select(self, indices: Sequence[int]) -> "Stack":
        """Only these sources, in this order."""
        fields = ("sources", "positions", "ranges", "findings")
        picked: dict[str, Any] = {f: tuple(getattr(self, f)[i] for i in indices) for f in fields}
        return replace(self, **picked)

    def warped(self, alignment: Alignment) -> "Stack":
        """The sources as `alignment` places them, without those that it skips."""
        warps = [alignment.warps[position] for position in self.positions]
        stack = self.select([index for index, warp in enumerate(warps) if warp])
        pairs = zip(filter(None, warps), stack.sources, strict=True)
        sources = cached([warp.applied(source) for warp, source in pairs])
        findings = tuple(
            found._replace(partial=found.partial or source.header.partial)
            for found, source in zip(stack.findings, sources, strict=True)
        )
        messages = tuple(dict.fromkeys(self.messages + alignment.messages))
        return replace(
            stack, sources=sources, findings=findings, alignment=alignment, messages=messages
        )

    def viewed(self, view: Callable[[Frame], Frame], *, grey: bool = False) -> "Stack":
        """The same sources with `view` applied to each frame; `grey` if it leaves one band."""
        return replace(self, views=(*self.views, view), grey_view=grey or self.grey_view)

    def _each(self, load: Callable[[int], Frame], stage: str) -> Iterator[Frame]:
        missing = [source for source in self.sources if not source.in_memory]
        if missing and all(source.keeps_frame for source in missing):
            parallel_map(Cached.load, missing)
            missing = []
        frames = (read_ahead if missing else map)(load, range(len(self)))
        return progress.track(frames, stage, len(self))


def require_several(sources: Sequence[Source]) -> None:
    """Refuse fewer than two sources."""
    if len(sources) < 2:
        found = f"only {sources[0].name}" if sources else "none"
        raise PixmeldError(f"fusion needs at least two sources; found {found}")


def require_compatible(sources: Sequence[Source]) -> None:
    """Refuse sources that differ in size, or have several bands but not the same number."""
    first = sources[0]
    widest = max(sources, key=lambda source: source.header.channels)
    for source in sources:
        if source.header.shape != first.header.shape:
            raise PixmeldError(
                f"{source.name} is {size_text(source.header.shape)} but {first.name} is "
                f"{size_text(first.header.shape)}; give sources of one size, or align them first"
            )
        if source.header.channels not in (1, widest.header.channels):
            raise PixmeldError(
                f"{source.name} has {source.header.channels} bands but {widest.name} has "
                f"{widest.header.channels}; give sources that are grey or have the same bands"
            )
