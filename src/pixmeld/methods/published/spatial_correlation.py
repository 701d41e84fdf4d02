"""Two intensified bands, fused by the spread of their grey-level co-occurrence, as published."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Buffers, Floats, Shape
from pixmeld.core.errors import PixmeldError
from pixmeld.core.histograms import cooccurrence, spread
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, S, Statistics, Tiling
from pixmeld.methods.blocks import map_blocks

_TIE = 5e-6
"""Values this close are equal: over float32's rounding, and under one step of 16 bits."""
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class _Spreads(Statistics):
    """The paper's measure of sharpness, from each source's co-occurrence matrix."""

    spreads: Floats
    """2 sources × 256 grey levels: how far the neighbours of each level spread, on 0..1."""


@dataclass(frozen=True)
class _Extremes(Statistics):
    """The range over which the short band is normalised."""

    extremes: Floats
    """The least and the greatest value of the short band."""


@dataclass(frozen=True)
class _TwoBands(Method[S]):
    """The first source is W, the whole band of an intensifier; the second is S, its short part."""

    citation = (
        'Zhang, Bai and Zhang, "Method of fusing dual-spectrum low light level images based on '
        'gray-scale spatial correlation", 2007'
    )

    def resolve(self, stack: Stack) -> Method:
        if len(stack) != 2:
            raise PixmeldError(
                f"{self.name} takes two sources, the whole band and then the short band, not "
                f"{len(stack)}; low-light takes any number"
            )
        return self


@dataclass(frozen=True)
class SpatialCorrelation(_TwoBands[_Spreads]):
    """Keep the band that is both sharper and brighter; else modulate the brighter by the other."""

    name = "spatial-correlation"
    summary = "Whole band + short band of an intensifier; it dithers, so prefer low-light"

    distance: int = option(1, "How far apart in a row the paired pixels are", within=(1, 64))
    balance: bool = option(True, "Spread the darkest and brightest levels by an inverse S curve")
    vmax: float = option(2.5, "Strength of that curve", within=(0.1, 10))

    def measure(self, stack: Stack, *, in_tiles: bool) -> _Spreads:
        pairs = np.zeros((2, 256, 256))
        for index in range(2):
            for strip in _strips(stack, index):
                pairs[index] += cooccurrence(_grey_levels(_snapped(strip)), self.distance)
        return _Spreads(np.array([spread(each) / 255 for each in pairs], np.float32))

    def plan(self, shape: Shape) -> Plan:
        return _Cases(self.vmax if self.balance else 0, shape)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(tiling=Tiling(1))


@dataclass(frozen=True)
class GrayModulation(_TwoBands[_Extremes]):
    """The whole band times the short band, the latter stretched to 0..1."""

    name = "gray-modulation"
    summary = "Whole band × normalised short band; the baseline of spatial-correlation"

    def measure(self, stack: Stack, *, in_tiles: bool) -> _Extremes:
        found = np.array([(strip.min(), strip.max()) for strip in _strips(stack, 1)])
        return _Extremes(np.array([found.min(), found.max()]))

    def plan(self, shape: Shape) -> Plan:
        return _Modulation(shape)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(tiling=Tiling(0))


def _strips(stack: Stack, index: int) -> Iterator[Floats]:
    """One source's luminance in strips: every pixel counts here, so a sample will not do."""
    return (stack.frame_of(index, strip).luma() for strip in stack.sources[index].strips())


def _snapped(plane: Floats) -> Floats:
    """`plane` rounded to thousandths of a grey level, on which the luminance of 8-bit colours lies.

    The cases would turn a rounding error into a black pixel, so copies in other types would differ.
    """
    snapped: Array = np.rint(plane * 255_000) / 255_000
    return snapped


def _grey_levels(plane: Floats) -> Array:
    return cv2.convertScaleAbs(np.maximum(plane, 0), alpha=255)


class _Cases(Plan[_Spreads]):
    """The paper's four cases, by which band is sharper and which brighter. `vmax` 0: no curve."""

    def __init__(self, vmax: float, shape: Shape) -> None:
        self._vmax, self._shape, self._buffers = vmax, shape, Buffers()

    def fuse(self, stack: Stack, statistics: _Spreads, *, want_map: bool) -> Fused:
        planes = [frame.luma(self._buffers.get(i, self._shape)) for i, frame in enumerate(stack)]
        formula = partial(self._choose, statistics.spreads)
        return Fused(map_blocks(formula, planes, self._buffers.get("out", self._shape), margin=1))

    def _choose(self, spreads: Floats, whole: Floats, short: Floats) -> Array:
        whole, short = _snapped(whole), _snapped(short)
        sharper = _lead(
            *(cv2.LUT(_grey_levels(p), spreads[i]) for i, p in ((1, short), (0, whole)))
        )
        brighter = _lead(short, whole)
        short_is_base = (brighter > 0) & (sharper != 0)
        by_short, by_whole = (sharper > 0) & (brighter < 0), (sharper < 0) & (brighter > 0)
        factor = np.where(by_short, _local_share(short), np.where(by_whole, _local_share(whole), 1))
        fused = np.where(short_is_base, short, whole) * factor
        if not self._vmax:
            return fused
        # Equations 6 to 8 with a = b = 1 and v_max = -v_min, simplified.
        centred = (2 * np.clip(fused, 0, 1) - 1) * math.tanh(self._vmax / 2)
        balanced: Array = 0.5 + np.arctanh(centred) / self._vmax
        return balanced


class _Modulation(Plan[_Extremes]):
    """Multiplies the whole band by the normalised short band."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._buffers = shape, Buffers()

    def fuse(self, stack: Stack, statistics: _Extremes, *, want_map: bool) -> Fused:
        planes = [frame.luma(self._buffers.get(i, self._shape)) for i, frame in enumerate(stack)]
        low, high = statistics.extremes
        out = self._buffers.get("out", self._shape)
        return Fused(map_blocks(lambda whole, short: whole * _share(short, low, high), planes, out))


def _lead(first: Array, second: Array) -> Array:
    """By how much `first` has the greater 3×3 sum; 0 for a tie."""
    lead = cv2.boxFilter(first - second, -1, (3, 3), normalize=False, borderType=cv2.BORDER_REFLECT)
    decided: Array = lead * (np.abs(lead) > _TIE)
    return decided


def _local_share(plane: Floats) -> Array:
    """Where each pixel lies between the least and the greatest of its 3×3 square, on 0..1."""
    return _share(plane, cv2.erode(plane, _SQUARE), cv2.dilate(plane, _SQUARE))


def _share(plane: Floats, low: Array, high: Array) -> Array:
    """Where `plane` lies from `low` to `high`; 1 where those are equal."""
    return np.where(high - low > _TIE, (plane - low) / np.maximum(high - low, _TIE), 1)
