"""The dual-tree complex wavelet transform."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.bands import Bands
from pixmeld.transforms.band_shapes import BandShapes
from pixmeld.transforms.base import Transform, TransformPlan
from pixmeld.transforms.filterbank import Bank, FilterBankPlan, Stage

# Kingsbury's near_sym_b low-pass pair, from the end to the centre, and his qshift_b low-pass.
# fmt: off
_NEAR_SYMMETRIC = (
    (0, 0, 0, -0.0017578125, 0, 0.022265625, -0.046875, -0.0482421875, 0.296875, 0.55546875),
    (7.062639508928571e-05, 0, -0.0013419015066964285, -0.0018833705357142855,
     0.007156808035714285, 0.023856026785714284, -0.05564313616071428, -0.05168805803571428,
     0.29975760323660716, 0.5594308035714286),
)
_QUARTER_SHIFT = (
    0.003253142763653182, -0.00388321199915849, 0.03466034684485349, -0.03887280126882779,
    -0.11720388769911527, 0.27529538466888204, 0.7561456438925225, 0.5688104207121227,
    0.011866092033797, -0.1067118046866654, 0.023825384794920298, 0.01702522388155399,
    -0.005439475937274115, -0.004556895628475491,
)
# fmt: on


@dataclass(frozen=True)
class Dtcwt(Transform):
    """The dual-tree complex wavelet transform, whose moduli barely change as the image shifts.

    Each level has six complex bands of `ceil(side / 2**level)` samples a side, for edges at 15°,
    45°, … 165°. White noise of deviation s gives an RMS modulus of 0.7 s in all of them. The
    low-pass band is real, with twice the side of the coarsest bands.

    N. Kingsbury, "Complex wavelets for shift invariant analysis and filtering of signals", 2001;
    filters near_sym_b and qshift_b.

    Args:
        levels: The number of detail levels; by default 4, or fewer for a small image.

    >>> bands = Dtcwt(levels=2).plan((40, 60)).forward(np.ones((40, 60)))
    >>> len(bands.details), bands.details[0].shape, bands.lowpass.shape
    (12, (20, 30), (20, 30))
    """

    name = "dtcwt"

    def depth(self, shape: Shape) -> int:
        """Return `levels` if set; otherwise 4, or fewer to leave 16 samples on the short side.

        Args:
            shape: The image's height and width.
        """
        return self.levels or min(4, super().depth(shape))

    def plan(self, shape: Shape) -> TransformPlan:
        stages, details = [], []
        for level in range(1, self.depth(shape) + 1):
            rows, columns = (-(-side >> level) for side in shape)
            banks, multiple = (_first_banks(), 2) if level == 1 else (_later_banks(), 4)
            stages.append(Stage(*banks, multiple, (2 * rows, 2 * columns)))
            details.append([(rows, columns)] * 6)
        return FilterBankPlan(shape, stages, BandShapes(details, np.complex64, stages[-1].lowpass))

    def tile_reach(self, radius: int) -> int:
        # A coefficient sees 20 pixels at level 1, and 26 more samples of each later level's input.
        spacing = self.tile_period()
        return 19 + 13 * (spacing - 2) + radius * spacing

    def noise_bands(self, bands: Bands) -> list[Array]:
        return [bands.details[1], bands.details[4]]


@cache
def _first_banks() -> tuple[Bank, Bank]:
    """Level 1 is not decimated: its even and odd samples are the two trees."""
    low, dual = (np.array([*half, *half[-2::-1]]) for half in _NEAR_SYMMETRIC)
    centre = len(low) // 2
    signs = (-1.0) ** (np.arange(len(low)) - centre)
    return Bank([[low], [signs * dual]], 1, -centre), Bank([[dual], [signs * low]], 1, -centre)


@cache
def _later_banks() -> tuple[Bank, Bank]:
    """The trees stay interleaved. Their filters are mirror images, so the borders are too."""
    low = np.array(_QUARTER_SHIFT)
    high = (-1.0) ** np.arange(len(low)) * low[::-1]
    taps = np.zeros((2, 2, 2 * len(low)))
    taps[0, 0, 0::2] = low
    taps[1, 1, 0::2] = high
    taps[0, 1], taps[1, 0] = taps[0, 0, ::-1], taps[1, 1, ::-1]
    analysis = Bank(taps, 4, 2 - len(low))
    return analysis, analysis.transposed()
