"""One pass over the stack, which keeps a running weighted mean and no frame."""

import cv2
import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Buffers, Floats, Shape
from pixmeld.core.frame import Frame, luma_weights
from pixmeld.core.sources import Sources
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Fused, Plan, Survey
from pixmeld.methods.focus.detail import Meter, Tone, add_expanded
from pixmeld.methods.focus.rating import LEVELS, rate

_NO_WEIGHT = -1e20
_DETAIL_PER_VARIANCE = 100 / 256
"""What the measure of detail gives for white noise."""


class Blender(Plan):
    def __init__(self, shape: Shape, halvings: int) -> None:
        self._shape = shape
        self._meter = Meter(halvings)
        self._buffers = Buffers()

    def fuse(self, sources: Sources, survey: Survey, *, want_map: bool) -> Fused:
        used, flicker = survey.values["used"].tolist(), survey.values["flicker"]
        white, clip, noise, color_noise = survey.values["levels"].tolist()
        planes = self._filled("image", 0, sources.channels)
        log_total = self._filled("total", _NO_WEIGHT)[0]
        depth = self._filled("depth", 0)[0] if want_map else None
        grain = ColorGrain(planes.shape) if color_noise else None
        for index, gains, frame in zip(used, flicker, sources.select(used), strict=True):
            tone = Tone(white, clip, gains)
            measures = self._meter.measure(frame, tone, LEVELS)
            rating = self._at_half_size(rate(self._meter, measures, noise))
            given = *tone.reading(frame), rating, measures.trimmed_luma, frame.coverage, index
            over_strips(kernels.blend, self._shape, *given, log_total, depth, planes)
            if grain:
                grain.add(frame, gains)
        if grain:
            grain.reduce(planes, color_noise / _DETAIL_PER_VARIANCE)
        return Fused(np.moveaxis(planes, 0, 2), depth)

    def _filled(self, key: str, value: float, count: int = 1) -> Floats:
        planes: Floats = self._buffers.get(key, (count, *self._shape))
        planes.fill(value)
        return planes

    def _at_half_size(self, rating: Floats) -> Floats:
        """The kernel takes the last step to full size itself."""
        for level in reversed(range(1, self._meter.halvings)):
            finer = self._buffers.get(level, tuple(-(-side >> level) for side in self._shape))
            finer.fill(0)
            rating = add_expanded(finer, rating)
        return rating


class ColorGrain:
    """Averages the finest colour over all frames, where they differ in it by no more than noise.

    Texture is mostly in the luminance, so this holds even where a single frame is sharp.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sum = np.zeros((*shape[1:], shape[0]), np.float32)
        self._count = np.zeros((1, 1), np.float32)

    def add(self, frame: Frame, gains: Floats) -> None:
        values, opacity = frame.values(), frame.opacity()
        if (gains != 1).any():
            values *= gains[: frame.channels]
        if frame.coverage is not None:
            values *= opacity[..., None]
        self._sum += values
        self._count = self._count + opacity

    def reduce(self, planes: Floats, variance: float) -> None:
        """`variance` is that of the noise in one channel of one frame."""
        excess = planes - np.moveaxis(self._sum, 2, 0) / np.maximum(self._count, 1e-6)
        excess -= np.einsum("c,cij->ij", luma_weights(len(planes)), excess)
        for plane in excess:
            plane -= cv2.GaussianBlur(plane, (3, 3), 0)
        found = cv2.GaussianBlur(np.einsum("cij,cij->ij", excess, excess), (9, 9), 1.5)
        expected = len(planes) * variance * (1 - 1 / np.maximum(self._count, 1))
        excess *= np.minimum(expected / (found + 1e-30), 1)
        planes -= excess
