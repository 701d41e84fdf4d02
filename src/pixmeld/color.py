"""Colour for methods that fuse luminance alone, and which source a result resembles."""

from typing import Any

import cv2
import numpy as np

from pixmeld._native import pixels as kernels
from pixmeld.core.arrays import GREY_LEVEL, Array, Floats
from pixmeld.core.frame import Frame, luma_weights
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.core.values import Range, from_unit, kernels_store

POLICIES = ("shared", "luma", "independent")

_WINDOW = 7
"""In pixels: wide enough to see past noise, narrow enough to follow an outline."""
MARGIN = _WINDOW // 2
"""How far `mismatch` looks, in pixels."""


def mismatch(source: Floats, fused: Floats) -> Floats:
    """The local variance of the difference, which ignores a shift in brightness."""
    difference = source - fused
    window = (_WINDOW, _WINDOW)
    variance: Floats = cv2.blur(difference**2, window) - cv2.blur(difference, window) ** 2
    return np.maximum(variance, 0, out=variance)


def closest_source(stack: Stack, fused: Floats) -> Floats:
    """At each pixel, the index of the source whose detail `fused` is most like."""
    least = np.full(stack.shape, np.inf, np.float32)
    closest = np.zeros(stack.shape, np.float32)
    for index, frame in enumerate(stack):
        distance = mismatch(frame.luma(), fused)
        if frame.coverage is not None:
            distance[frame.coverage == 0] = np.inf
        closest[distance < least] = index
        np.minimum(least, distance, out=least)
    return closest


def chroma_source(stack: Stack, fused: Floats, policy: str) -> Frame:
    """A frame that holds the colour for the fused luminance.

    Under `shared`, each source lends colour as far as the result took its detail. Under `luma`,
    the sources with colour lend it as far as they have some.
    """
    has_grey = not all(stack.colored)
    if policy == "luma":
        stack = stack.select([i for i, colored in enumerate(stack.colored) if colored])
        if len(stack) == 1 and (only := stack[0]).coverage is None:
            return only
    total = np.zeros((*stack.shape, stack.channels), np.float32)
    weights, greatest_opacity = np.zeros((2, *stack.shape), np.float32)
    for frame in stack:
        luma, opacity = frame.luma(), frame.opacity()
        chroma = frame.values() - luma[..., None]
        if policy == "luma":
            weight = np.einsum("ijk,ijk->ij", chroma, chroma) + GREY_LEVEL**2
        else:
            weight = (mismatch(luma * opacity, fused * opacity) + GREY_LEVEL**2) ** -2
        weight *= opacity
        total += chroma * weight[..., None]
        weights += weight
        np.maximum(greatest_opacity, opacity, out=greatest_opacity)
    # Where only grey sources go on, the colour fades with those that have it.
    total *= ((greatest_opacity if has_grey else 1) / np.maximum(weights, 1e-20))[..., None]
    return Frame(total)


def tinted(chroma: Frame | None, paint: tuple[float, float, float], opacity: Floats) -> Frame:
    """`chroma`, or grey if there is none, with the RGB colour `paint` laid over it."""
    share = opacity[..., None]
    own = 0 if chroma is None else chroma.values() * (1 - share)
    return Frame(share * np.array(paint, np.float32) + own)


def recolored(luma: Floats, chroma: Frame, dtype: np.dtype[Any], data_range: Range) -> Array:
    """`luma` with the colour of `chroma`, as stored values of `dtype` within `data_range`."""
    if chroma.channels != 3:
        return from_unit(chroma.values() + (luma - chroma.luma())[..., None], dtype, data_range)
    direct = kernels_store(dtype, data_range)
    out = np.empty(chroma.pixels.shape, dtype if direct else np.float32)
    luma = np.ascontiguousarray(luma)
    over_strips(kernels.recolor, luma.shape, luma, chroma.pixels, float(chroma.gain), out)
    return out if direct else from_unit(out, dtype, data_range)


def luma_of(image: Floats) -> Floats:
    """The luminance of an image of height × width × channels."""
    return image[..., 0] if image.shape[2] == 1 else image @ luma_weights(image.shape[2])
