"""Separable two-channel filter banks, and the plan that iterates them on the low-pass band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pixmeld._native import filterbank
from pixmeld.core.arrays import Array, Buffers, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.threads import over_strips
from pixmeld.transforms.base import TransformPlan, as_plane
from pixmeld.transforms.layout import Layout, writable


class Bank:
    """`out[phases * q + p] = sum(taps[channel, p, k] * signal[step * q + start + k] for k)`.

    Channel 0 is the low-pass. Borders are mirrored, with the edge sample repeated.
    """

    def __init__(self, taps: ArrayLike, step: int, start: int) -> None:
        self.taps: Floats = np.ascontiguousarray(taps, np.float32)
        self.step = step
        self.start = start

    def transposed(self) -> "Bank":
        """The adjoint, which inverts an orthogonal bank, or the dual of a biorthogonal one."""
        _, phases, length = self.taps.shape
        groups, parts = np.divmod(self.start + np.arange(length), self.step)
        taps = np.zeros((2, self.step, groups[-1] - groups[0] + 1, phases))
        for k in range(length):
            taps[:, parts[k], groups[-1] - groups[k]] = self.taps[:, :, k]
        return Bank(taps.reshape(2, self.step, -1), phases, -phases * int(groups[-1]))


@dataclass(frozen=True)
class Stage:
    """One level of a transform."""

    analysis: Bank
    synthesis: Bank
    multiple: int
    """Its input is first mirrored, at the bottom and the right, to a multiple of this."""
    lowpass: Shape


class FilterBankPlan(TransformPlan):
    def __init__(self, shape: Shape, stages: Sequence[Stage], layout: Layout) -> None:
        self._shape = (shape[0], shape[1])
        self._stages = stages
        self._layout = layout
        self._buffers = Buffers()

    def forward(self, image: Array, out: Bands | None = None) -> Bands:
        image = as_plane(image, self._shape)
        bands = self._layout.bands(out)
        for level, stage in enumerate(self._stages, 1):
            lowpass = bands.lowpass if level == len(self._stages) else self._between(level)
            details = _as_floats(bands.level(level))
            bank = stage.analysis
            filters = (bank.taps, bank.step, bank.start, stage.multiple)
            over_strips(filterbank.analyse, details[0].shape, image, *filters, lowpass, details)
            image = lowpass
        return bands

    def inverse(self, bands: Bands, out: Floats | None = None) -> Floats:
        levels, lowpass = self._layout.checked(bands)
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
