"""Separable two-channel filter banks, and the plan that iterates them on the low-pass band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pixmeld._native import filterbank
from pixmeld.core.arrays import Array, Buffers, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.threads import over_strips
from pixmeld.transforms.band_shapes import BandShapes, writable
from pixmeld.transforms.base import TransformPlan, as_plane


class Bank:
    """A two-channel filter bank along one axis, in polyphase form.

    `out[phases * q + p] = sum(taps[channel, p, k] * signal[step * q + start + k] for k)`.
    Borders are mirrored, with the edge sample repeated.

    Args:
        taps: Channels × phases × length. Channel 0 is the low-pass.
        step: How many input samples lie between one group of `phases` outputs and the next.
        start: Where the first tap lies relative to its group, in input samples; 0 or less.
    """

    def __init__(self, taps: ArrayLike, step: int, start: int) -> None:
        self.taps: Floats = np.ascontiguousarray(taps, np.float32)
        self.step = step
        self.start = start

    def transposed(self) -> "Bank":
        """Return the adjoint: an orthogonal bank's inverse, or that of a biorthogonal dual."""
        _, phases, length = self.taps.shape
        groups, parts = np.divmod(self.start + np.arange(length), self.step)
        taps = np.zeros((2, self.step, groups[-1] - groups[0] + 1, phases))
        for k in range(length):
            taps[:, parts[k], groups[-1] - groups[k]] = self.taps[:, :, k]
        return Bank(taps.reshape(2, self.step, -1), phases, -phases * int(groups[-1]))


@dataclass(frozen=True)
class Stage:
    """One level of a separable transform.

    Args:
        analysis: The bank that splits each axis.
        synthesis: The bank that joins it again.
        multiple: The input is first mirrored, at the bottom and the right, to a multiple of this.
        lowpass: The shape of the low-pass band that the level leaves.
    """

    analysis: Bank
    synthesis: Bank
    multiple: int
    lowpass: Shape


class FilterBankPlan(TransformPlan):
    """Runs each stage on the low-pass band of the one before.

    Args:
        shape: The height and width of the images.
        stages: The levels, the finest first.
        band_shapes: The bands that those stages give.
    """

    def __init__(self, shape: Shape, stages: Sequence[Stage], band_shapes: BandShapes) -> None:
        self._shape = (shape[0], shape[1])
        self._stages = stages
        self._band_shapes = band_shapes
        self._buffers = Buffers()

    def forward(self, image: Array, out: Bands | None = None) -> Bands:
        image = as_plane(image, self._shape)
        bands = self._band_shapes.allocate(out)
        for level, stage in enumerate(self._stages, 1):
            lowpass = bands.lowpass if level == len(self._stages) else self._between(level)
            details = _as_floats(bands.level(level))
            bank = stage.analysis
            filters = (bank.taps, bank.step, bank.start, stage.multiple)
            over_strips(filterbank.analyse, details[0].shape, image, *filters, lowpass, details)
            image = lowpass
        return bands

    def inverse(self, bands: Bands, out: Floats | None = None) -> Floats:
        levels, lowpass = self._band_shapes.checked(bands)
        for i in reversed(range(len(levels))):
            image = self._between(i) if i else writable(out, self._shape)
            details, bank = _as_floats(levels[i]), self._stages[i].synthesis
            filters = (bank.taps, bank.step, bank.start)
            over_strips(filterbank.synthesise, image.shape, lowpass, details, *filters, image)
            lowpass = image
        return lowpass

    def _between(self, level: int) -> Floats:
        return self._buffers.get(level, self._stages[level - 1].lowpass)


def _as_floats(bands: list[Array]) -> list[Floats]:
    return [band.view(np.float32) for band in bands]
