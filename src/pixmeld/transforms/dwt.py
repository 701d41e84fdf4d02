"""The discrete wavelet transform."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.options import option
from pixmeld.transforms.band_shapes import BandShapes
from pixmeld.transforms.base import Transform, TransformPlan
from pixmeld.transforms.filterbank import Bank, FilterBankPlan, Stage

# Vanishing moments, and which roots of Daubechies' polynomial give zeros outside the unit circle.
_ORTHOGONAL: dict[str, tuple[int, tuple[int, ...]]] = {
    "haar": (1, ()),
    **{f"db{moments}": (moments, ()) for moments in range(2, 9)},
    "sym4": (4, (1,)),
    "sym5": (5, (0,)),
    "sym6": (6, (0, 2)),
    "sym7": (7, (0,)),
    "sym8": (8, (1, 3)),
}


@dataclass(frozen=True)
class Dwt(Transform):
    """The separable, decimated wavelet transform.

    Each level has three real bands, for horizontal, diagonal and vertical edges. Borders are
    mirrored, and the coefficients are those of PyWavelets' `wavedec2` in its `symmetric` mode,
    where `cdf97` is called `bior4.4`. `db2` is Daubechies' filter of 4 taps.

    I. Daubechies, "Ten lectures on wavelets", 1992.

    Args:
        levels: The number of detail levels, from 1 to 16. By default it follows the image's size.
        wavelet: "haar", "db2" to "db8", "sym4" to "sym8", or "cdf97".

    >>> bands = Dwt(levels=2, wavelet="haar").plan((40, 60)).forward(np.ones((40, 60)))
    >>> len(bands.details), bands.details[0].shape, bands.lowpass.shape
    (6, (20, 30), (10, 15))
    """

    name = "dwt"

    wavelet: str = option("db2", "The wavelet", choices=(*_ORTHOGONAL, "cdf97"))

    def plan(self, shape: Shape) -> TransformPlan:
        stages = []
        rows, columns = shape
        for _ in range(self.depth(shape)):
            rows, columns = ((side + self._length() - 1) // 2 for side in (rows, columns))
            stages.append(Stage(*_banks(self.wavelet), 1, (rows, columns)))
        details = [[stage.lowpass] * 3 for stage in stages]
        return FilterBankPlan(shape, stages, BandShapes(details, np.float32, (rows, columns)))

    def _length(self) -> int:
        return int(_banks(self.wavelet)[0].taps.shape[2])

    def tile_reach(self, radius: int) -> int:
        spacing = self.tile_period()
        return (self._length() - 1) * (spacing - 1) + radius * spacing

    def noise_bands(self, bands: Bands) -> list[Array]:
        return [bands.details[1]]


def cdf_9_7() -> tuple[Array, Array]:
    """Return the analysis and synthesis low-pass filters of Cohen, Daubechies and Feauveau."""
    real, pair = _zeros(4)
    return _lowpass(4, [*pair, *1 / pair]), _lowpass(4, [*real, *1 / real])


def _zeros(moments: int) -> list[Array]:
    """Return the zeros inside the unit circle, per real root or pair of Daubechies' polynomial."""
    roots = np.roots([math.comb(moments - 1 + k, k) for k in reversed(range(moments))])
    groups = []
    for root in np.sort_complex(roots[roots.imag >= 0]):
        zero = min(np.roots([1, 4 * root - 2, 1]), key=abs)
        groups.append(np.array([zero, zero.conjugate()] if root.imag else [zero]))
    return groups


def _lowpass(moments: int, zeros: list[complex]) -> Array:
    taps: Array = np.poly([-1] * moments + zeros).real
    return taps * math.sqrt(2) / float(taps.sum())


@cache
def _banks(wavelet: str) -> tuple[Bank, Bank]:
    """Return the analysis and the synthesis bank of a wavelet."""
    if wavelet == "cdf97":
        nine, seven = cdf_9_7()
        low, dual = np.pad(nine, (0, 1)), np.pad(seven, (1, 2))
    else:
        moments, outside = _ORTHOGONAL[wavelet]
        groups = (1 / zeros if i in outside else zeros for i, zeros in enumerate(_zeros(moments)))
        low = dual = _lowpass(moments, [zero for zeros in groups for zero in zeros])
    signs = (-1.0) ** np.arange(len(low))
    start = 2 - len(low)
    return (
        Bank([[low], [signs * dual[::-1]]], 2, start),
        Bank([[dual], [signs * low[::-1]]], 2, start).transposed(),
    )
