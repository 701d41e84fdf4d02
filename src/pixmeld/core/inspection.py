"""What only a source's pixels can tell: its extremes, its gaps, and whether it has colour."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.source import Header, Source
from pixmeld.core.values import UNIT, Range, extremes, type_range


class Findings(NamedTuple):
    """The facts about one whole source, on which all windows of it must agree."""

    extremes: Range
    """Of the pixels that take part; the type's range where it has one."""
    finite: bool
    """Whether it is free of NaN and infinity."""
    partial: bool
    """Whether some pixels may not take part."""
    holes: bool
    """Whether such pixels may hold anything, rather than continue the picture as a warp's do."""
    colored: bool
    """Whether it has several bands. Grey stored as RGB has one."""

    @classmethod
    def of_header(cls, header: Header) -> "Findings":
        """What holds if the pixels bring no surprise."""
        own = type_range(header.dtype) or UNIT
        return cls(own, True, header.partial, header.partial, header.channels > 1)


def inspect(source: Source) -> Findings:
    """Read `source` only if, and only as far as, its header leaves a question open."""
    header = source.header
    fixed = type_range(header.dtype)
    _, finite, _, holes, colored = Findings.of_header(header)
    low, high = fixed or (math.inf, -math.inf)
    colored &= header.channels != 3
    if fixed is None or header.channels == 3 or header.has_alpha:
        for strip in source.strips():
            if strip.alpha is not None:
                holes |= not strip.alpha.min() >= (fixed or UNIT)[1]
            if fixed is None:
                (least, greatest), all_finite = extremes(strip.pixels)
                if holes:
                    least, greatest = strip.extremes()
                low, high, finite = min(low, least), max(high, greatest), finite and all_finite
            colored = colored or (header.channels == 3 and has_color(strip.pixels))
            if colored and fixed and (holes or not header.has_alpha):
                break
    holes |= not finite
    return Findings((low, high), finite, holes, holes, colored)


def has_color(pixels: Array) -> bool:
    """Whether the three channels of some pixel differ."""

    def differs(part: Array) -> bool:
        # OpenCV separates integers several times as fast as NumPy strides through them.
        if part.dtype in (np.uint8, np.uint16) and part.flags.c_contiguous and part.flags.aligned:
            red, green, blue = cv2.split(part)
            return not (np.array_equal(red, green) and np.array_equal(blue, green))
        red, green, blue = np.moveaxis(part, 2, 0)
        # Written with < and >, which NaN never satisfies.
        return bool(((red < green) | (red > green) | (blue < green) | (blue > green)).any())

    return differs(pixels[::16, ::16]) or differs(pixels)
