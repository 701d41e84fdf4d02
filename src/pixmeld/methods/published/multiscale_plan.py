"""Runs a multiscale fusion, a source at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pixmeld import rules
from pixmeld.core.arrays import Array, Buffers, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.errors import UsageError
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.base import Fused, Plan, Statistics
from pixmeld.methods.published.pyramid_pair import PyramidPair
from pixmeld.rules.base import Accumulator, Rule, as_band
from pixmeld.rules.blending import Matcher
from pixmeld.rules.denoise import Denoiser, shrink
from pixmeld.rules.function import FunctionRule
from pixmeld.rules.majority import follow_vote, overruled
from pixmeld.transforms.base import Transform

R = TypeVar("R")

SourceBands = list[tuple[Array, ...]]
"""One source's coefficients: per band (low-pass last), the luminance's and then any channels'."""

_KEPT_BANDS_BYTES = 256 << 20
"""The most memory spent on holding every source's bands, rather than one's at a time.

That spares the majority check a second transform, and lets a pair be matched in one pass. It holds
a 1080p colour pair in curvelets; anything larger streams, in flat memory.
"""
_LEAST_SHARED_PIXELS = 1 << 17
"""The bands of a smaller image are combined sooner than threads can hand them over."""


@dataclass(frozen=True)
class Recipe:
    """The parts of a multiscale fusion, as objects.

    Args:
        transform: What splits each source into bands.
        detail: The rule for the detail bands.
        lowpass: The rule for the low-pass band.
        vote: The side of the majority check's window, in coefficients; 0 for no check.
        denoise: Whether to shrink each source's coefficients first.
    """

    transform: Transform
    detail: Rule
    lowpass: Rule
    vote: int
    denoise: bool


@dataclass(frozen=True)
class Shrinkage(Statistics):
    """What denoising needs to know of the whole images."""

    thresholds: Array | None = None
    """Sources × planes (luminance, then any channels) × bands; `None` to find them when fusing."""


