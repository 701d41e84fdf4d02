"""What the curvelet and the contourlet share: directions, and padding to a periodic image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np
from numpy.typing import DTypeLike

from pixmeld.core.arrays import Array, Buffers, Floats, Shape, round_up
from pixmeld.core.bands import Bands
from pixmeld.core.threads import over_strips
from pixmeld.transforms.band_shapes import BandShapes, writable
from pixmeld.transforms.base import Transform, TransformPlan, as_plane

# In samples of the low-pass band: the filters' tails are faint beyond twice this.
_PADDING = 10


@dataclass(frozen=True)
class Directional(Transform):
    """A transform whose bands come in two cones, each ordered by slope.

    One cone lies around horizontal edges, and the other around vertical ones.
    """

    def depth(self, shape: Shape) -> int:
        """Return `levels` if set; otherwise 3, or fewer for a small image."""
        return self.levels or min(3, super().depth(shape))

    def noise_bands(self, bands: Bands) -> list[Array]:
        finest = bands.level(1)
        half = len(finest) // 2
        return [finest[i] for i in (0, half - 1, half, -1)]


class Level(Protocol):
    """One level of a transform that takes its input to repeat without end."""

    details: list[Shape]
    lowpass: Shape

    def split(self, image: Floats, details: Sequence[Array]) -> Floats:
        """Fill `details`, and return the low-pass band."""

    def join(self, lowpass: Array, details: Sequence[Array]) -> Array:
        """Rebuild the input of `split`, in the form that the finer level's `join` takes."""


class Padding:
    """Mirrors both ends of an axis outward, and fades one into the other where they meet.

    So opposite borders are kept apart, and no false edge rings into the picture.

    Args:
        size: The length of the axis, in pixels.
        levels: The depth of the transform, which sets how much padding it needs.

    Attributes:
        size: The padded length, chosen for a quick FFT.
        inside: Where the image lies in that length.
    """

    def __init__(self, size: int, levels: int) -> None:
        # A thin image is not padded to the period of levels that only its other side has.
        period = 1 << min(levels, max(0, size.bit_length() - 3))
        before = min(_PADDING * period, round_up(size // 2, period))
        self.size = period * cv2.getOptimalDFTSize(-(-(size + 2 * before) // period))
        self.inside = slice(before, before + size)
        steps = np.arange(self.size - size)
        self._leaving = before + _mirror(size + steps, size)
        self._arriving = before + _mirror(steps - len(steps), size)
        middle_half = np.clip(2 * (steps + 0.5) / max(1, len(steps)) - 0.5, 0, 1)
        self._fade = (np.sin(np.pi / 2 * middle_half) ** 2).astype(np.float32)

    def fill(self, padded: Floats, axis: int) -> None:
        """Write the padding along `axis` of an array whose `inside` already holds the image."""
        leaving, arriving = (padded.take(at, axis) for at in (self._leaving, self._arriving))
        faded = leaving + np.expand_dims(self._fade, 1 - axis) * (arriving - leaving)
        after, before = np.split(faded.swapaxes(0, axis), [self.size - self.inside.stop])
        padded = padded.swapaxes(0, axis)
        padded[self.inside.stop :], padded[: self.inside.start] = after, before


def _mirror(index: Array, size: int) -> Array:
    index = index % (2 * size)
    mirrored: Array = np.minimum(index, 2 * size - 1 - index)
    return mirrored


class PeriodicPlan(TransformPlan):
    """Pads an image so that it can be taken to repeat, and runs each level on it in turn.

    Args:
        shape: The height and width of the images.
        paddings: The padding of the rows, and that of the columns.
        levels: The levels, the finest first.
        dtype: The type of their detail bands.
    """

    def __init__(
        self, shape: Shape, paddings: Sequence[Padding], levels: Sequence[Level], dtype: DTypeLike
    ) -> None:
        self._shape = (shape[0], shape[1])
        self._rows, self._columns = paddings
        self._levels = levels
        self._band_shapes = BandShapes(
            [level.details for level in levels], dtype, levels[-1].lowpass
        )
        self._buffers = Buffers()

    def forward(self, image: Array, out: Bands | None = None) -> Bands:
        rows, columns = self._rows, self._columns
        padded = self._buffers.get("padded", (rows.size, columns.size))
        image, middle = as_plane(image, self._shape), padded[rows.inside]

        def widen(top: int, bottom: int) -> None:
            middle[top:bottom, columns.inside] = image[top:bottom]
            columns.fill(middle[top:bottom], 1)

        over_strips(widen, self._shape)
        rows.fill(padded, 0)
        bands = self._band_shapes.allocate(out)
        for number, level in enumerate(self._levels, 1):
            padded = level.split(padded, bands.level(number))
        bands.lowpass[...] = padded
        return bands

    def inverse(self, bands: Bands, out: Floats | None = None) -> Floats:
        details, image = self._band_shapes.checked(bands)
        for level in reversed(self._levels):
            image = level.join(image, details.pop())
        out = writable(out, self._shape)
        out[...] = image[self._rows.inside, self._columns.inside]
        return out
