"""`--align flow`: a dense correction after the matrices, for a swaying subject or parallax.

The flow between neighbours is chained to one frame, whose moment the whole stack then shows.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import Array, Floats, Window, window_shape, window_within
from pixmeld.core.frame import Frame
from pixmeld.core.messages import Note
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.registration import flow, pairwise, planes
from pixmeld.registration.pairwise import Pyramid
from pixmeld.registration.warping import MatrixWarp, tiles_of

_VISIBLE, _PLAIN = 0.5, 1.0
"""Movements in pixels of a preview: one that is worth correcting, and one that doubles edges."""
_LEAST_SHARE, _WARNING_SHARE = 0.02, 0.08
"""Of the cells: on average for any correction, and in the worst pair for advice to ask for one."""
_GAMMA = 2.2
_REGIONS = 32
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

    def needs(self, window: Window) -> Window:
        longest = float(np.abs(self.cells).max()) * self.cell_scale
        reach = _LANCZOS_REACH + math.ceil(2 * longest / self.scale)
        rows, columns = (
            slice(max(lines.start - reach, 0), min(lines.stop + reach, length))
            for lines, length in zip(super().needs(window), self.source, strict=True)
        )
        return rows, columns

    def cover(self, window: Window) -> Array | None:
        if not self.gaps.any():
            return None
        out = np.empty(window_shape(window), np.uint8)
        widths = np.maximum(np.minimum(4 * self.gaps, self.feather * min(self.source)), 1e-6)
        for tile in tiles_of(window, _TILE):
            x, y = np.moveaxis(self._places(tile) + 0.5, 2, 0)
            inside = (x, y, self.source[1] - x, self.source[0] - y)
            share = np.ones_like(x)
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
        corner = np.array([window[1].start, window[0].start], np.float32)
        places = flow.pixel_centres(window_shape(window)) + corner
        places += self.cell_scale * flow.sampled(self.cells, (places + 0.5) / self.cell_scale - 0.5)
        return np.asarray(cv2.perspectiveTransform(places, self.backward))


def with_flow(stack: Stack, alignment: Alignment) -> Alignment:
    """`alignment` with a flow for each frame, unless nothing moved that its matrices leave."""
    aligned = stack.warped(alignment)
    factor = sampling.needed_reduction(aligned.shape)
    shape = aligned.shape[0] // factor, aligned.shape[1] // factor
    anchor = _middle_frame(aligned)
    # Each frame with its neighbour on the anchor's side, from the anchor outward.
    others = sorted(set(range(len(aligned))) - {anchor}, key=lambda index: abs(index - anchor))
    pairs = [(index - 1 if index > anchor else index + 1, index) for index in others]
    steps = parallel_map(lambda pair: _flow(aligned, *pair), pairs, stage="Following", at_once=4)
    if np.mean([_share_moved(step, _VISIBLE) for step in steps]) < _LEAST_SHARE:
        note = Note("flow found no movement beyond what the matrices correct")
        return replace(alignment, messages=(*alignment.messages, note))
    fields = {anchor: np.zeros_like(steps[0].field)}
    for (nearer, index), step in zip(pairs, steps, strict=True):
        fields[index] = flow.chained(fields[nearer], step.field, shape)
    warps = list(alignment.warps)
    for index, position in enumerate(aligned.positions):
        if index != anchor and isinstance(warp := warps[position], MatrixWarp):
            settings = warp.matrix, warp.source, warp.output, warp.feather
            warps[position] = FlowWarp(*settings, cells=fields[index], cell_scale=factor)
    return replace(alignment, warps=tuple(warps))


def with_advice(pair: Stack, alignment: Alignment) -> Alignment:
    """`alignment` with a warning, if two neighbouring frames still differ by movement."""
    aligned = pair.warped(alignment)
    if len(aligned) < 2 or _share_moved(_flow(aligned, 0, 1), _PLAIN) < _WARNING_SHARE:
        return alignment
    warning = (
        f"parts of the scene move differently between {' and '.join(pair.names)}, "
        "so edges may be doubled; try --align flow"
    )
    return replace(alignment, messages=(*alignment.messages, warning))


def _share_moved(step: flow.Flow, pixels: float) -> float:
    return float(np.mean(step.movement > pixels)) if step.movement.size else 0.0


def _middle_frame(stack: Stack) -> int:
    """The frame amid those that have the detail, since errors add up along the chain."""

    def detail(index: int) -> Array:
        edges = np.abs(cv2.Laplacian(stack.preview(index).luma(), cv2.CV_32F))
        return cv2.resize(edges, (_REGIONS, _REGIONS), interpolation=cv2.INTER_AREA)

    details = parallel_map(detail, range(len(stack)), at_once=4)
    weights = np.max(details, axis=0) + 1e-12
    return round(float(np.average(np.argmax(details, axis=0), weights=weights)))


def _flow(stack: Stack, first: int, second: int) -> flow.Flow:
    return flow.between(_pyramid(stack, first), _pyramid(stack, second))


def _pyramid(stack: Stack, index: int) -> Pyramid:
    frame, factor = stack.preview(index), sampling.needed_reduction(stack.shape)
    # Defocus mixes light channel by channel. Any other luminance would move coloured edges.
    light = sum(np.maximum(frame.channel(c), 0) ** _GAMMA for c in range(frame.channels))
    grey = Frame.of_plane(np.sqrt(light, dtype=np.float32), frame.coverage)
    plane = planes.luminance(grey, sampling.preview_factor(stack.shape) / factor)
    plane = plane[: stack.shape[0] // factor, : stack.shape[1] // factor]
    return pairwise.pyramid(plane, ranked=stack.kind == "exposure")
