"""Images as metrics see them, and the memory of the work that several metrics share."""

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


class Undefined(Exception):
    """A metric has no value for these images. The message says why."""


@dataclass(frozen=True, eq=False)
class _Remembering:
    known: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)


Owner = TypeVar("Owner", bound=_Remembering)
P = ParamSpec("P")
R = TypeVar("R")


def shared(function: Callable[Concatenate[Owner, P], R]) -> Callable[Concatenate[Owner, P], R]:
    """Compute once, and keep the result for as long as the first argument lives."""

    @functools.wraps(function)
    def once(owner: Owner, /, *args: P.args, **kwargs: P.kwargs) -> R:
        key = (function, *args, *kwargs.items())
        if key not in owner.known:
            owner.known[key] = function(owner, *args, **kwargs)
        result: R = owner.known[key]
        return result

    return once


@dataclass(frozen=True, eq=False)
class Picture(_Remembering):
    """One image, on the scale of 0..255."""

    name: str
    frame: Frame

    @property
    def shape(self) -> Shape:
        return self.frame.shape

    def channels(self, rows: slice = slice(None)) -> Floats:
        """Height × width × channels, as a new array."""
        values = self.frame.pixels[rows].astype(np.float32)
        gain, offset = PEAK * self.frame.gain, PEAK * self.frame.offset
        if (gain, offset) == (1, 0):
            return values
        values *= np.float32(gain)
        values += np.float32(offset)
        return np.rint(values, out=values) if self._is_8_bit() else values

    @shared
    def grey(self) -> Floats:
        """Luminance. That of 8-bit colour is rounded, as it is in the field's code."""
        if self.frame.channels == 1:
            return self.channels()[..., 0]
        grey = np.empty(self.shape, np.float32)
        weights = luma_weights(self.frame.channels)
        for top in range(0, len(grey), 64):
            np.matmul(self.channels(slice(top, top + 64)), weights, out=grey[top : top + 64])
        return np.rint(grey, out=grey) if self._is_8_bit() else grey

    @shared
    def levels(self) -> Array:
        """Luminance as uint8, for histograms."""
        return np.clip(self.grey() + 0.5, 0, PEAK).astype(np.uint8)

    @shared
    def _is_8_bit(self) -> bool:
        """Whatever type stores it, so that copies of a picture in other types score the same."""
        pixels, gain, offset = self.frame.pixels, PEAK * self.frame.gain, PEAK * self.frame.offset
        if pixels.dtype == np.uint8 and (gain, offset) == (1, 0):
            return True
        for top in range(0, len(pixels), 64):
            values = pixels[top : top + 64] * gain + offset
            if np.abs(values - np.rint(values)).max() > _ROUNDING_ERROR:
                return False
        return True

    def require_side(self, side: int) -> None:
        if min(self.shape) < side:
            raise Undefined(f"needs {side}×{side} pixels or more, not {size_text(self.shape)}")


@dataclass(frozen=True, eq=False)
class Case(_Remembering):
    """What a metric judges: pictures of one size."""

    fused: Picture
    sources: tuple[Picture, ...]
    given_reference: Picture | None

    @property
    def reference(self) -> Picture:
        assert self.given_reference is not None, "only for metrics that declare their need of it"
        return self.given_reference


def ratio(numerator: float, denominator: float, otherwise: str) -> float:
    if denominator == 0:
        raise Undefined(otherwise)
    return float(numerator / denominator)
