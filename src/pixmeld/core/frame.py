"""A decoded source as methods see it."""

from dataclasses import dataclass

import numpy as np

from pixmeld._native import pixels as kernels
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.source import Raster
from pixmeld.core.threads import over_strips
from pixmeld.core.values import KERNEL_TYPES, UNIT, Range, to_opacity, to_unit

_BT601 = (0.299, 0.587, 0.114)


def luma_weights(channels: int) -> Floats:
    """BT.601 for colour; the mean for any other number of bands."""
    return np.array(_BT601 if channels == 3 else [1 / channels] * channels, np.float32)


@dataclass(frozen=True)
class Frame:
    """Finite pixels in a type that kernels read, and what takes them to the scale of 0..1."""

    pixels: Array
    """Height × width × channels, contiguous: uint8, uint16 or float32. Never write to it."""
    gain: float = 1.0
    offset: float = 0.0
    """A working value is `pixel * gain + offset`."""
    coverage: Array | None = None
    """Height × width uint8, from 0 (takes no part) to 255. `None` is 255 everywhere."""

    @classmethod
    def of_plane(cls, plane: Floats, coverage: Array | None = None) -> "Frame":
        return cls(plane[..., None], coverage=coverage)

    @classmethod
    def of_raster(cls, raster: Raster, span: Range, *, finite: bool = False) -> "Frame":
        """`finite` promises that there is no NaN or infinity, which saves a search."""
        pixels, coverage = raster.pixels, raster.coverage
        if raster.alpha is not None:
            opacity = to_opacity(raster.alpha) * (255 if coverage is None else coverage)
            coverage = np.ceil(opacity).astype(np.uint8)
        if pixels.dtype.kind == "f" and not finite:
            known: Array = np.asarray(np.isfinite(pixels).all(axis=2))
            if not known.all():
                coverage = known * (np.uint8(255) if coverage is None else coverage)
                pixels = np.where(known[..., None], pixels, pixels.dtype.type(span[0]))
        if coverage is not None and coverage.min() == 255:
            coverage = None
        if coverage is not None:
            coverage = np.ascontiguousarray(coverage)
            if pixels.dtype.kind == "f":
                # A hidden no-data value may be large enough to overflow.
                pixels = np.where(coverage[..., None] > 0, pixels, pixels.dtype.type(span[0]))
        if pixels.dtype not in KERNEL_TYPES or (pixels.dtype.kind == "f" and span != UNIT):
            return cls(to_unit(pixels, span), coverage=coverage)
        gain = 1 / (span[1] - span[0])
        return cls(np.require(pixels, requirements=("C", "A")), gain, -span[0] * gain, coverage)

    @property
    def shape(self) -> Shape:
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def channels(self) -> int:
        return int(self.pixels.shape[2])

    def values(self) -> Floats:
        """A new array of all the channels on 0..1."""
        values: Floats = self.pixels * np.float32(self.gain)
        if self.offset:
            values += np.float32(self.offset)
        return values

    def opacity(self) -> Floats:
        """The coverage on 0..1; a single 1 that broadcasts if the frame is whole."""
        if self.coverage is None:
            return np.ones((1, 1), np.float32)
        opacity: Floats = self.coverage * np.float32(1 / 255)
        return opacity

    def luma(self, out: Floats | None = None) -> Floats:
        """Luminance on 0..1. Use the result: it may be the pixels themselves, not `out`."""
        return self._mix(luma_weights(self.channels), out)

    def channel(self, index: int, out: Floats | None = None) -> Floats:
        """One channel on 0..1, as `luma`. Grey stands in for any channel."""
        weights = np.zeros(self.channels, np.float32)
        weights[index if self.channels > 1 else 0] = 1
        return self._mix(weights, out)

    def _mix(self, weights: Floats, out: Floats | None) -> Floats:
        is_working = self.pixels.dtype == np.float32 and (self.gain, self.offset) == (1, 0)
        if is_working and self.channels == 1:
            return self.pixels[..., 0]
        if out is None:
            out = np.empty(self.shape, np.float32)
        weights = weights * np.float32(self.gain)
        over_strips(kernels.mix, self.shape, self.pixels, weights, float(self.offset), out)
        return out
