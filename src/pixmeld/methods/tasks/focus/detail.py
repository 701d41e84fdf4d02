"""How much fine detail a frame has at each pixel, and how bright it is there."""

from collections.abc import Hashable
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Array, Buffers, Floats
from pixmeld.core.frame import Frame
from pixmeld.core.threads import over_strips
from pixmeld.transforms.pyramid import gaussian_pyramid, halved

REACH = 4
"""How far, in pixels of its own level, the measure of detail looks."""
TOE = 0.125
"""Added to a grey value before its logarithm, so that noise in black does not decide."""
_HANDOVER = 30
"""The rating that a frame has lost by its gap, so that others take over before its picture ends."""


class Tone(NamedTuple):
    """How a frame's values are read, on the working scale."""

    white: float = 1.0
    """The stack's brightest level. Measures are relative to it, so 12 bits in 16 fuse as 8 do."""
    clip: float = 1.0
    """The value at which the sensor clips."""
    flicker: Array | None = None
    """The gain for each channel that matches this frame to the others."""
    steady: float = np.inf
    """The value from which the frames agree as they are. The gains fade from two thirds of it."""

    def reading(self, frame: Frame) -> tuple[object, ...]:
        """The arguments with which a kernel reads `frame`."""
        flicker = np.ones(frame.channels) if self.flicker is None else self.flicker
        return (
            frame.pixels,
            (float(frame.gain), float(frame.offset), self.clip, self.white, self.steady),
            np.array(flicker[: frame.channels], np.float32),
        )

    def matched(self, values: Floats) -> Floats:
        """Values with their channels last, without their flicker, as the kernels read them."""
        if self.flicker is None or (self.flicker == 1).all():
            return values
        faded = np.minimum(values, np.maximum(0, 2 * (self.steady - values)))
        scaled = values + (self.flicker[: values.shape[-1]] - 1) * faded
        # What was clipped stays so.
        least, most = self.clip - 8 * (self.clip - values), np.maximum(values, self.clip)
        return np.asarray(np.minimum(np.maximum(scaled, least), most), np.float32)


class Measures(NamedTuple):
    """What `FocusMeasure` finds in a frame. All but `spots` are at the level that it rates."""

    detail: Floats
    """The squared Laplacian, with that of any finer levels; 0 in and beside a gap."""
    grey: Floats
    """The mean of the channels, as a share of white."""
    shown: Array | None
    """1 where no gap is within reach, else 0, in bytes; `None` for a whole frame."""
    spots: Array | None
    """At full size, from 0 to 255: how far a pixel is a lone spot, if those were left out."""


class FocusMeasure:
    """Measures frames, `halvings` levels below their full size. Results live in its buffers.

    At full size each channel is measured. Large frames have no colour that fine, and there the
    mean of the channels will do.
    """

    def __init__(self, halvings: int) -> None:
        self.halvings = halvings
        self.buffers = Buffers()

    def measure(self, frame: Frame, tone: Tone, *, trim: bool) -> Measures:
        """With `trim`, lone spots of up to 2×2 pixels are no detail: they are hot or dead."""
        spots = self.buffers.get("spots", frame.shape, np.uint8) if trim else None
        detail, grey = self._detail(frame, tone, "frame", spots, halve=self.halvings > 0)
        for level in range(self.halvings):
            if level:
                detail = self.reduced(detail, 1, ("finer", level))[1]
                grey = self.reduced(grey, 1, ("finer grey", level))[1]
            # The finest detail tells focus best. Coarser levels help a soft or noisy frame.
            cv2.scaleAdd(self.band(grey), 0.25 ** (level + 1), detail, detail)
        shown = None
        if frame.coverage is not None:
            shown = frame.coverage
            for _ in range(self.halvings):
                shown = halved_mask(shown)
            shown = cv2.erode((shown > 0).view(np.uint8), np.ones((2 * REACH + 1,) * 2, np.uint8))
            detail *= shown
        return Measures(detail, grey, shown, spots)

    def band(self, grey: Floats) -> Floats:
        """The detail of one level of a pyramid of grey values."""
        return self._detail(Frame.of_plane(grey), Tone(), grey.shape, None, halve=False)[0]

    def reduced(self, plane: Floats, levels: int, key: Hashable) -> list[Floats]:
        """`plane` and `levels` reductions of it, in the buffers that `key` names."""
        return gaussian_pyramid(plane, levels, self.buffers, key)

    def handover(self, shown: Array) -> Floats:
        """What a frame's rating loses near its gaps, two levels below the mask `shown`."""
        share = self.reduced(shown.astype(np.float32), 2, "shown")[2]
        return np.float32(_HANDOVER) * (1 - share)

    def _detail(
        self, frame: Frame, tone: Tone, key: Hashable, spots: Array | None, *, halve: bool
    ) -> tuple[Floats, Floats]:
        shape = halved(frame.shape, int(halve))
        detail, grey = (self.buffers.get((key, name), shape) for name in ("detail", "grey"))
        over_strips(kernels.measure, shape, *tone.reading(frame), halve, detail, grey, spots)
        return detail, grey


def reduced(plane: Array) -> Floats:
    """The next level of the pyramid of `plane`, as a new array."""
    return gaussian_pyramid(np.ascontiguousarray(plane, np.float32), 1, Buffers(), None)[1]


def halved_mask(mask: Array) -> Array:
    """A mask of bytes at the next level of a pyramid: the least of each 2×2 pixels."""
    rows = mask if len(mask) % 2 == 0 else np.vstack([mask, mask[-1:]])
    least = cv2.erode(np.minimum(rows[::2], rows[1::2]), np.ones((1, 2), np.uint8), anchor=(0, 0))
    return np.ascontiguousarray(least[:, ::2])


class MeasurePool:
    """Lends each frame in progress a `FocusMeasure`, so that its buffers serve again."""

    def __init__(self, halvings: int) -> None:
        self._halvings = halvings
        self.idle: list[FocusMeasure] = []

    def take(self) -> FocusMeasure:
        """An idle measure, or a new one. Append it to `idle` when its results are used up."""
        try:
            return self.idle.pop()
        except IndexError:
            return FocusMeasure(self._halvings)
