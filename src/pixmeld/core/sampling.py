"""Small stand-ins for a source: its preview, and samples of its pixels at full size."""

import math

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.source import Raster, Source
from pixmeld.core.values import KERNEL_TYPES

_PREVIEW_PIXELS = (300_000, 1_500_000)
"""Least and most. Alignment errors grow with the reduction, so large frames get more."""
_SHORTEST_SIDE = 32
_BAND_PIXELS = 1 << 22
"""A source is reduced this much at a time, to bound the temporaries."""


def needed_reduction(shape: Shape) -> int:
    """The whole factor that leaves as many pixels as judging and aligning a frame needs."""
    area = shape[0] * shape[1]
    pixels = min(max(area / 32, _PREVIEW_PIXELS[0]), _PREVIEW_PIXELS[1])
    return max(1, min(math.ceil(math.sqrt(area / pixels)), min(shape) // _SHORTEST_SIDE))


def preview_factor(shape: Shape) -> int:
    """How many times smaller than its source a preview is: a power of two, as codecs offer."""
    return 1 << (needed_reduction(shape).bit_length() - 1)


def reduced(source: Source, factor: int) -> Raster:
    """Means of `factor`² pixels, of those that take part; cheaply if the codec can."""
    if factor == 1:
        return source.load()
    if raster := source.load_reduced(factor):
        return raster
    step = factor * max(1, _BAND_PIXELS // (factor * source.header.shape[1]))
    pieces: list[Raster] = []
    left_over: list[Raster] = []
    for strip in source.strips():
        strip = Raster.joined([*left_over, strip])
        end = len(strip.pixels) // factor * factor
        bands = (strip[top : min(top + step, end)] for top in range(0, end, step))
        pieces += [_block_means(band, factor) for band in bands]
        left_over = [strip[end:]] if end < len(strip.pixels) else []
    return Raster.joined(pieces)


def _block_means(raster: Raster, factor: int) -> Raster:
    height, width = (side // factor for side in raster.pixels.shape[:2])
    raster = raster[:, : width * factor]
    pixels, hidden = raster.pixels, raster.hidden()

    def means(values: Array) -> Array:
        # OpenCV limits the number of channels.
        groups = (values[..., c : c + 4] for c in range(0, values.shape[2], 4))
        return np.dstack(
            [cv2.resize(g, (width, height), interpolation=cv2.INTER_AREA) for g in groups]
        )

    if hidden is None:
        return Raster(means(pixels if pixels.dtype in KERNEL_TYPES else pixels.astype(float)))
    shown = means(1.0 - hidden[..., None])
    sums = means(np.where(hidden[..., None], np.float64(0), pixels))
    coverage = np.ceil(shown[..., 0] * 254.5).astype(np.uint8)
    return Raster(sums / np.maximum(shown, 1e-9), None, coverage)


def sample(source: Source, side: int, block: int) -> Raster:
    """About `side`² pixels, in squares of `block` spread evenly; a smaller image comes whole."""
    rows, columns = _sample_lines(source.header.shape, side, block)
    pieces, top = [], 0
    for strip in source.strips():
        inside = rows[(rows >= top) & (rows < top + len(strip.pixels))] - top
        top += len(strip.pixels)
        is_whole = (len(rows), len(columns)) == source.header.shape
        pieces.append(strip if is_whole else strip.picked(inside, columns))
    return Raster.joined(pieces)


def subsample(raster: Raster, side: int, block: int) -> Raster:
    """As `sample`, of pixels that are already decoded."""
    height, width = raster.pixels.shape[:2]
    return raster.picked(*_sample_lines((height, width), side, block))


def _sample_lines(shape: Shape, side: int, block: int) -> tuple[Array, Array]:
    share = side / math.sqrt(shape[0] * shape[1])

    def lines(length: int) -> Array:
        runs = max(1, round(length * share / block))
        if share >= 1 or runs * block >= length:
            return np.arange(length)
        starts = ((np.arange(runs) + 0.5) * (length // block) / runs).astype(np.intp) * block
        return (starts[:, None] + np.arange(block)).ravel()

    return lines(shape[0]), lines(shape[1])