class MultiscalePlan(Plan[Shrinkage]):
    """Splits each source, combines the bands in source order, and rebuilds the image.

    Args:
        recipe: The transform and the rules.
        shape: The height and width of the sources.
    """

    def __init__(self, recipe: Recipe, shape: Shape) -> None:
        self._recipe, self._shape = recipe, shape
        self._transform = recipe.transform.plan(shape)
        self._denoiser = Denoiser(shape, self._transform.forward, recipe.transform.noise_bands)
        self._buffers = Buffers()
        self._bands: dict[int, Bands] = {}
        self._kept_bands: dict[int, dict[int, Bands]] = {}
        self._accumulators: list[Accumulator] = []
        # A user's rule may change its input, and need not be safe to call from two threads.
        self.built_in_rules = _is_built_in(recipe.detail) and _is_built_in(recipe.lowpass)
        plain = type(recipe.lowpass) is rules.Mean and not (recipe.vote or recipe.denoise)
        self._pair = PyramidPair.of(self._transform, recipe.detail) if plain else None

    def fuse(self, stack: Stack, statistics: Shrinkage, *, want_map: bool) -> Fused:
        if stack.channels == 1 and len(stack) == 2 and self._pair:
            return self._pair.fuse(stack)
        fused = self._combine(stack, statistics)
        levels = self._bands[0].levels
        planes = self._buffers.get("result", (stack.channels, *self._shape))
        for plane, (*details, lowpass) in zip(planes, zip(*fused, strict=True), strict=True):
            image = self._transform.inverse(Bands(details, levels, lowpass), plane)
            if image is not plane:
                plane[...] = image
        return Fused(np.moveaxis(planes, 0, 2))

    def thresholds(self, frame: Frame, channels: int) -> list[Array]:
        """Return a frame's denoising thresholds, per plane and then per detail band."""
        return [self._denoiser.thresholds(bands) for bands in self.split(frame, channels)]

    def split(self, frame: Frame, channels: int) -> Iterator[Bands]:
        """The bands of the luminance and then, for colour, of each channel."""
        scratch = self._buffers.get("plane", self._shape)
        for slot in range(1 if channels == 1 else 1 + channels):
            plane = frame.channel(slot - 1, scratch) if slot else frame.luma(scratch)
            if not _is_built_in(self._transform):
                # A user's transform may keep or change its input, which may be the caller's array.
                plane = plane.copy()
            bands = self._transform.forward(plane, self._bands.get(slot))
            details = [as_band(band) for band in bands.details]
            self._bands[slot] = Bands(details, tuple(bands.levels), as_band(bands.lowpass))
            yield self._bands[slot]

    def weight_bands(self, index: int, slots: Sequence[Bands]) -> None:
        """For subclasses: scale one source's bands in place, in the order of `split`."""

    def _each_source(self, stack: Stack, statistics: Shrinkage) -> Iterator[SourceBands]:
        """Per source, per band (low-pass last): the arrays of `split`."""
        known = statistics.thresholds
        for index, frame in enumerate(stack):
            slots = []
            for slot, bands in enumerate(self.split(frame, stack.channels)):
                if self._recipe.denoise:
                    shrink(
                        bands,
                        self._denoiser.thresholds(bands) if known is None else known[index, slot],
                    )
                slots.append(bands)
            self.weight_bands(index, slots)
            yield list(zip(*([*bands.details, bands.lowpass] for bands in slots), strict=True))

    def _combine(self, stack: Stack, statistics: Shrinkage) -> list[list[Array]]:
        """Return the fused coefficients, per band and then per channel."""
        # Held aside, so that a pass that fails leaves no half-filled accumulators behind.
        accumulators, self._accumulators = self._accumulators, []
        count, channels, window = len(stack), stack.channels, self._recipe.vote
        kept: list[SourceBands] = []

        def add(accumulator: Accumulator, slots: Sequence[Array]) -> None:
            accumulator.add(slots[0], slots[-channels:])

        def pair_matcher(one: Accumulator, slots: Sequence[Array]) -> Matcher | None:
            plain_pair = count == 2 and channels == 1 and not window
            return (
                one
                if plain_pair and isinstance(one, Matcher) and one.takes_pair(slots[0])
                else None
            )

        def finish(
            accumulator: Accumulator, like: Sequence[Array], *kept_slots: Sequence[Array]
        ) -> tuple[list[Array], Array | None]:
            """All the work on a kept band is done at once, while it is in the processor's cache."""
            if kept_slots and (matcher := pair_matcher(accumulator, like)):
                return [matcher.fuse_pair(*(slots[0] for slots in kept_slots))], None
            for slots in kept_slots:
                add(accumulator, slots)
            fused = _checked(accumulator.finish(), like[-channels:])
            winners = accumulator.winning_sources
            chosen = overruled(winners, count, window) if window and winners is not None else None
            for source, slots in enumerate(kept_slots):
                _follow(source, chosen, slots, fused)
            return fused, chosen

        for index, bands in enumerate(self._each_source(stack, statistics)):
            if not accumulators:
                accumulators = [self._recipe.detail.start() for _ in bands[1:]]
                accumulators.append(self._recipe.lowpass.start())
            worth_keeping = window or pair_matcher(accumulators[0], bands[0])
            if not (worth_keeping and self._can_keep(bands, count)):
                self._per_band(add, accumulators, bands)
                continue
            kept.append(bands)
            if index + 1 < count:
                # The next source is split into other arrays: those that the last fusion kept.
                self._kept_bands[index], self._bands = self._bands, self._kept_bands.get(index, {})
        fused, votes = zip(*self._per_band(finish, accumulators, bands, *kept), strict=True)
        if window and not kept:
            for index, bands in enumerate(self._each_source(stack, statistics)):
                self._per_band(partial(_follow, index), votes, bands, fused)
        self._accumulators = accumulators
        return list(fused)

    def _can_keep(self, bands: SourceBands, count: int) -> bool:
        """Whether the bands of all `count` sources can be held at once."""
        extra_bytes = (count - 1) * sum(band.nbytes for slots in bands for band in slots)
        # A user's transform may return the same arrays every time.
        intact = self.built_in_rules and _is_built_in(self._transform)
        return intact and extra_bytes <= _KEPT_BANDS_BYTES

    def _per_band(self, step: Callable[..., R], *columns: Iterable[Any]) -> list[R]:
        """Call `step` with each band's item of every column. Threads share out whole bands."""
        rows = zip(*columns, strict=True)
        if self.built_in_rules and self._shape[0] * self._shape[1] >= _LEAST_SHARED_PIXELS:
            return parallel_map(lambda row: step(*row), rows)
        return [step(*row) for row in rows]


def fuse_band(
    rule: Rule, sources: Sequence[Sequence[Array]], channels: int, vote: int
) -> list[Array]:
    """Fuse one band, given for each source that of its luminance and then those of any channels."""
    accumulator = rule.start()
    for slots in sources:
        accumulator.add(slots[0], slots[-channels:])
    fused, winners = list(accumulator.finish()), accumulator.winning_sources
    chosen = overruled(winners, len(sources), vote) if vote and winners is not None else None
    for source, slots in enumerate(sources):
        _follow(source, chosen, slots, fused)
    return fused


def _is_built_in(part: object) -> bool:
    """Whether a rule or a transform's plan runs none of a user's code."""
    return type(part).__module__.startswith("pixmeld.") and not isinstance(part, FunctionRule)


def _follow(source: int, chosen: Array | None, slots: Sequence[Array], fused: list[Array]) -> None:
    if chosen is not None:
        for band, fused_band in zip(slots[-len(fused) :], fused, strict=True):
            follow_vote(chosen, source, band, fused_band)


def _checked(fused: Sequence[Array], like: Sequence[Array]) -> list[Array]:
    """Check the shapes of what a rule returned, and convert it to the bands' type."""
    shapes, wanted = [np.shape(band) for band in fused], [band.shape for band in like]
    if shapes != wanted:
        raise UsageError(f"the rule returned bands of shapes {shapes}, not {wanted}")
    return [np.require(band, like[0].dtype, ("C", "A", "W")) for band in fused]
