"""What a written frame shows where its source did not reach, in place of a smeared edge."""

import math

import numpy as np

from pixmeld.core.source import Raster, Source
from pixmeld.core.values import UNIT, type_range


def faded(raster: Raster) -> Raster:
    """With its coverage as transparency."""
    if raster.coverage is None:
        return raster
    dtype = raster.pixels.dtype
    clear, opaque = type_range(dtype) or UNIT
    alpha = opaque if raster.alpha is None else raster.alpha
    faint = clear + (alpha - clear) * (raster.coverage / np.float32(255))
    return Raster(raster.pixels, (faint if dtype.kind == "f" else np.rint(faint)).astype(dtype))


def filled(raster: Raster, reference: Source) -> Raster:
    """With the gaps taken from `reference`, brought to this frame's exposure."""
    if raster.coverage is None:
        return raster
    pixels, gaps = raster.pixels.copy(), raster.coverage == 0
    spare = reference.load().pixels
    step = max(1, math.isqrt(gaps.size >> 16))
    seen = ~gaps[::step, ::step]
    for channel in range(pixels.shape[2] if seen.any() else 0):
        theirs, ours = spare[..., channel % spare.shape[2]], pixels[..., channel]
        before, after = (np.sort(plane[::step, ::step][seen]) for plane in (theirs, ours))
        levels, starts, counts = np.unique(before, return_index=True, return_counts=True)
        ours[gaps] = np.interp(theirs[gaps], levels, after[starts + counts // 2])
    return Raster(pixels, raster.alpha)
