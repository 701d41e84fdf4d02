"""How much fine detail a frame has at each pixel, and how bright it is there."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Array, Buffers, Floats
from pixmeld.core.frame import Frame, luma_weights
from pixmeld.core.threads import over_strips
from pixmeld.transforms.pyramid import expanded, gaussian_pyramid, halved

REACH = 4
"""How far, in pixels of its own level, the measure of detail looks."""
_BAND_ROWS = 128
"""A large frame is measured this many rows at a time, which spares planes of its full size."""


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
        """The detail and `levels` reductions of the luminance, from the rated level down."""
        if self.halvings:
            trimmed_luma, (detail, luma, *mask) = self._halved(frame, tone)
        else:
            detail, luma, *mask = self._masked(frame, tone)
            trimmed_luma = luma
        further = max(self.halvings - 1, 0)
        if mask:
            lumas, shown = self._bridged(luma, mask[0], further + levels)
        else:
            lumas, shown = self.reduced(luma, further + levels, "luma"), None
        for level in range(self.halvings):
            if level:
                detail = self.reduced(detail, 1, ("finer", level))[1]
            # The finest detail tells focus best. Coarser levels help a soft or noisy frame.
            band = self.band(lumas[level])
            detail += np.multiply(band, 0.25 ** (level + 1), out=band)
        return Measures(detail, lumas[further:], shown and shown[further:], trimmed_luma)

    def _masked(self, frame: Frame, tone: Tone) -> list[Floats]:
        """The detail and luminance, zero in the frame's gaps; and if it has any, their mask."""
        detail, luma = self._detail(frame, tone, ("frame", frame.shape))
        if frame.coverage is None:
            return [detail, luma]
        detail *= cv2.erode(frame.coverage, np.ones((2 * REACH + 1,) * 2, np.uint8)) > 0
        mask = (frame.coverage > 0).astype(np.float32)
        luma *= mask
        return [detail, luma, mask]

    def _halved(self, frame: Frame, tone: Tone) -> tuple[Floats, list[Floats]]:
        """The luminance, and the planes of `_masked` at half size, made a few rows at a time."""
        luma = self.buffers.get("luma", frame.shape)
        count = 2 + (frame.coverage is not None)
        halves = [self.buffers.get(("half", i), halved(frame.shape)) for i in range(count)]
        for top in range(0, len(luma), _BAND_ROWS):
            margin = min(top, 2 * REACH)
            rows = slice(top - margin, top + _BAND_ROWS + 2 * REACH)
            coverage = None if frame.coverage is None else frame.coverage[rows]
            planes = self._masked(
                replace(frame, pixels=frame.pixels[rows], coverage=coverage), tone
            )
            luma[top : top + _BAND_ROWS] = planes[1][margin:][:_BAND_ROWS]
            for half, plane in zip(halves, planes, strict=True):
                small = self.reduced(plane, 1, ("band", plane.shape))[1]
                half[top // 2 :][: _BAND_ROWS // 2] = small[margin // 2 :][: _BAND_ROWS // 2]
        return luma, halves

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
        lumas, shown = self.reduced(luma, levels, "luma"), self.reduced(mask, levels, "shown")
        lumas[-1] /= np.maximum(shown[-1], 1e-6)
        for level in reversed(range(levels)):
            filling = expanded(lumas[level + 1], lumas[level].shape)
            lumas[level] += filling
            lumas[level] -= np.multiply(filling, shown[level], out=filling)
        return lumas, shown
