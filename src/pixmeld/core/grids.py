"""Where the pixels of a coarse band lie on those of the panchromatic band, or pan."""

import math
from typing import NamedTuple

import numpy as np

from pixmeld.core.arrays import Array, Shape, Window

PANSHARPEN = "pansharpen"
"""The kind of a scene that has a pan and coarser bands. Its grids place it, not an alignment."""

_CUBIC_REACH = 2
_TIE_BREAK = 1e-6
"""In pixels. Keeps rounding errors from deciding which of two pixels is the nearer."""


class Grid(NamedTuple):
    """A band's pixel j is centred on the pan's coordinate `ratio` × j + `offset`.

    Both are given for rows, then for columns. Whole coordinates are the centres of pixels.
    """

    ratio: tuple[float, float] = (1.0, 1.0)
    offset: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of_shapes(cls, pan: Shape, band: Shape) -> "Grid | None":
        """The grid of a band that shows the same ground as the pan; `None` if it cannot.

        A whole ratio is taken if it fits to less than one of the band's pixels, as for Landsat,
        whose pan has an odd size. The middles of the two images coincide.
        """
        sides = list(zip(pan, band, strict=True))
        exact = max(pan) / band[pan.index(max(pan))]
        whole = round(exact)
        if all(abs(fine - whole * coarse) < whole for fine, coarse in sides):
            y = x = float(whole)
        elif all(abs(fine - exact * coarse) <= exact for fine, coarse in sides):
            y, x = (fine / coarse for fine, coarse in sides)
        else:
            return None
        top, left = ((pan[i] - 1 - ratio * (band[i] - 1)) / 2 for i, ratio in enumerate((y, x)))
        return cls((y, x), (top, left))

    def under(self, window: Window, shape: Shape) -> tuple[Window, "Grid"]:
        """What a window of the pan needs of a band of `shape`, and the grid between those two.

        The band's window is never empty: beyond the band's edge, it is that edge.
        """
        spans, offsets = [], []
        for span, ratio, offset, length in zip(window, *self, shape, strict=True):
            first = math.floor((span.start - offset) / ratio + _TIE_BREAK) - _CUBIC_REACH
            last = math.floor((span.stop - 1 - offset) / ratio + _TIE_BREAK) + _CUBIC_REACH
            first, last = (min(max(index, 0), length - 1) for index in (first, last))
            spans.append(slice(first, last + 1))
            offsets.append(offset + ratio * first - span.start)
        return (spans[0], spans[1]), Grid(self.ratio, (offsets[0], offsets[1]))

    def nearest(self, pan: Shape, band: Shape) -> tuple[Array, Array]:
        """For each row of the pan the band's nearest, and likewise for the columns; -1 if none.

        Delivered extents often differ a little, so a band reaches half its pixel beyond its edge.
        """
        found = []
        for fine, coarse, ratio, offset in zip(pan, band, *self, strict=True):
            places = (np.arange(fine) - offset) / ratio + _TIE_BREAK
            indices = np.clip(np.floor(places + 0.5), 0, coarse - 1).astype(np.intp)
            found.append(np.where((places > -1) & (places < coarse), indices, -1))
        return found[0], found[1]
