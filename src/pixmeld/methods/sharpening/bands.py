"""A pan and its coarse bands in their stored units, and the ways between their grids."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld._native import pansharpen as kernels
from pixmeld.core.arrays import Array, Floats, Shape, whole_window
from pixmeld.core.grids import Grid
from pixmeld.core.source import Raster
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips

_SURVEY_PIXELS = 512**2
"""Coarse pixels. Statistics are of the whole up to this size, and otherwise of half as many."""
_SURVEY_BLOCK = 64
"""The side of the blocks in which those are taken, in coarse pixels."""
_PLAIN_MAGNITUDES = (1e-6, 1e9)
"""Values of such sizes can be squared and summed in float32. Others are rescaled."""
_FILL_SIDE = 5
"""Gaps are filled as far as cubic interpolation reaches into them: two pixels."""
_LEAST_WEIGHT = 1e-6


class Band(NamedTuple):
    """One coarse band."""

    values: Floats
    """With the rim of any gap filled from the pixels beside it."""
    valid: Array | None
    """Where it has data; `None` if everywhere."""
    grid: Grid
    unit: float
    """The stored value that a value of 1 stands for. It is 1 but for extreme magnitudes."""


class PanScene:
    """The pixels of a stack that has grids, or of a window of it."""

    pan: Floats
    pan_valid: Array | None
    """Where the pan has data; `None` if everywhere."""
    bands: list[Band]

    def __init__(self, stack: Stack) -> None:
        raster = stack.sources[0].load()
        self.pan_valid = _valid(raster)
        self.pan = _plane(raster.pixels[..., 0], self.pan_valid, _unit(stack, 0))
        self.bands = []
        for index, source in enumerate(stack.sources[1:], 1):
            window, grid = stack.grids[index].under(whole_window(stack.shape), source.header.shape)
            raster, unit = source.load_window(window), _unit(stack, index)
            valid = _valid(raster)
            for plane in np.moveaxis(raster.pixels, 2, 0):
                values = _filled(_plane(plane, valid, unit), valid)
                self.bands.append(Band(values, valid, grid, unit))
        self._reduced: dict[object, tuple[Floats, Array | None]] = {}

    @property
    def shape(self) -> Shape:
        """The height and width of the pan."""
        return self.pan.shape[0], self.pan.shape[1]

    def reduced_pan(self, band: Band, mtf: float) -> tuple[Floats, Array | None]:
        """The pan as the band's sensor would see it, and where both have data (`None`: all).

        `mtf` is the gain of that sensor's Gaussian at its Nyquist frequency.
        """
        key = band.grid, band.values.shape, id(band.valid), mtf
        if key not in self._reduced:
            reduced, valid = _reduce(self.pan, band, mtf), band.valid
            if self.pan_valid is not None:
                weight = _reduce(self.pan_valid.astype(np.float32), band, mtf)
                reduced /= np.maximum(weight, _LEAST_WEIGHT)
                valid = both(valid, weight > _LEAST_WEIGHT)
            self._reduced[key] = _filled(reduced, valid), valid
        return self._reduced[key]

    def enlarged(self, values: Floats, grid: Grid) -> Floats:
        """Coarse values on the pan's grid, by cubic interpolation."""
        out, no_gain = np.empty((*self.shape, 1), np.float32), np.zeros_like(values)
        over_strips(kernels.inject, self.shape, values, no_gain, None, self.pan, *grid, out, 0)
        return out[..., 0]

    def covered(self, band: Band) -> Array | None:
        """Which pixels of the pan the band has data for; `None` if all."""
        rows, columns = band.grid.nearest(self.shape, (len(band.values), band.values.shape[1]))
        if band.valid is None and min(rows.min(), columns.min()) >= 0:
            return None
        valid = np.ones(band.values.shape, bool) if band.valid is None else band.valid
        # Index -1, of what lies beyond the band, finds the padding.
        covered: Array = np.pad(valid, (0, 1)).take(columns, 1)[rows]
        return covered

    def paired(self, band: Band) -> Array:
        """Which pixels of the band have data, and are centred on a pixel of the pan that has."""
        rows, columns = (
            np.floor(ratio * np.arange(length) + offset + 0.5).astype(np.intp)
            for length, ratio, offset in zip(band.values.shape, *band.grid, strict=True)
        )
        height, width = self.shape
        paired: Array = np.outer((rows >= 0) & (rows < height), (columns >= 0) & (columns < width))
        if self.pan_valid is not None:
            paired &= self.pan_valid.take(rows, 0, mode="clip").take(columns, 1, mode="clip")
        return paired if band.valid is None else paired & band.valid


