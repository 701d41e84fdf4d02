"""The contourlet transform: a Laplacian pyramid, and a directional filter bank on each level.

The directional bank is a tree of two-channel ladders. Each splits a lattice into two cosets, with
a fan filter that is separable along that lattice's own axes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pixmeld.core.arrays import Array, Floats, Shape, round_up
from pixmeld.core.errors import UsageError
from pixmeld.core.options import option
from pixmeld.core.threads import parallel_map
from pixmeld.transforms.base import TransformPlan
from pixmeld.transforms.dwt import cdf_9_7
from pixmeld.transforms.periodic import Directional, Padding, PeriodicPlan

_ROOT_2 = math.sqrt(2)
# Phoong, Kim, Vaidyanathan and Ansari's half-sample interpolator. Alternate signs make it a fan.
_PKVA = (-0.0144, 0.0272, -0.0526, 0.0972, -0.193, 0.63)
_FAN = np.array([*_PKVA, *_PKVA[::-1]]) * (-1) ** np.arange(12)
_ANALYSIS, _SYNTHESIS = cdf_9_7()


@dataclass(frozen=True)
class Contourlet(Directional):
    """A 9-7 Laplacian pyramid whose levels are split by the pkva directional filter bank.

    Bands are real, and cover the image with mirrored padding around it. Synthesis uses the
    pyramid's dual frame, `d + G(c - Hd)`.

    M. Do and M. Vetterli, "The contourlet transform: an efficient directional multiresolution
    image representation", 2005.

    Args:
        levels: The number of detail levels; by default 3, or fewer for a small image.
        directions: The number of bands at the finest level: 4, 8, 16, 32 or 64. It is halved at
            each coarser level, down to 4.

    >>> bands = Contourlet().plan((128, 192)).forward(np.ones((128, 192)))
    >>> [len(bands.level(level)) for level in (1, 2, 3)]
    [16, 8, 4]
    """

    name = "contourlet"

    directions: int = option(
        16, "Bands at the finest level, a power of 2; halved at each level to 4", within=(4, 64)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.directions.bit_count() != 1:
            raise UsageError(f"directions must be 4, 8, 16, 32 or 64, not {self.directions}")

    def tile_period(self) -> int:
        # The directional bank decimates by half its number of bands.
        return max(super().tile_period(), self.directions // 2)

    def plan(self, shape: Shape) -> TransformPlan:
        paddings = [Padding(side, self.depth(shape)) for side in shape]
        size = (paddings[0].size, paddings[1].size)
        levels = []
        for level in range(self.depth(shape)):
            levels.append(ContourletLevel(size, max(4, self.directions >> level)))
            size = levels[-1].lowpass
        return PeriodicPlan(shape, paddings, levels, np.float32)


class ContourletLevel:
    """One level of the transform: a `Level` made of a pyramid step and a directional bank.

    Args:
        shape: The height and width of its periodic input.
        directions: The number of its bands, a power of 2 from 4.
    """

    def __init__(self, shape: Shape, directions: int) -> None:
        self._shape = shape
        self._cone = cone = directions // 2
        rows, columns = self._padded = (round_up(shape[0], cone), round_up(shape[1], cone))
        self.lowpass = (rows // 2, columns // 2)
        self.details = [(rows // cone, columns // 2)] * cone + [(rows // 2, columns // cone)] * cone

    def split(self, image: Floats, details: Sequence[Array]) -> Floats:
        if self._padded != self._shape:
            extra = [(0, new - old) for new, old in zip(self._padded, self._shape, strict=True)]
            image = np.pad(image, extra, "symmetric")
        lowpass = _reduce(image)
        bands = directional_split(image - _expand(lowpass), 2 * self._cone)
        for detail, band in zip(details, bands, strict=True):
            detail[...] = band
        return lowpass

    def join(self, lowpass: Floats, details: Sequence[Array]) -> Floats:
        image = _directional_join(details)
        image += _expand(lowpass - _reduce(image))
        return image[: self._shape[0], : self._shape[1]]


def directional_split(image: Floats, directions: int) -> list[Floats]:
    """Split `image` into `directions` bands by the filter bank, with periodic borders."""
    image = image.copy()
    _lift_quincunx(image, 0, 1 / _ROOT_2, 1 / _ROOT_2)
    _lift_quincunx(image, 1, -_ROOT_2, 1)
    # Each channel of that first split is a cone, and two interleaved grids.
    grids = [
        (image[::2, ::2], image[1::2, 1::2]),
        (image[::2, 1::2], np.roll(image[1::2, ::2], -1, 1)),
    ]

    def split_cone(cone: int) -> list[Floats]:
        order = 1 if cone else -1
        bands = [band.T if cone else band for band in _ladder(*grids[cone])[::order]]
        while 2 * len(bands) < directions:
            pairs = map(_split_wedge, bands, _shears(len(bands))[::order])
            bands = [band for pair in pairs for band in pair[::order]]
        return [band.T if cone else band for band in bands]

    return [band for bands in parallel_map(split_cone, (0, 1)) for band in bands]


def _directional_join(details: Sequence[Floats]) -> Floats:
    """Rebuild the image that `directional_split` split."""
    half = len(details) // 2

    def join_cone(cone: int) -> tuple[Floats, Floats]:
        order = 1 if cone else -1
        bands = [band.T for band in details[half:]] if cone else list(details[:half])
        while len(bands) > 2:
            low, high = (bands[0::2], bands[1::2])[::order]
            bands = list(map(_join_wedge, low, high, _shears(len(low))[::order]))
        return _undo_ladder(*(band.T if cone else band for band in bands[::order]))

    first, second = parallel_map(join_cone, (0, 1))
    image = np.empty((2 * first[0].shape[0], 2 * first[0].shape[1]), np.float32)
    image[::2, ::2], image[1::2, 1::2] = first
    image[::2, 1::2], image[1::2, ::2] = second[0], np.roll(second[1], 1, 1)
    _lift_quincunx(image, 1, -1 / _ROOT_2, 1 / _ROOT_2)
    _lift_quincunx(image, 0, _ROOT_2, -1)
    return image


def _filter(image: Array, taps: Array, before: int) -> Floats:
    """Correlate both axes, periodically; the first tap lies `before` samples back."""
    after = len(taps) - 1 - before
    wrapped = cv2.copyMakeBorder(image, before, after, before, after, cv2.BORDER_WRAP)
    filtered: Array = cv2.sepFilter2D(wrapped, -1, taps, taps, anchor=(before, before))
    return filtered[before:-after, before:-after]


def _reduce(image: Floats) -> Floats:
    return _filter(image, _ANALYSIS, 4)[::2, ::2].copy()


def _expand(lowpass: Floats) -> Floats:
    spread = np.zeros((2 * lowpass.shape[0], 2 * lowpass.shape[1]), np.float32)
    spread[::2, ::2] = lowpass
    return _filter(spread, _SYNTHESIS, 3)


def _lift_quincunx(image: Floats, colour: int, own: float, fan: float) -> None:
    """Set one colour of the chequerboard to `own` × itself + `fan` × the other, filtered."""
    rows, columns = image.shape
    reach = len(_FAN) - 1
    width = columns + 2 * reach
    # Read with rows one longer or shorter than they are, a diagonal becomes a column.
    flat: Array = cv2.copyMakeBorder(image, reach, 4 * reach, reach, reach, cv2.BORDER_WRAP).ravel()
    for stride, taps in ((width + 1, _FAN), (width - 1, fan * _FAN)):
        sheared = flat[: flat.size - flat.size % stride].reshape(-1, stride)
        flat = cv2.filter2D(sheared, -1, taps[:, None], anchor=(0, 0)).ravel()
    filtered = flat[: (rows + 1) * width].reshape(-1, width)[:rows, reach:-reach]
    for row in (0, 1):
        squares = np.s_[row::2, row ^ colour :: 2]
        image[squares] = own * image[squares] + filtered[squares]


def _ladder(even: Floats, odd: Floats) -> tuple[Floats, Floats]:
    """Make the low and high channels of two grids; `odd` lies half a sample below and right."""
    low = (even - _filter(odd, _FAN, 6)) / _ROOT_2
    return low, -_ROOT_2 * odd - _filter(low, _FAN, 5)


def _undo_ladder(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    odd = (high + _filter(low, _FAN, 5)) / -_ROOT_2
    return _ROOT_2 * low + _filter(odd, _FAN, 6), odd


def _shears(wedges: int) -> range:
    """Return, for each wedge of a cone, the columns that its middle line crosses in two rows."""
    return range(1 - wedges, wedges, 2)


def _shear(band: Floats, shear: int, offset: int = 0) -> Floats:
    """Roll row r to the left by `shear * r + offset`."""
    rows = np.arange(len(band))
    rolls = sliding_window_view(np.hstack([band, band]), band.shape[1], axis=1)
    sheared: Floats = rolls[rows, (shear * rows + offset) % band.shape[1]]
    return sheared


def _split_wedge(band: Floats, shear: int) -> list[Floats]:
    halves = _ladder(_shear(band[::2], shear), _shear(band[1::2], shear, (shear + 1) // 2))
    return [_shear(half, -shear) for half in halves]


def _join_wedge(low: Floats, high: Floats, shear: int) -> Floats:
    even, odd = _undo_ladder(_shear(low, shear), _shear(high, shear))
    band = np.empty((2 * low.shape[0], low.shape[1]), np.float32)
    band[::2], band[1::2] = _shear(even, -shear), _shear(odd, -shear, -(shear + 1) // 2)
    return band
