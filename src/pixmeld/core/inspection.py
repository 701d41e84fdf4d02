"""Streaming looks at one source: its range, whether it has colour, and a sample of it."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.source import Raster, Source
from pixmeld.core.values import Range, extremes, type_range


class Findings(NamedTuple):
    extremes: Range
    """Of the pixels that take part; the type's range where it has one."""
    finite: bool
    partial: bool
    """Whether some pixels may not take part."""
    holes: bool
    """Whether such pixels may hold anything, rather than continue the picture."""
    colored: bool


def inspect(source: Source, *, check_color: bool) -> Findings:
    """Read `source` only if, and only as far as, its header leaves a question open."""
    header = source.header
    span = type_range(header.dtype)
    colored = header.channels > 1 and not (check_color and header.channels == 3)
    may_be_grey = header.channels == 3 and not colored
    low, high = span or (math.inf, -math.inf)
    finite, holes = True, header.partial and not header.extended
    if span is None or may_be_grey or header.has_alpha:
        for strip in source.strips():
            if strip.alpha is not None:
                holes |= not strip.alpha.min() >= (span or (0, 1))[1]
            if span is None:
                (least, greatest), all_finite = extremes(strip.pixels)
                if holes:
                    least, greatest = _visible_extremes(strip)
                low, high, finite = min(low, least), max(high, greatest), finite and all_finite
            colored = colored or (may_be_grey and _has_color(strip.pixels))
            if colored and span is not None and (holes or not header.has_alpha):
                break
    holes |= not finite
    return Findings((low, high), finite, holes or header.partial, holes, colored)


def _visible_extremes(raster: Raster) -> Range:
    visible = np.ones(raster.pixels.shape[:2], bool)
    for mask in (raster.alpha, raster.coverage):
        if mask is not None:
            visible &= mask > 0
    return extremes(raster.pixels[visible][None])[0] if visible.any() else (math.inf, -math.inf)


def _has_color(pixels: Array) -> bool:
    def differs(part: Array) -> bool:
        # OpenCV separates integers several times as fast as NumPy strides through them.
        if part.dtype in (np.uint8, np.uint16) and part.flags.c_contiguous and part.flags.aligned:
            red, green, blue = cv2.split(part)
            return not (np.array_equal(red, green) and np.array_equal(blue, green))
        red, green, blue = np.moveaxis(part, 2, 0)
        # Written with < and >, which NaN never satisfies.
        return bool(((red < green) | (red > green) | (blue < green) | (blue > green)).any())

    return differs(pixels[::16, ::16]) or differs(pixels)


def sample(source: Source, side: int, block: int) -> Raster:
    """About `side`² pixels, in squares of `block` spread evenly; a smaller image comes whole."""
    rows, columns = _sample_lines(source.header.shape, side, block)
    pieces = []
    for top, strip in source.strips_with(rows):
        if (len(rows), len(columns)) != source.header.shape:
            inside = rows[(rows >= top) & (rows < top + len(strip.pixels))]
            strip = strip.picked(inside - top, columns)
        pieces.append(strip)
    if len(pieces) == 1:
        return pieces[0]
    coverage = [
        np.full(p.pixels.shape[:2], 255, np.uint8) if p.coverage is None else p.coverage
        for p in pieces
    ]
    alpha = [p.alpha for p in pieces if p.alpha is not None]
    return Raster(
        np.concatenate([p.pixels for p in pieces]),
        np.concatenate(alpha) if alpha else None,
        np.concatenate(coverage),
    )


def _sample_lines(shape: Shape, side: int, block: int) -> tuple[Array, Array]:
    share = side / math.sqrt(shape[0] * shape[1])

    def lines(length: int) -> Array:
        runs = max(1, round(length * share / block))
        if share >= 1 or runs * block >= length:
            return np.arange(length)
        starts = ((np.arange(runs) + 0.5) * (length // block) / runs).astype(np.intp) * block
        return (starts[:, None] + np.arange(block)).ravel()

    return lines(shape[0]), lines(shape[1])
