"""The nonsubsampled contourlet transform.

Nothing is decimated, so every filter is a polynomial in one small stencil: a separable low-pass
for the pyramid, and four taps for each fan. They are applied in space, which is several times as
quick as a Fourier transform for each band.
"""

from dataclasses import dataclass
from typing import ClassVar

import cv2
import numpy as np
from numpy.polynomial import Polynomial

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.errors import UsageError
from pixmeld.core.options import option
from pixmeld.transforms.band_shapes import BandShapes, writable
from pixmeld.transforms.base import Transform, TransformPlan, as_plane

# The maximally flat pair "pyrexc", as polynomials in the stencil's response m.
_M, _ROOT = Polynomial([0, 1]), 2**0.5
_ANALYSIS = _M * (1 + 2 * (_ROOT - 1) * (1 - _M))
_SYNTHESIS = _M * Polynomial([6 * _ROOT - 7, 20 - 14 * _ROOT, 8 * _ROOT - 12])
_LOW, _HIGH = (p.coef.tolist() for p in (_ANALYSIS, _ANALYSIS(1 - _M)))
_FROM_LOW, _FROM_HIGH = (p.coef.tolist() for p in (_SYNTHESIS, _SYNTHESIS(1 - _M)))
_USUAL_LEVELS = 4
_RULE_REACH = 4
"""Room in the padding for the window of a rule and of the majority check, in pixels."""

Wedge = tuple[int, ...]
"""A node of the directional tree: for each stage so far, 0 for its first channel or 1."""


