"""Fuses images that fit in memory. Tiles, batches and video all come through here."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pixmeld import color as colors
from pixmeld.core.arrays import Array, Floats, Shape, round_up
from pixmeld.core.errors import unknown
from pixmeld.core.frame import Frame
from pixmeld.core.source import Header
from pixmeld.core.stack import Stack
from pixmeld.core.values import UNIT, from_unit
from pixmeld.methods.base import Fused, Method, Plan, Survey, Tiling
from pixmeld.methods.registry import method_string
from pixmeld.pipeline.gaps import Gaps, fused_alpha, has_alpha, hide_gaps, mark_empty

Plans = dict[Shape, tuple[Method, Plan]]


@dataclass(frozen=True, eq=False)
class Result:
    """A fused image and how it came about."""

    image: Array
    source_map: Floats | None
    """The index of the source that each pixel came from; `focus` gives fractions between frames."""
    method: str
    """The method string that was used, with the choices that were left open now made."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    """Everything that is decided on the whole images, so that tiles of them agree."""

    method: Method
    color: str
    stretch: Survey
    surveys: tuple[Survey, ...]
    """One for each time that the plan runs: once, or once per band."""

    @classmethod
    def prepare(
        cls,
        sources: Stack,
        method: Method,
        color: str | None = None,
        *,
        in_tiles: bool = False,
        previous: "Job | None" = None,
    ) -> "Job":
        """`previous` is the job of the video frame before, whose statistics steady this one's."""
        check_color(color)
        method = method._resolve(sources)
        color = color or method._color(sources)
        if previous and (previous.method, previous.color) != (method, color):
            previous = None
        stretch = method._stretch(sources)
        if previous:
            stretch = method._steady(previous.stretch, stretch)
        job = cls(method, color, stretch, ())
        sources = job._stretched(sources)
        views = job._views(sources)
        if job._must_fill(sources):
            views = [view.viewed(hide_gaps) for view in views]
        surveys = tuple(method._survey(view, in_tiles=in_tiles) for view in views)
        if previous and len(previous.surveys) == len(surveys):
            surveys = tuple(map(method._steady, previous.surveys, surveys))
        return replace(job, surveys=surveys)

    @property
    def warnings(self) -> tuple[str, ...]:
        notes = (note for survey in (self.stretch, *self.surveys) for note in survey.warnings)
        return tuple(dict.fromkeys(notes))

    def header(self, sources: Stack) -> Header:
        """Of the result."""
        channels = max(item.header.channels for item in sources.sources)
        if self.method._adds_color():
            channels = max(channels, 3)
        return Header(sources.shape, channels, sources.dtype, has_alpha(sources))

    def tiling(self) -> Tiling | None:
        """The method's, with room for the colour policy and the source map."""
        tiling = self.method._tiling()
        if tiling is None:
            return None
        return replace(tiling, margin=round_up(tiling.margin + colors.MARGIN, tiling.period))

    def run(self, sources: Stack, plans: Plans | None = None, *, want_map: bool = False) -> Result:
        """Fuse the images or a window of them. `plans` keeps buffers from one call to the next."""
        sources = self._stretched(sources)
        fused = self._fuse(sources, self._plan(sources.shape, plans), want_map)
        source_map = None
        if want_map and fused.source_map is not None:
            source_map = fused.source_map.copy()
        elif want_map:
            source_map = colors.closest_source(sources, colors.luma_of(fused.image))
        image = self._stored(fused, sources)
        if not sources.covered:
            mark_empty(image, sources)
        header = self.header(sources)
        if image.shape[2] < header.channels:
            image = np.repeat(image, header.channels, axis=2)
        if header.has_alpha:
            image = np.concatenate([image, fused_alpha(sources)], axis=2)
        warnings = tuple(dict.fromkeys(self.warnings + fused.warnings))
        if image.shape[2] == 1 and not any(item.channel_axis for item in sources.sources):
            image = image[..., 0]
        return Result(image, source_map, method_string(self.method), warnings)

    def _stretched(self, sources: Stack) -> Stack:
        spans = self.stretch.values.get("spans")
        return (
            sources if spans is None else replace(sources, ranges=tuple(map(tuple, spans.tolist())))
        )

    def _views(self, sources: Stack) -> list[Stack]:
        """What the plan fuses, under the colour policy."""
        if sources.channels == 1 or self.color in self.method._own_colors:
            return [sources]
        if self.method._reads_only_luma and self.color != "independent" and not sources.partial:
            return [sources]
        bands = range(sources.channels) if self.color == "independent" else [None]
        return [sources.viewed(partial(_grey, band), grey=True) for band in bands]

    def _plan(self, shape: Shape, plans: Plans | None) -> Plan:
        if plans is None:
            return self.method._plan(shape)
        if shape not in plans or plans[shape][0] != self.method:
            # One at a time: a plan's buffers can be many times the size of the image.
            plans.clear()
            plans[shape] = self.method, self.method._plan(shape)
        return plans[shape][1]

    def _fuse(self, sources: Stack, plan: Plan, want_map: bool) -> Fused:
        views = self._views(sources)
        if len(views) == 1:
            return self._fuse_view(views[0], self.surveys[0], plan, want_map)
        planes = np.empty((len(views), *sources.shape), np.float32)
        warnings: tuple[str, ...] = ()
        for plane, view, survey in zip(planes, views, self.surveys, strict=True):
            fused = self._fuse_view(view, survey, plan, want_map=False)
            plane[...] = fused.image[..., 0]
            warnings += fused.warnings
        return Fused(np.moveaxis(planes, 0, 2), None, warnings, fused.tint)

    def _fuse_view(self, view: Stack, survey: Survey, plan: Plan, want_map: bool) -> Fused:
        """With an image of three dimensions."""
        gaps = Gaps(view) if self._must_fill(view) else None
        fused = plan.fuse(view.viewed(gaps.filled) if gaps else view, survey, want_map=want_map)
        image = np.atleast_3d(fused.image)
        if gaps and not (self.method._reads_coverage or self.method._improves_one):
            return replace(fused, image=gaps.restored(image), final=False)
        return replace(fused, image=image)

    def _must_fill(self, sources: Stack) -> bool:
        """Filters reach into gaps even where their weight is zero."""
        return sources.holes if self.method._reads_coverage else sources.partial

    def _stored(self, fused: Fused, sources: Stack) -> Array:
        """In colour if the sources are, rounded and clipped."""
        image, donor = fused.image, None
        if image.shape[2] < sources.channels:
            donor = colors.color_donor(sources, image[..., 0], self.color)
        elif fused.tint and image.shape[2] > 1:
            donor = Frame(image)
        if fused.tint:
            donor = colors.tinted(donor, *fused.tint)
        if donor is None:
            if fused.final and sources.dtype == np.float32 and sources.data_range == UNIT:
                return image
            return from_unit(image, sources.dtype, sources.data_range)
        return colors.recolored(colors.luma_of(image), donor, sources.dtype, sources.data_range)


def check_color(color: str | None) -> None:
    if color is not None and color not in colors.POLICIES:
        raise unknown("colour policy", color, colors.POLICIES)


def _grey(band: int | None, frame: Frame) -> Frame:
    if frame.channels == 1:
        return frame
    return Frame.of_plane(frame.luma() if band is None else frame.channel(band), frame.coverage)
