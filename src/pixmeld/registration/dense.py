"""`--align flow`: a dense correction after the matrices, for a swaying subject or parallax.

The flow between neighbours is chained to one frame, whose moment the whole stack then shows.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.messages import Note
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.registration import flow, outlines, pairwise, planes
from pixmeld.registration.flow_warp import FlowWarp
from pixmeld.registration.pairwise import Pyramid
from pixmeld.registration.strays import find_strays
from pixmeld.registration.warping import MatrixWarp

_VISIBLE, _PLAIN = 0.5, 1.0
"""Movements in pixels of a preview: one that is worth correcting, and one that doubles edges."""
_LEAST_SHARE, _WARNING_SHARE = 0.02, 0.08
"""Of the cells: on average for any correction, and in the worst pair for advice to ask for one."""
_GAMMA = 2.2
_COLORS = 3
_REGIONS = 32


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
    finer = parallel_map(
        lambda n: _finer(aligned, pairs[n], steps[n].field, shape),
        range(len(pairs)),
        stage="Refining",
        at_once=4,
    )
    fields = {anchor: np.zeros_like(finer[0])}
    for (nearer, index), step in zip(pairs, finer, strict=True):
        fields[index] = flow.chained(fields[nearer], step, shape, outlines.CELL)
    shown = {} if aligned.kind == "exposure" else _without_strays(aligned, anchor, fields)
    warps = list(alignment.warps)
    for index, position in enumerate(aligned.positions):
        if index != anchor and isinstance(warp := warps[position], MatrixWarp):
            settings = warp.matrix, warp.source, warp.output, warp.feather
            warps[position] = FlowWarp(
                *settings, cells=fields[index], cell_scale=factor, shown=shown.get(index)
            )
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


def _finer(stack: Stack, pair: tuple[int, int], cells: Floats, shape: Shape) -> Floats:
    """A flow of `_flow` on the smaller cells of `outlines`; for a focus stack, refined."""
    if stack.kind == "exposure":
        return flow.sampled(cells, flow.cell_centres(shape, outlines.CELL))

    def light(channels: Sequence[int]) -> tuple[Array, Array]:
        a, b = (planes.smoothed(np.square(_plane(stack, i, channels)), 1.0) for i in pair)
        spread = np.float32(planes.sorted_sample(a).std() or 1)
        return a / spread, b / spread

    # An outline may show in one colour only. Their sum, with the least noise, has the last word.
    rounds = [[c] for c in range(_COLORS)] + [list(range(stack.channels))]
    return outlines.refined(cells, map(light, rounds))


def _without_strays(stack: Stack, anchor: int, fields: dict[int, Floats]) -> dict[int, Floats]:
    """`FlowWarp.shown` for the frames that have stray parts, judged from the anchor outward."""
    channels = range(stack.channels)
    white = np.float32(planes.bounds(_plane(stack, anchor, channels))[1] or 1)

    def light(index: int) -> Floats:
        plane = np.square(_plane(stack, index, channels) / white)
        pixels = flow.pixel_centres(plane.shape)
        places = pixels + flow.sampled(fields[index], pixels, outlines.CELL)
        return flow.remapped(plane, places, cv2.BORDER_CONSTANT)

    def outward(indices: range) -> dict[int, Floats]:
        reference, shown = light(anchor), {}
        for index in indices:
            plane = light(index)
            is_stray = find_strays(reference, plane)
            reference = np.where(is_stray | np.isnan(plane), reference, plane)
            if is_stray.any():
                centres = flow.cell_centres(plane.shape, outlines.CELL)
                shown[index] = flow.remapped(np.float32(1) - is_stray, centres)
        return shown

    before, after = parallel_map(outward, [range(anchor)[::-1], range(anchor + 1, len(stack))])
    return before | after


def _pyramid(stack: Stack, index: int) -> Pyramid:
    plane = _plane(stack, index, range(stack.channels))
    return pairwise.pyramid(plane, ranked=stack.kind == "exposure")


def _plane(stack: Stack, index: int, channels: Sequence[int]) -> Floats:
    """The square root of the light in some channels, at the size at which flow is found."""
    frame, factor = stack.preview(index), sampling.needed_reduction(stack.shape)
    # Defocus mixes light channel by channel. Any other luminance would move coloured edges.
    light = sum(np.maximum(frame.channel(c % frame.channels), 0) ** _GAMMA for c in channels)
    grey = Frame.of_plane(np.sqrt(light, dtype=np.float32), frame.coverage)
    plane = planes.luminance(grey, sampling.preview_factor(stack.shape) / factor)
    return plane[: stack.shape[0] // factor, : stack.shape[1] // factor]
