"""Optical flow between two frames that differ in focus or exposure.

Each cell gets its Lucas–Kanade displacement, which `pairwise` keeps
apart from changes of blur and contrast. The field is the one that best fits the cells, each by its
precision, while varying little from cell to cell (Bruhn, Weickert and Schnörr, "Lucas/Kanade meets
Horn/Schunck", 2005).

A flow is rows × columns × (x, y), in pixels, with a value at the centre of each cell.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.registration import pairwise, planes
from pixmeld.registration.pairwise import Pyramid

CELL = 8
"""The side of a cell, in pixels of its level."""

_SMOOTHNESS = 0.12
"""The expected difference between the displacements of neighbouring cells, in pixels."""
_STILLNESS = 10.0
"""The expected displacement where nothing tells, in pixels. The field fades far from detail."""
_LONGEST_STEP = 1.5
"""In pixels. A cell's linear equations hold no further."""
_ROUNDS, _SOLVER_STEPS = 3, 30
_SIGNIFICANT = 4
"""In standard deviations."""
_COHERENT_CELLS = 7
"""Over this many cells a side, the spreading rim of a defocused highlight cancels itself."""


class Flow(NamedTuple):
    """How one frame lies on another, cell by cell."""

    field: Floats
    """Where each cell of the first is found in the second."""
    movement: Array
    """For each cell that was matched, how far its region moved in pixels; 0 if that is doubtful."""


def between(first: Pyramid, second: Pyramid) -> Flow:
    """The flow from `first` to `second`, from coarse to fine."""
    flow = np.zeros((1, 1, 2), np.float32)
    for a, b in zip(first[::-1], second[::-1], strict=True):
        flow = 2 * sampled(flow, cell_centres(a.shape) / 2)
        if a is first[min(1, len(first) - 1)]:
            flow = _with_far_matches(flow, a, b)
        copies, pixels = pairwise.with_blurred_copies(a), pixel_centres(a.shape)
        for is_last in [False] * _ROUNDS + [True] * (a is first[0]):
            moved = remapped(b, pixels + sampled(flow, pixels), cv2.BORDER_CONSTANT)
            # Smoothing flattens slopes and peaks, so the last round smooths only what it adds.
            kept = flow * is_last
            more, information = _refined(flow - kept, copies, pairwise.with_blurred_copies(moved))
            flow = kept + more
    regional = np.linalg.norm(cv2.blur(flow, (_COHERENT_CELLS,) * 2), axis=2)
    is_certain = (_times(information, flow) * flow).sum(2) > _SIGNIFICANT**2
    return Flow(flow, (regional * is_certain)[information.any(axis=(2, 3))])


def pixel_centres(shape: Sequence[int]) -> Floats:
    """The (x, y) of every pixel of a plane."""
    return np.dstack(list(np.indices(shape, np.float32))[::-1])


def cell_centres(shape: tuple[int, ...], cell: int = CELL) -> Floats:
    """The (x, y) of the cells of a plane. They start at (1, 1), inside a border."""
    return pixel_centres([max(1, (side - 2) // cell) for side in shape]) * cell + (cell + 1) / 2


def sampled(flow: Floats, points: Array, cell: int = CELL) -> Floats:
    """The flow at a 2-D array of (x, y), interpolated between cells and constant beyond them."""
    return remapped(flow, (points - (cell + 1) / 2) / cell)


def chained(near: Floats, step: Floats, shape: Shape, cell: int) -> Floats:
    """The flow of `near`, followed by that of `step`."""
    return near + sampled(step, cell_centres(shape, cell) + near, cell)


def remapped(values: Floats, points: Array, border: int = cv2.BORDER_REPLICATE) -> Floats:
    """`values` at a 2-D array of (x, y). A constant border is NaN."""
    points = np.ascontiguousarray(points, np.float32)
    moved = cv2.remap(values, points, None, cv2.INTER_LINEAR, None, border, (np.nan,))
    return np.asarray(moved)


def _with_far_matches(flow: Floats, first: Floats, second: Floats) -> Floats:
    """Where a small thing moved further than the pyramid can follow, take OpenCV's DIS flow."""
    # As ranks, dark parts count as much as bright ones.
    ranks = [np.searchsorted(planes.sorted_sample(p), np.nan_to_num(p)) for p in (first, second)]
    grey = [(rank * (255 / max(rank.max(), 1))).astype(np.uint8) for rank in ranks]
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    found = search.calc(grey[0], grey[1], None)  # type: ignore[call-overload]
    a, b = (plane.astype(np.float32) for plane in grey)
    centres, pixels = cell_centres(a.shape), pixel_centres(a.shape)
    rival = remapped(cv2.medianBlur(found, 5), centres)

    def error(field: Floats) -> Floats:
        moved = remapped(b, pixels + sampled(field, pixels))
        squares = cv2.GaussianBlur(np.square(moved - a), (0, 0), CELL / 2)
        return remapped(np.asarray(squares), centres)

    is_far = np.linalg.norm(rival - flow, axis=2) > _LONGEST_STEP
    return np.where((is_far & (error(rival) < error(flow) / 2))[..., None], rival, flow)


def _refined(flow: Floats, first: list[Array], second: list[Array]) -> tuple[Floats, Floats]:
    """Measure the displacements that are left; return the new field and the cells' information."""
    matches, _ = pairwise.match_cells(first, second, np.eye(3), CELL)
    columns, rows = ((matches.points + matches.targets) / 2 // CELL).astype(int).T
    moves = matches.targets - matches.points
    moves /= np.maximum(1, np.hypot(*moves.T) / _LONGEST_STEP)[:, None]
    wanted, information = flow.copy(), np.zeros((*flow.shape, 2), np.float32)
    wanted[rows, columns] += moves
    information[rows, columns] = matches.precision.swapaxes(1, 2) @ matches.precision
    flow = _fitted(flow, wanted, information)
    # Cauchy weights let the neighbours overrule a cell in which two surfaces meet.
    misfit = (_times(information, flow - wanted) * (flow - wanted)).sum(2)
    return _fitted(flow, wanted, information / (1 + misfit)[..., None, None]), information


def _fitted(flow: Floats, wanted: Floats, information: Floats) -> Floats:
    """The least-squares field, by conjugate gradients from `flow`."""
    # The weights of total variation, under which the field may tear at an outline.
    steps = (np.square(np.diff(flow, axis=axis)).sum(2, keepdims=True) for axis in (0, 1))
    down, right = (1 / (_SMOOTHNESS * np.sqrt(_SMOOTHNESS**2 + step)) for step in steps)

    def normal(field: Array) -> Array:
        total = _times(information, field) + field / _STILLNESS**2
        for sums, pull in (
            (total, down * np.diff(field, axis=0)),
            (total.swapaxes(0, 1), (right * np.diff(field, axis=1)).swapaxes(0, 1)),
        ):
            sums[:-1] -= pull
            sums[1:] += pull
        return total

    diagonal = information.diagonal(axis1=2, axis2=3) + 4 / _SMOOTHNESS**2
    residual = _times(information, wanted) - normal(flow)
    direction = residual / diagonal
    size = float((residual * direction).sum())
    for _ in range(_SOLVER_STEPS):
        if size < 1e-6:
            break
        change = normal(direction)
        length = size / float((direction * change).sum())
        flow, residual = flow + length * direction, residual - length * change
        scaled = residual / diagonal
        size, before = float((residual * scaled).sum()), size
        direction = scaled + size / before * direction
    return flow


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:])