@dataclass(frozen=True)
class Nsct(Transform):
    """A pyramid and a tree of fan filters, neither decimated, so it is shift-invariant.

    The pyramid's filters are "pyrexc" and the fans' "vk". Every band has the size of the image
    plus a border.

    da Cunha, Zhou and Do, "The nonsubsampled contourlet transform: theory, design, and
    applications", 2006.

    Args:
        levels: The number of detail levels, from 1 to 16; by default 4.
        directions: At the finest level: 4, 8, 16 or 32. The next two levels have half as many,
            and the rest a quarter, but never under 4.

    >>> bands = Nsct().plan((64, 64)).forward(np.zeros((64, 64)))
    >>> [len(bands.level(level)) for level in (1, 2, 3, 4)]
    [16, 8, 8, 4]
    """

    name: ClassVar[str] = "nsct"

    directions: int = option(16, "Directions at the finest level: 4, 8, 16 or 32", within=(4, 32))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.directions.bit_count() != 1:
            raise UsageError(f"directions must be 4, 8, 16 or 32, not {self.directions}")

    def plan(self, shape: Shape) -> "NsctPlan":
        finest = self.directions.bit_length() - 1
        levels = range(1, self.depth(shape) + 1)
        return NsctPlan(shape, [max(2, finest - min(level // 2, 2)) for level in levels])

    def depth(self, shape: Shape) -> int:
        return self.levels or _USUAL_LEVELS

    def tile_reach(self, radius: int) -> int:
        # The pyramid's two polynomials have five steps between them, which double at each level.
        return 5 * ((1 << (self.levels or 0)) - 1) + _fan_reach(self.directions) + radius

    def tile_period(self) -> int:
        return 1

    def noise_bands(self, bands: Bands) -> list[Array]:
        finest = bands.level(1)
        # In each half, the wedges run from one diagonal to the other.
        half = len(finest) // 2
        return [finest[index] for index in (0, half - 1, half, -1)]


def _fan_reach(directions: int) -> int:
    """Analysis and synthesis take three steps of each stage's stencil, of 1, 1, 2, 4... pixels."""
    return 3 * directions // 2


class NsctPlan(TransformPlan):
    """The transform for one shape. Its single steps let a fusion go band by band.

    Args:
        shape: The height and width of the images.
        stages: For each level, the finest first, how many times its band is split in two.
    """

    def __init__(self, shape: Shape, stages: list[int]) -> None:
        self.stages, self._shape = stages, (shape[0], shape[1])
        border = _fan_reach(2 ** stages[0]) + _RULE_REACH
        self._borders = [min(border, side - 1) for side in shape]
        padded = shape[0] + 2 * self._borders[0], shape[1] + 2 * self._borders[1]
        self._band_shapes = BandShapes([[padded] * 2**n for n in stages], np.float32, self._shape)

    def forward(self, image: Array, out: Bands | None = None) -> Bands:
        def leaves(band: Floats, wedge: Wedge, stages: int) -> list[Floats]:
            if len(wedge) == stages:
                return [band]
            halves = enumerate(split_wedge(band, wedge))
            return [leaf for i, half in halves for leaf in leaves(half, (*wedge, i), stages)]

        bands = self._band_shapes.allocate(out)
        *details, bands.lowpass[...] = self.pyramid(image)
        for level, (detail, stages) in enumerate(zip(details, self.stages, strict=True), 1):
            for band, leaf in zip(bands.level(level), leaves(detail, (), stages), strict=True):
                band[...] = leaf
        return bands

    def inverse(self, bands: Bands, out: Floats | None = None) -> Floats:
        def joined(leaves: list[Array], wedge: Wedge) -> Floats:
            if not (half := len(leaves) // 2):
                return leaves[0]
            first, second = joined(leaves[:half], (*wedge, 0)), joined(leaves[half:], (*wedge, 1))
            return join_wedge(first, second, wedge)

        details, lowpass = self._band_shapes.checked(bands)
        out = writable(out, self._shape)
        out[...] = self.collapse([*(joined(list(level), ()) for level in details), lowpass])
        return out

    def pyramid(self, image: Array) -> list[Floats]:
        """The high-pass band of each level, with a mirrored border; and last the low-pass band."""
        low, (rows, columns) = as_plane(image, self._shape), self._borders
        bands = []
        for level in range(len(self.stages)):
            once = _smoothed(low, 1 << level)
            twice = _smoothed(once, 1 << level)
            high = _HIGH[0] * low + _HIGH[1] * once + _HIGH[2] * twice
            bands.append(np.pad(high, ((rows, rows), (columns, columns)), "symmetric"))
            low = _LOW[1] * once + _LOW[2] * twice
        return [*bands, low]

    def collapse(self, bands: list[Floats]) -> Floats:
        """The image from what `pyramid` gives."""
        (rows, columns), (height, width) = self._borders, self._shape
        low = bands[-1]
        for level in reversed(range(len(self.stages))):
            high = bands[level][rows : rows + height, columns : columns + width]
            total = _FROM_LOW[3] * low + _FROM_HIGH[3] * high
            for power in (2, 1, 0):
                total = _smoothed(total, 1 << level)
                total += _FROM_LOW[power] * low + _FROM_HIGH[power] * high
            low = total
        return low


def split_wedge(band: Floats, wedge: Wedge) -> tuple[Floats, Floats]:
    """The two halves of a wedge: (1 + t) / 2 and (1 − t)(2 + t) / 2 of its band."""
    first = _fan(band, wedge)
    first += band
    first *= 0.5
    # (1 − t)(2 + t) / 2 = 1 − t (1 + t) / 2
    second = _fan(first, wedge)
    return first, np.subtract(band, second, out=second)


def join_wedge(first: Floats, second: Floats, wedge: Wedge) -> Floats:
    """The band of a wedge from its halves: (1 + t)(2 − t) / 2 and (1 − t) / 2 of them."""
    # That is first + (1 − t) / 2 of (second + t first).
    band = _fan(first, wedge)
    band += second
    band -= _fan(band, wedge)
    band *= 0.5
    band += first
    return band


def _fan(band: Floats, wedge: Wedge) -> Floats:
    """Apply t = (cos a·ω − cos b·ω) / 2, which is positive in the wedge's first half.

    The rows are taken as one ring, so that the taps are four slices and the filters still cancel.
    """
    width, ring = band.shape[1], band.ravel()
    a, b = width, 1
    if wedge:
        # t = sin ω₁ sin(n ω₂ − m ω₁) changes sign at the slope m / n, in the middle of the wedge.
        along, across = (1, width) if wedge[0] == 0 else (width, 1)
        m = sum(
            2 ** (len(wedge) - 1 - stage) * (1 - 2 * half)
            for stage, half in enumerate(wedge)
            if stage
        )
        skew = 2 ** (len(wedge) - 1) * across - m * along
        a, b = abs(skew - along), abs(skew + along)
    reach, size = max(a, b), ring.size
    padded = np.pad(ring, reach, "wrap")
    out = np.add(padded[reach - a :][:size], padded[reach + a :][:size])
    out -= padded[reach - b :][:size]
    out -= padded[reach + b :][:size]
    out *= 0.25
    return np.asarray(out.reshape(band.shape))


def _smoothed(plane: Array, step: int) -> Floats:
    """By [1 2 1] / 4 each way, with the taps `step` apart and mirrored borders."""
    height, width = plane.shape
    # A mirrored line repeats after twice its length.
    y, x = step % (2 * height), step % (2 * width)
    padded: Array = cv2.copyMakeBorder(plane, y, y, x, x, cv2.BORDER_REFLECT)
    rows = padded[:height] + padded[2 * y :] + 2 * padded[y : y + height]
    total: Floats = rows[:, :width] + rows[:, 2 * x :] + 2 * rows[:, x : x + width]
    total *= 1 / 16
    return total