def survey(stack: Stack) -> Iterator[tuple[PanScene, list[int]]]:
    """Pieces of a scene for statistics, each with the numbers of the bands that need it.

    A small scene comes whole. A large one comes in scattered blocks, until a band has had enough
    pixels with data. What a band gets depends neither on tiles nor on the other bands.
    """
    ratios = [
        max(grid.ratio)
        for grid, source in zip(stack.grids[1:], stack.sources[1:], strict=True)
        for _ in range(source.header.channels)
    ]
    for ratio in dict.fromkeys(ratios):
        counts = {number: 0 for number, own in enumerate(ratios) if own == ratio}
        if math.prod(stack.shape) <= _SURVEY_PIXELS * ratio**2:
            yield PanScene(stack), list(counts)
            continue
        side = round(_SURVEY_BLOCK * ratio)
        spans = ([slice(i, min(i + side, n)) for i in range(0, n, side)] for n in stack.shape)
        blocks = list(product(*spans))
        # Steps of the golden ratio spread the blocks evenly, however few of them are taken.
        order = np.argsort(np.arange(len(blocks)) * (math.sqrt(5) - 1) / 2 % 1)
        for index in order.tolist():
            rows, columns = blocks[index]
            scene = PanScene(stack.window((rows, columns)))
            found = {n: int(scene.paired(scene.bands[n]).sum()) for n in counts}
            if any(found.values()):
                yield scene, [number for number in counts if found[number]]
            counts = {n: counts[n] + found[n] for n in counts}
            counts = {n: count for n, count in counts.items() if count < _SURVEY_PIXELS / 2}
            if not counts:
                break


def band_count(stack: Stack) -> int:
    """How many bands the sources have between them, without the pan."""
    return sum(source.header.channels for source in stack.sources[1:])


def both(a: Array | None, b: Array | None) -> Array | None:
    """Where two masks both hold. `None` holds everywhere."""
    return b if a is None else a if b is None else a & b


def _valid(raster: Raster) -> Array | None:
    hidden = raster.hidden()
    return None if hidden is None else ~hidden


def _unit(stack: Stack, index: int) -> float:
    """A power of two, so that dividing by it rounds nothing."""
    largest = max(map(abs, stack.findings[index].extremes))
    if largest in (0, math.inf) or _PLAIN_MAGNITUDES[0] <= largest <= _PLAIN_MAGNITUDES[1]:
        return 1.0
    return math.ldexp(0.5, math.frexp(largest)[1])


def _plane(pixels: Array, valid: Array | None, unit: float) -> Floats:
    """A new contiguous plane, with zeros where there is no data."""
    if valid is not None:
        pixels = np.where(valid, pixels, pixels.dtype.type(0))
    return np.array(pixels if unit == 1 else pixels / np.float64(unit), np.float32, order="C")


def _filled(values: Floats, valid: Array | None) -> Floats:
    """`values`, in which a gap's rim is a mean of the data beside it, and the rest is zero."""
    if valid is None:
        return values
    weights = valid.astype(np.float32)
    sums, totals = (
        cv2.GaussianBlur(plane, (_FILL_SIDE, _FILL_SIDE), 0.7, borderType=cv2.BORDER_CONSTANT)
        for plane in (values * weights, weights)
    )
    return np.where(valid, values, sums / np.maximum(totals, _LEAST_WEIGHT)).astype(np.float32)


def _reduce(fine: Floats, band: Band, mtf: float) -> Floats:
    sigma = [ratio * math.sqrt(-2 * math.log(mtf)) / math.pi for ratio in band.grid.ratio]
    out = np.empty_like(band.values)
    over_strips(kernels.reduce, out.shape, fine, *band.grid, sigma, out)
    return out
