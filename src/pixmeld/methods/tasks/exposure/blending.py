"""Weighs a bracket's frames and blends them, with only the finest detail handled at full size."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld._native import blend as kernels
from pixmeld.core.arrays import Array, Buffers, Floats, Shape
from pixmeld.core.frame import Frame, luma_weights
from pixmeld.core.threads import over_strips
from pixmeld.methods.pyramid_blend import PyramidBlend, coverage_weight, full_depth
from pixmeld.methods.tasks.exposure.overshoot import restore_range
from pixmeld.transforms.pyramid import expanded, halved


class Shot(NamedTuple):
    """One exposure, ready to be blended."""

    frame: Frame
    source_map: Floats | float
    """Which source its pixels came from."""


class BracketBlender:
    """Blends brackets of one shape, and keeps its buffers from one to the next.

    Weights are taken at half size, where they cost a quarter as much and noise moves them less.
    """

    def __init__(self, shape: Shape, levels: int) -> None:
        self._shape, self._half = shape, halved(shape)
        # Counted from half size: the overshoot is smooth, so a quarter of full size shows it.
        self._overshoot_level = min(1, levels - 1)
        self._levels_above = min(levels, full_depth(shape)) - 1 - self._overshoot_level
        self._pyramid = PyramidBlend(self._half, levels - 1, self._overshoot_level)
        self._buffers = Buffers()

    def blend(
        self, read: Callable[[], Iterable[Shot]], channels: int, keeps: bool, *, want_map: bool
    ) -> tuple[Floats, Floats | None]:
        """The picture as channels × height × width, in a buffer, and its source map if wanted.

        One pass over the shots sums the weights, and a second blends. Unless it `keeps` them in
        between, `read` is called for each, and memory is flat.
        """
        planes = self._buffers.get("planes", (channels, *self._half))
        total = self._buffers.get("total", self._half)
        total.fill(0)
        kept = deque[Shot]()
        for index, shot in enumerate(read()):
            total += self._weight(_halve(shot.frame, planes), planes, index * keeps)
            kept += [shot] * keeps
        image = self._buffers.get("image", (channels, *self._shape))
        source_map = np.zeros(self._shape, np.float32) if want_map else None
        for index, shot in enumerate(
            (kept.popleft() for _ in range(len(kept))) if keeps else read()
        ):
            frame = _halve(shot.frame, planes)
            weight = self._weight_buffer(index) if keeps else self._weight(frame, planes, 0)
            weight /= total
            arguments = *_reading(frame), planes, weight, index == 0, image
            over_strips(kernels.add_finest, self._shape, *arguments)
            self._pyramid.add(planes, weight, first=index == 0)
            if source_map is not None:
                source_map += expanded(weight, self._shape) * shot.source_map
        self._finish(image)
        return image, source_map

    def _weight(self, frame: Frame, planes: Floats, slot: int) -> Floats:
        """How well a frame shows each pixel of its `planes`, not yet normalised."""
        weight = self._weight_buffer(slot)
        over_strips(kernels.quality, self._half, planes, luma_weights(len(planes)), weight)
        if frame.coverage is not None:
            least_nearby = cv2.erode(frame.coverage, np.ones((3, 3), np.uint8))
            weight *= coverage_weight(least_nearby[::2, ::2])
        return weight

    def _weight_buffer(self, slot: int) -> Floats:
        return self._buffers.get(("weight", slot), self._half)

    def _finish(self, image: Floats) -> None:
        """Add the coarser levels to the finest detail in `image`, and bring it into range."""
        reduced = self._pyramid.collapse(self._overshoot_level)
        knee = expanded(restore_range(reduced, self._pyramid.mean, self._levels_above), self._half)
        for coarse, finest in zip(self._pyramid.collapse(0), image, strict=True):
            over_strips(kernels.merge_softly, self._shape, coarse, knee, finest)


def _halve(frame: Frame, planes: Floats) -> Frame:
    """Fill `planes` with `frame` at half size, and return the frame with as many channels."""
    if frame.channels < len(planes):
        frame = replace(frame, pixels=np.repeat(frame.pixels, len(planes), axis=2))
    over_strips(kernels.halve, planes.shape[1:], *_reading(frame), planes)
    return frame


def _reading(frame: Frame) -> tuple[Array, float, float]:
    return frame.pixels, float(frame.gain), float(frame.offset)
