"""How much fine detail a frame has at each pixel, and how bright it is there."""

from collections.abc import Hashable
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Array, Buffers, Floats
from pixmeld.core.frame import Frame, luma_weights
from pixmeld.core.threads import over_strips
from pixmeld.transforms.pyramid import expanded, gaussian_pyramid

REACH = 4
"""How far, in pixels of its own level, the measure of detail looks."""


class Tone(NamedTuple):
    """How a frame's values are read, on the working scale."""

    white: float = 1.0
    """The stack's brightest level. Measures are relative to it, so 12 bits in 16 fuse as 8 do."""
    clip: float = 1.0
    flicker: Array | None = None
    """The gain for each channel that matches this frame to the others."""

    def reading(self, frame: Frame) -> tuple[object, ...]:
        """The arguments with which a kernel reads `frame`."""
        flicker = np.ones(frame.channels) if self.flicker is None else self.flicker
        return (
            frame.pixels,
            (float(frame.gain), float(frame.offset), self.clip, self.white),
            np.array(flicker[: frame.channels], np.float32),
            luma_weights(frame.channels),
        )


class Measures(NamedTuple):
    """Pyramids whose first level is the one at which frames are rated."""

    detail: Floats
    lumas: list[Floats]
    shown: list[Floats] | None
    """The share of each place that the frame covers; `None` for a whole frame."""
    trimmed_luma: Floats
    """At full size, without lone bright spots."""


class FocusMeasure:
    """Measures frames, `halvings` levels below their full size. Results live in its buffers."""

    def __init__(self, halvings: int) -> None:
        self.halvings = halvings
        self.buffers = Buffers()

    def measure(self, frame: Frame, tone: Tone, levels: int) -> Measures:
        detail, trimmed_luma = self._detail(frame, tone, "frame")
        depth, start = self.halvings + levels, self.halvings
        if frame.coverage is not None:
            detail *= cv2.erode(frame.coverage, np.ones((2 * REACH + 1,) * 2, np.uint8)) > 0
        finest, detail = detail, self.reduced(detail, min(start, 1), "finest")[-1]
        if frame.coverage is None:
            lumas, shown = self.reduced(trimmed_luma, depth, "luma"), None
        else:
            # Once the detail is reduced, its plane is free: a large frame has no room for another.
            mask = finest if start else np.empty_like(detail)
            np.greater(frame.coverage, 0, out=mask)
            lumas, shown = self._bridged(trimmed_luma, mask, depth)
        for level in range(1, start + 1):
            if level > 1:
                detail = self.reduced(detail, 1, ("finer", level))[1]
            # The finest detail tells focus best. Coarser levels help a soft or noisy frame.
            detail += self.band(lumas[level]) / 4**level
        return Measures(detail, lumas[start:], shown and shown[start:], trimmed_luma)

    def band(self, luma: Floats) -> Floats:
        """The detail of one level of a luminance pyramid."""
        return self._detail(Frame.of_plane(luma), Tone(), luma.shape)[0]

    def reduced(self, plane: Floats, levels: int, key: Hashable) -> list[Floats]:
        return gaussian_pyramid(plane, levels, self.buffers, key)

    def _detail(self, frame: Frame, tone: Tone, key: Hashable) -> tuple[Floats, Floats]:
        detail, luma = (self.buffers.get((key, name), frame.shape) for name in ("detail", "luma"))
        over_strips(kernels.measure, frame.shape, *tone.reading(frame), detail, luma)
        return detail, luma

    def _bridged(
        self, luma: Floats, mask: Floats, levels: int
    ) -> tuple[list[Floats], list[Floats]]:
        """The pyramids of `luma`, continued smoothly over the gaps in `mask`, and of `mask`."""
        luma *= mask
        lumas, shown = self.reduced(luma, levels, "luma"), self.reduced(mask, levels, "shown")
        lumas[-1] /= np.maximum(shown[-1], 1e-6)
        for level in reversed(range(min(self.halvings, 1), levels)):
            lumas[level] += (1 - shown[level]) * expanded(lumas[level + 1], lumas[level].shape)
        return lumas, shown
