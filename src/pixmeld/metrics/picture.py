"""Images as metrics see them, and a cache for the work that several metrics share."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape, size_text
from pixmeld.core.frame import Frame, luma_weights

PEAK = 255
"""Every metric is defined on the scale of 0..255."""
_ROUNDING_ERROR = 1e-3
"""More than float32 strays from a grey level, and less than one step of 16 bits."""
_BLOCK_ROWS = 64
"""Rows converted at a time, so that no float copy of a whole colour image is made."""


class Undefined(Exception):
    """A metric has no value for these images. The message says why."""


@dataclass(frozen=True, eq=False)
class _Caching:
    cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)


Owner = TypeVar("Owner", bound=_Caching)
P = ParamSpec("P")
R = TypeVar("R")


def cached(function: Callable[Concatenate[Owner, P], R]) -> Callable[Concatenate[Owner, P], R]:
    """Compute once, and keep the result for as long as the first argument lives."""

    @functools.wraps(function)
    def once(owner: Owner, /, *args: P.args, **kwargs: P.kwargs) -> R:
        key = (function, *args, *kwargs.items())
        if key not in owner.cache:
            owner.cache[key] = function(owner, *args, **kwargs)
        result: R = owner.cache[key]
        return result

    return once


@dataclass(frozen=True, eq=False)
class Picture(_Caching):
    """One image as metrics see it, on the scale of 0..255.

    Args:
        name: What messages call the image.
        frame: Its pixels, with what takes them to 0..1.
        zero: The level at which no light lies, if that is not black, as in signed values.
    """

    name: str
    frame: Frame
    zero: float = 0

    @property
    def shape(self) -> Shape:
        return self.frame.shape

    def channels(self, rows: slice = slice(None)) -> Floats:
        """Return some `rows` as a new array of height × width × channels."""
        values = self.frame.pixels[rows].astype(np.float32)
        gain, offset = PEAK * self.frame.gain, PEAK * self.frame.offset
        if (gain, offset) == (1, 0):
            return values
        values *= np.float32(gain)
        values += np.float32(offset)
        return np.rint(values, out=values) if self._is_8_bit() else values

    def above_zero(self, rows: slice) -> Array:
        """Return `channels` counted from `zero`, as float64, for ratios and angles."""
        values = self.channels(rows).astype(float)
        if self.zero:
            values -= self.zero
            values[np.abs(values) < _ROUNDING_ERROR / 10] = 0
        return values

    @cached
    def grey(self) -> Floats:
        """Return the luminance. That of 8-bit colour is rounded, as in the field's code."""
        if self.frame.channels == 1:
            return self.channels()[..., 0]
        grey = np.empty(self.shape, np.float32)
        weights = luma_weights(self.frame.channels)
        for top in range(0, len(grey), _BLOCK_ROWS):
            rows = slice(top, top + _BLOCK_ROWS)
            np.matmul(self.channels(rows), weights, out=grey[rows])
        return np.rint(grey, out=grey) if self._is_8_bit() else grey

    @cached
    def levels(self) -> Array:
        """Return the luminance as uint8, for histograms."""
        return np.clip(self.grey() + 0.5, 0, PEAK).astype(np.uint8)

    @cached
    def _is_8_bit(self) -> bool:
        """Whether all values are whole grey levels, so that copies in any type score the same."""
        pixels, gain, offset = self.frame.pixels, PEAK * self.frame.gain, PEAK * self.frame.offset
        if pixels.dtype == np.uint8 and (gain, offset) == (1, 0):
            return True
        for top in range(0, len(pixels), _BLOCK_ROWS):
            values = pixels[top : top + _BLOCK_ROWS] * gain + offset
            if np.abs(values - np.rint(values)).max() > _ROUNDING_ERROR:
                return False
        return True

    def require_side(self, side: int) -> None:
        """Raise `Undefined` unless both sides have at least `side` pixels."""
        if min(self.shape) < side:
            raise Undefined(f"needs {side}×{side} pixels or more, not {size_text(self.shape)}")


@dataclass(frozen=True, eq=False)
class Case(_Caching):
    """One fused image and what it is judged against, all of one size: a metric's argument.

    Args:
        fused: The image to judge.
        sources: The images that it was made from; there may be none.
        given_reference: The ideal result, if there is one.
    """

    fused: Picture
    sources: tuple[Picture, ...]
    given_reference: Picture | None

    @property
    def reference(self) -> Picture:
        """The ideal result, for a metric that declares `needs="reference"`."""
        assert self.given_reference is not None, "only for metrics that declare their need of it"
        return self.given_reference


def ratio(numerator: float, denominator: float, otherwise: str) -> float:
    """Divide, or raise `Undefined` with the reason `otherwise` if the denominator is 0."""
    if denominator == 0:
        raise Undefined(otherwise)
    return float(numerator / denominator)
