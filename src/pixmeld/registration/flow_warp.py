"""Resamples a frame through a flow and a matrix at once."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats, Window, window_shape, window_within
from pixmeld.core.threads import parallel_map
from pixmeld.registration import flow, outlines
from pixmeld.registration.warping import MatrixWarp, tiles_of

_TILE = (128, 512)
"""Small enough that OpenCV does not share it among threads."""
_LANCZOS_REACH = 5


@dataclass(frozen=True, eq=False)
class FlowWarp(MatrixWarp):
    """Each pixel of the output is displaced by a flow, and then taken through the matrix."""

    cells: Floats = field(kw_only=True)
    """The flow, in the pixels of the plane on which it was found."""
    cell_scale: float = field(kw_only=True)
    """How many pixels of the output one of those spans."""
    shown: Floats | None = field(default=None, kw_only=True)
    """For each cell, 0 where the frame is left out and 1 elsewhere; `None` if it is nowhere."""

    @property
    def moves(self) -> bool:
        return True

    def reduced(self, source_factor: int, output_factor: int) -> Self:
        small = super().reduced(source_factor, output_factor)
        return replace(small, cell_scale=self.cell_scale / output_factor)

    @cached_property
    def gaps(self) -> Array:
        height, width = self.output
        rows, columns = self.whole
        sides = [(slice(y, y + 1), columns) for y in (0, height - 1)]
        sides += [(rows, slice(x, x + 1)) for x in (0, width - 1)]
        border = np.concatenate([self._places(side).reshape(-1, 2) for side in sides])
        return np.maximum([*-border.min(0) - 0.5, *border.max(0) + 0.5 - self.source[::-1]], 0)

    @property
    def leaves_gaps(self) -> bool:
        return self.shown is not None or super().leaves_gaps

    def needs(self, window: Window) -> Window:
        longest = float(np.abs(self.cells).max()) * self.cell_scale
        reach = _LANCZOS_REACH + math.ceil(2 * longest / self.scale)
        rows, columns = (
            slice(max(lines.start - reach, 0), min(lines.stop + reach, length))
            for lines, length in zip(super().needs(window), self.source, strict=True)
        )
        return rows, columns

    def cover(self, window: Window) -> Array | None:
        if not self.leaves_gaps:
            return None
        out, shown = np.empty(window_shape(window), np.uint8), self.shown
        widths = np.maximum(np.minimum(4 * self.gaps, self.feather * min(self.source)), 1e-6)
        for tile in tiles_of(window, _TILE):
            x, y = np.moveaxis(self._places(tile) + 0.5, 2, 0)
            inside = (x, y, self.source[1] - x, self.source[0] - y)
            share = np.ones_like(x) if shown is None else self._at(shown, _pixels_of(tile))
            for distance, width in zip(inside, widths, strict=True):
                if distance.min() < width:
                    ramp = np.clip(distance / width, 0, 1)
                    share *= ramp * ramp * (3 - 2 * ramp)
            out[window_within(tile, window)] = share * 255 + 0.5
        return out

    def fill(self, out: Array, pixels: Array, held: Window, window: Window) -> None:
        def fill_tile(tile: Window) -> None:
            part = self.needs(tile)
            places = self._places(tile) - np.array([part[1].start, part[0].start], np.float32)
            source = np.ascontiguousarray(pixels[window_within(part, held)])
            moved = cv2.remap(source, places, None, cv2.INTER_LANCZOS4, None, cv2.BORDER_REPLICATE)
            out[window_within(tile, window)] = np.atleast_3d(moved)

        parallel_map(fill_tile, tiles_of(window, _TILE))

    def _places(self, window: Window) -> Floats:
        """The source's (x, y) for each pixel of a window of the output."""
        places = _pixels_of(window)
        places += self.cell_scale * self._at(self.cells, places)
        return np.asarray(cv2.perspectiveTransform(places, self.backward))

    def _at(self, cells: Floats, pixels: Floats) -> Floats:
        """The values of `cells`, interpolated at the (x, y) of pixels of the output."""
        return flow.sampled(cells, (pixels + 0.5) / self.cell_scale - 0.5, outlines.CELL)


def _pixels_of(window: Window) -> Floats:
    corner = np.array([window[1].start, window[0].start], np.float32)
    return flow.pixel_centres(window_shape(window)) + corner
