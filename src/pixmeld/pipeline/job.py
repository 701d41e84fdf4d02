"""Runs a method on a `Stack`, and does for it what it leaves undone: colour, gaps and rounding."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pixmeld import color as colors
from pixmeld.core.arrays import Array, Floats, Shape, round_up
from pixmeld.core.errors import PixmeldError, unknown
from pixmeld.core.frame import Frame
from pixmeld.core.source import Header
from pixmeld.core.stack import Stack
from pixmeld.core.values import UNIT, from_unit
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Stretch, Tiling
from pixmeld.methods.registry import default_method
from pixmeld.pipeline.gaps import Gaps, fused_alpha, has_alpha, hide_gaps, mark_empty
from pixmeld.pipeline.thermal_files import has_counts

Plans = dict[Shape, tuple[Method, Plan]]
"""The plan that was last used, with its shape and method, kept for the next image or tile."""


class Rendered(NamedTuple):
    """The fusion of a stack, or of a window of it, in the result's type."""

    image: Array
    """With any channels last."""
    source_map: Floats | None
    """Each pixel's source, as its position among the stack's originals."""
    messages: tuple[str, ...]
    confidence: Floats | None = None
    """How far `source_map` can be trusted, from 0 to 1; `None` if the method cannot tell."""


@dataclass(frozen=True)
class Job:
    """Everything that is decided on the whole images, so that tiles of them agree."""

    method: Method
    color: str
    stretch: Stretch
    statistics: tuple[Statistics, ...]
    """One for each time that the plan runs: once, or once per band."""
    messages: tuple[str, ...] = ()
    """The warnings and notes about the whole images, each once."""

    @classmethod
    def prepare(
        cls,
        stack: Stack,
        method: Method,
        color: str | None = None,
        *,
        in_tiles: bool = False,
        previous: "Job | None" = None,
    ) -> "Job":
        """Settle the method and the colour policy, and gather the statistics.

        `previous` is the job of the video frame before, whose statistics steady this one's.
        """
        check_color(color)
        method = method_for(stack, method).resolve(stack)
        if stack.grids and not method.capabilities.sharpens:
            raise PixmeldError(f"{method.name} cannot sharpen bands with a pan; use pansharpen")
        color = color or _default_color(method.capabilities, stack)
        if method.false_color_source(stack) is not None:
            color = "shared"
        if previous and (previous.method, previous.color) != (method, color):
            previous = None
        stretch = method.measure_ranges(stack)
        if previous:
            stretch = stretch.steadied(previous.stretch)
        job = cls(method, color, stretch, ())
        stack = job._stretched(stack)
        views = job._views(stack)
        if job._must_fill(stack):
            views = [view.viewed(hide_gaps) for view in views]
        found = [method.measure(view, in_tiles=in_tiles) for view in views]
        if previous and len(previous.statistics) == len(found):
            found = [new.steadied(old) for new, old in zip(found, previous.statistics, strict=True)]
        messages = dict.fromkeys(text for each in (stretch, *found) for text in each.messages)
        return replace(job, statistics=tuple(found), messages=tuple(messages))

    @cached_property
    def capabilities(self) -> Capabilities:
        """What the method handles itself."""
        return self.method.capabilities

    def header(self, stack: Stack) -> Header:
        """The size, channels and type that the result will have."""
        if self.capabilities.sharpens:
            bands = sum(source.header.channels for source in stack.sources[1:])
            return Header(stack.shape, bands, stack.dtype)
        channels = max(source.header.channels for source in stack.sources)
        if self.capabilities.paints:
            channels = max(channels, 3)
        return Header(stack.shape, channels, stack.dtype, has_alpha(stack))

    def tiling(self) -> Tiling | None:
        """The margin and period of tiles, colour policy included; `None` if they cannot work."""
        tiling = self.capabilities.tiling
        if tiling is None:
            return None
        return replace(tiling, margin=round_up(tiling.margin + colors.MARGIN, tiling.period))

    def run(self, stack: Stack, plans: Plans | None = None, *, want_map: bool = False) -> Rendered:
        """Fuse the images or a window of them. `plans` keeps buffers from one call to the next."""
        stack = self._stretched(stack)
        fused = self._fuse(stack, self._plan(stack.shape, plans), want_map)
        source_map = None
        if want_map and fused.source_map is not None:
            source_map = fused.source_map.copy()
        elif want_map:
            source_map = colors.closest_source(stack, colors.luma_of(fused.image))
        if source_map is not None and stack.positions != tuple(range(len(stack))):
            source_map[...] = np.interp(source_map, range(len(stack)), stack.positions)
        image = fused.image if self.capabilities.sharpens else self._stored(fused, stack)
        if not (stack.covered or self.capabilities.sharpens):
            mark_empty(image, stack)
        header = self.header(stack)
        if image.shape[2] < header.channels:
            image = np.repeat(image, header.channels, axis=2)
        if header.has_alpha:
            image = np.concatenate([image, fused_alpha(stack)], axis=2)
        messages = tuple(dict.fromkeys(self.messages + fused.messages))
        if image.shape[2] == 1 and all(s.channel_axis is None for s in stack.sources):
            image = image[..., 0]
        confidence = None if fused.confidence is None else fused.confidence.copy()
        return Rendered(image, source_map, messages, confidence)

    def _stretched(self, stack: Stack) -> Stack:
        ranges = self.stretch.ranges
        return stack if ranges is None else replace(stack, ranges=ranges)

    def _views(self, stack: Stack) -> list[Stack]:
        """What the plan fuses, under the colour policy."""
        if self.capabilities.sharpens:
            return [stack]
        if stack.channels == 1 or (self.color == "shared" and self.capabilities.takes_color):
            return [stack]
        if self.capabilities.luma_only and self.color != "independent" and not stack.partial:
            return [stack]
        bands = range(stack.channels) if self.color == "independent" else [None]
        return [stack.viewed(partial(_grey, band), grey=True) for band in bands]

    def _plan(self, shape: Shape, plans: Plans | None) -> Plan:
        if plans is None:
            return self.method.plan(shape)
        if shape not in plans or plans[shape][0] != self.method:
            # One at a time: a plan's buffers can be many times the size of the image.
            plans.clear()
            plans[shape] = self.method, self.method.plan(shape)
        return plans[shape][1]

    def _fuse(self, stack: Stack, plan: Plan, want_map: bool) -> Fused:
        views = self._views(stack)
        if len(views) == 1:
            return self._fuse_view(views[0], self.statistics[0], plan, want_map)
        planes = np.empty((len(views), *stack.shape), np.float32)
        messages: tuple[str, ...] = ()
        for plane, view, statistics in zip(planes, views, self.statistics, strict=True):
            fused = self._fuse_view(view, statistics, plan, want_map=False)
            plane[...] = fused.image[..., 0]
            messages += fused.messages
        return Fused(np.moveaxis(planes, 0, 2), None, messages, fused.tint)

    def _fuse_view(self, view: Stack, statistics: Statistics, plan: Plan, want_map: bool) -> Fused:
        """Run the plan once, with gaps filled for it. The image has three dimensions."""
        gaps = Gaps(view) if self._must_fill(view) else None
        if gaps:
            view = view.viewed(partial(gaps.filled, faded=self.capabilities.gaps != "unfaded"))
        fused = plan.fuse(view, statistics, want_map=want_map)
        image = np.atleast_3d(fused.image)
        if gaps and self.capabilities.gaps in ("filled", "unfaded"):
            return replace(fused, image=gaps.restored(image), final=False)
        return replace(fused, image=image)

    def _must_fill(self, stack: Stack) -> bool:
        """Whether gaps need filling. Filters reach into gaps even where their weight is zero."""
        if self.capabilities.sharpens:
            return False
        return stack.holes if self.capabilities.gaps == "weighted" else stack.partial

    def _stored(self, fused: Fused, stack: Stack) -> Array:
        """The image as it is stored: in colour if the sources are, rounded and clipped."""
        image, chroma = fused.image, None
        if image.shape[2] < stack.channels:
            chroma = colors.chroma_source(stack, image[..., 0], self.color)
        elif fused.tint and image.shape[2] > 1:
            chroma = Frame(image)
        if fused.tint:
            chroma = colors.tinted(chroma, *fused.tint)
        if chroma is None:
            if fused.final and stack.dtype == np.float32 and stack.data_range == UNIT:
                return image
            return from_unit(image, stack.dtype, stack.data_range)
        return colors.recolored(colors.luma_of(image), chroma, stack.dtype, stack.data_range)


def method_for(stack: Stack, method: Method) -> Method:
    """`method`, or for `auto` the task method of the stack's kind; for counts, `thermogram`."""
    if method.name != "auto":
        return method
    is_inspection = len(stack) == 2 and has_counts(stack.sources)
    return default_method("thermogram" if is_inspection else str(stack.kind))


def check_color(color: str | None) -> None:
    """Refuse a misspelt colour policy."""
    if color is not None and color not in colors.POLICIES:
        raise unknown("colour policy", color, colors.POLICIES)


def _default_color(capabilities: Capabilities, stack: Stack) -> str:
    if capabilities.default_color:
        return capabilities.default_color
    if not all(stack.colored):
        return "luma"
    if stack.channels != 3:
        return "independent"
    return "shared" if capabilities.takes_color else "luma"


def _grey(band: int | None, frame: Frame) -> Frame:
    if frame.channels == 1:
        return frame
    return Frame.of_plane(frame.luma() if band is None else frame.channel(band), frame.coverage)
