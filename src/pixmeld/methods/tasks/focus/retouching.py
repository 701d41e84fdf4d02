"""Two small corrections to the blend, for frames that are rated at full size."""

import cv2
import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Array, Floats
from pixmeld.core.frame import Frame, luma_weights
from pixmeld.core.threads import over_strips
from pixmeld.methods.tasks.focus.detail import Tone
from pixmeld.methods.tasks.focus.running_mean import NO_WEIGHT

_NEIGHBOURS = np.ones((3, 3), np.uint8)
_PLAIN_SPOT = 200
"""Of 255: a spot of a fifth of white."""
_DETAIL_PER_VARIANCE = 100 / 256
"""What the measure of detail gives for white noise."""


class Seams:
    """Softens the steps where the blend passes between frames that differ in brightness there.

    Smoothing the blend, and blending the smoothed frames, agree except at such a step. Adding
    their difference smooths the step and leaves the frames' own detail alone.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._plain, self._smooth = np.zeros((2, *shape), np.float32)
        self._log_total = np.full(shape[1:], NO_WEIGHT, np.float32)
        self._excluded = np.zeros(shape[1:], bool)

    def add(self, frame: Frame, tone: Tone, rating: Floats, spots: Array | None) -> None:
        """Add a frame. Beside its gaps and its lone `spots`, nothing will be changed."""
        if frame.coverage is not None:
            self._excluded |= frame.coverage < 255
        if spots is not None:
            self._excluded |= spots > _PLAIN_SPOT
        sums = self._log_total, self._plain, self._smooth
        over_strips(kernels.blend_both, rating.shape, *tone.reading(frame), rating, *sums)

    def soften(self, planes: Floats, highest: float) -> None:
        known = cv2.dilate(self._excluded.view(np.uint8), _NEIGHBOURS) == 0
        for plane, plain, smooth in zip(planes, self._plain, self._smooth, strict=True):
            # Staying between the neighbours leaves no ring beside the step.
            least, most = cv2.erode(plain, _NEIGHBOURS), cv2.dilate(plain, _NEIGHBOURS)
            change = np.minimum(np.maximum(_smoothed(plain) - smooth, least - plain), most - plain)
            change *= known
            _correct(plane, change, highest)


class ColorGrain:
    """Averages the finest colour over all frames, where they differ in it by no more than noise.

    Texture is mostly in the luminance, so this helps even where a single frame is sharp.
    """

    def __init__(self, shape: tuple[int, ...], noise: float) -> None:
        self._variance = shape[0] * noise / _DETAIL_PER_VARIANCE
        self._sum = np.zeros((*shape[1:], shape[0]), np.float32)
        self._count: Array = np.zeros((1, 1), np.float32)

    def add(self, frame: Frame, tone: Tone) -> None:
        values, opacity = frame.values(), frame.opacity()
        if tone.flicker is not None and (tone.flicker != 1).any():
            values *= tone.flicker[: frame.channels]
        if frame.coverage is not None:
            values *= opacity[..., None]
        self._sum += values
        self._count = self._count + opacity

    def reduce(self, planes: Floats, highest: float) -> None:
        excess: Array = planes - np.moveaxis(self._sum, 2, 0) / np.maximum(self._count, 1e-6)
        excess -= np.einsum("c,cij->ij", luma_weights(len(planes)), excess)
        for plane in excess:
            plane -= _smoothed(plane)
        found = cv2.GaussianBlur(np.einsum("cij,cij->ij", excess, excess), (9, 9), 1.5)
        expected = self._variance * (1 - 1 / np.maximum(self._count, 1))
        excess *= -expected / np.maximum(found, expected + 1e-30)
        _correct(planes, excess, highest)


def _correct(values: Floats, change: Floats, highest: float) -> None:
    """Add `change`, but make no value that the sensor cannot: 12 bits stay within 12 bits."""
    change += values
    np.minimum(change, np.maximum(values, highest, out=values), out=values)


def _smoothed(plane: Floats) -> Array:
    """By [1 2 1] / 4 each way, as in the kernels."""
    return cv2.GaussianBlur(plane, (3, 3), 0)
