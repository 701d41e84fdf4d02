"""Runs a multiscale fusion, a source at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pixmeld import rules
from pixmeld.core.arrays import Array, Buffers, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.errors import UsageError
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Fused, Plan, Statistics
from pixmeld.methods.published.pyramid_pair import PyramidPair
from pixmeld.rules.base import Accumulator, Rule, as_band
from pixmeld.rules.denoise import Denoiser, shrink
from pixmeld.rules.majority import overruled
from pixmeld.transforms.base import Transform


@dataclass(frozen=True)
class Recipe:
    transform: Transform
    detail: Rule
    lowpass: Rule
    vote: int
    """The window of the majority check; 0 for none."""
    denoise: bool


@dataclass(frozen=True)
class Shrinkage(Statistics):
    """What denoising needs to know of the whole images."""

    thresholds: Array | None = None
    """Sources × planes (luminance, then any channels) × bands; `None` to find them when fusing."""


class MultiscalePlan(Plan[Shrinkage]):
    def __init__(self, recipe: Recipe, shape: Shape) -> None:
        self._recipe, self._shape = recipe, shape
        self._transform = recipe.transform.plan(shape)
        self._denoiser = Denoiser(shape, self._transform.forward, recipe.transform.noise_bands)
        self._buffers = Buffers()
        self._bands: dict[int, Bands] = {}
        self._accumulators: list[Accumulator] = []
        plain = type(recipe.lowpass) is rules.Mean and not (recipe.vote or recipe.denoise)
        self._pair = PyramidPair.of(self._transform, recipe.detail) if plain else None

    def fuse(self, stack: Stack, statistics: Shrinkage, *, want_map: bool) -> Fused:
        if stack.channels == 1 and len(stack) == 2 and self._pair:
            return self._pair.fuse(stack)
        fused = self._combine(stack, statistics)
        if self._recipe.vote:
            self._follow_majority(stack, statistics, fused)
        levels = self._bands[0].levels
        planes = self._buffers.get("result", (stack.channels, *self._shape))
        for plane, (*details, lowpass) in zip(planes, zip(*fused, strict=True), strict=True):
            image = self._transform.inverse(Bands(details, levels, lowpass), plane)
            if image is not plane:
                plane[...] = image
        return Fused(np.moveaxis(planes, 0, 2))

    def thresholds(self, frame: Frame, channels: int) -> list[Array]:
        return [self._denoiser.thresholds(bands) for bands in self._split(frame, channels)]

    def _split(self, frame: Frame, channels: int) -> Iterator[Bands]:
        """The bands of the luminance and then, for colour, of each channel."""
        scratch = self._buffers.get("plane", self._shape)
        for slot in range(1 if channels == 1 else 1 + channels):
            plane = frame.channel(slot - 1, scratch) if slot else frame.luma(scratch)
            if not type(self._transform).__module__.startswith("pixmeld."):
                # A user's transform may keep or change its input, which may be the caller's array.
                plane = plane.copy()
            bands = self._transform.forward(plane, self._bands.get(slot))
            details = [as_band(band) for band in bands.details]
            self._bands[slot] = Bands(details, tuple(bands.levels), as_band(bands.lowpass))
            yield self._bands[slot]

    def _each_source(self, sources: Stack, survey: Shrinkage) -> Iterator[list[tuple[Array, ...]]]:
        """Per source, per band (low-pass last): the arrays of `_split`."""
        known = survey.thresholds
        for index, frame in enumerate(sources):
            slots = []
            for slot, bands in enumerate(self._split(frame, sources.channels)):
                if self._recipe.denoise:
                    shrink(
                        bands,
                        self._denoiser.thresholds(bands) if known is None else known[index, slot],
                    )
                slots.append([*bands.details, bands.lowpass])
            yield list(zip(*slots, strict=True))

    def _combine(self, sources: Stack, survey: Shrinkage) -> list[list[Array]]:
        """Per band, per channel: the fused coefficients."""
        # Held aside, so that a pass that fails leaves no half-filled accumulators behind.
        accumulators, self._accumulators = self._accumulators, []
        for bands in self._each_source(sources, survey):
            if not accumulators:
                accumulators = [self._recipe.detail.start() for _ in bands[1:]]
                accumulators.append(self._recipe.lowpass.start())
            for accumulator, slots in zip(accumulators, bands, strict=True):
                accumulator.add(slots[0], slots[-sources.channels :])
        fused = [
            _checked(accumulator.finish(), slots[-sources.channels :])
            for accumulator, slots in zip(accumulators, bands, strict=True)
        ]
        self._accumulators = accumulators
        return fused

    def _follow_majority(self, sources: Stack, survey: Shrinkage, fused: list[list[Array]]) -> None:
        """A second pass gathers the coefficients that the vote gave to another source."""
        changes = {}
        for band, accumulator in enumerate(self._accumulators):
            if accumulator.winning_sources is not None:
                chosen = overruled(
                    accumulator.winning_sources, len(sources), self._recipe.vote
                ).ravel()
                places = np.flatnonzero(chosen < len(sources))
                changes[band] = places, chosen[places]
        for index, bands in enumerate(self._each_source(sources, survey)):
            for band, (places, owners) in changes.items():
                own = places[owners == index]
                for kept, values in zip(fused[band], bands[band][-sources.channels :], strict=True):
                    kept.ravel()[own] = values.ravel()[own]


def _checked(fused: Sequence[Array], like: Sequence[Array]) -> list[Array]:
    """What a rule returned, which may be a user's, as the transform takes it."""
    shapes, wanted = [np.shape(band) for band in fused], [band.shape for band in like]
    if shapes != wanted:
        raise UsageError(f"the rule returned bands of shapes {shapes}, not {wanted}")
    return [np.require(band, like[0].dtype, ("C", "A", "W")) for band in fused]
