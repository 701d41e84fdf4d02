"""Compares pictures from different sensors by the directions of their edges.

An edge that is light to dark for one sensor may be dark to light, and much fainter, for the other.
Doubling the gradient's angle removes its sign, and dividing by the contrast nearby its strength.
"""

import copy
import itertools
import math
from typing import Self

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.stack import Stack
from pixmeld.registration import fitting, geometry, planes
from pixmeld.registration.fitting import Matches
from pixmeld.registration.geometry import Matrix

Field = Array
"""Height × width × 2: the cosine and sine of twice an edge's angle, times its clarity."""

_MOST_PIXELS = 1e6
_REACH = 3
"""How far a cell is searched for, in pixels of its level."""
_SHIFTS = 2 * _REACH + 1
_CELL = 8


class SensorImage:
    """A source's luminance at several sizes, stretched since it may fill a sliver of its range."""

    def __init__(self, stack: Stack, index: int) -> None:
        source = stack.sources[index]
        self.shape = source.header.shape
        factor = min(math.ceil(math.sqrt(math.prod(self.shape) / _MOST_PIXELS)), *self.shape)
        # Sensors are matched at a greater size than frames are, so a preview may not do.
        reduction = min(sampling.preview_factor(self.shape), 1 << (factor.bit_length() - 1))
        frame = stack.frame_of(index, sampling.reduced(source, reduction))
        plane = planes.luminance(frame, reduction / factor)
        low, high = planes.bounds(plane)
        plane = np.clip((plane - low) / (high - low or 1), -1, 2)
        _hide_frame(plane)
        self._levels: list[Array] = [plane]
        while min(self._levels[-1].shape) >= 32:
            self._levels.append(cv2.pyrDown(self._levels[-1]))
        self._to_preview = geometry.zoom(1 / factor)

    def part(self, left: float, top: float, shape: Shape) -> Self:
        """A window of the picture, which may reach beyond it. It shares the pixels."""
        part = copy.copy(self)
        part.shape, part._to_preview = shape, self._to_preview @ geometry.shift(left, top)
        return part

    def values(self, matrix: Matrix, shape: Shape) -> Array:
        """At the places where `matrix` puts the pixels of `shape`."""
        matrix = self._to_preview @ matrix
        step = geometry.magnification(matrix, shape)
        level = min(max(0, math.floor(math.log2(step) + 0.3)), len(self._levels) - 1)
        matrix = np.diag([0.5**level, 0.5**level, 1]) @ matrix
        return planes.pulled(self._levels[level], matrix, shape)

    def field(self, matrix: Matrix, shape: Shape) -> Field:
        return _field(self.values(matrix, shape))


def _hide_frame(plane: Floats) -> None:
    """Blank bars around a picture have the strongest edges of all, and match nothing."""
    for lines in (plane, plane[::-1], plane.T, plane.T[::-1]):
        flat = itertools.takewhile(_is_flat, lines[: len(lines) // 3])
        if blank := sum(1 for _ in flat):
            lines[: blank + 1] = np.nan


def _is_flat(line: Floats) -> bool:
    return not np.fmax.reduce(line) - np.fmin.reduce(line) > 0.02


def _field(plane: Floats) -> Field:
    """Zero where `plane` is NaN."""
    dx, dy = cv2.Scharr(plane, cv2.CV_32F, 1, 0), cv2.Scharr(plane, cv2.CV_32F, 0, 1)
    known = np.isfinite(dx + dy)
    dx, dy = np.where(known, dx, np.float32(0)), np.where(known, dy, np.float32(0))
    xx, yy = dx * dx, dy * dy
    energy = cv2.GaussianBlur(xx + yy, (0, 0), 1.5)
    typical = float(np.sqrt(energy[::2, ::2]).sum()) / max(1, int(known[::2, ::2].sum()))
    # The added energy keeps the grain of an empty sky from counting as edges.
    scale = 1 / (energy + np.float32(0.15 * typical**2 + 1e-12))
    edges: Array = cv2.merge([(xx - yy) * scale, 2 * dx * dy * scale])
    edges = cv2.GaussianBlur(edges, (5, 5), 0.8)
    # Most scenes are full of level and upright edges: only where they lie is evidence.
    edges = cv2.subtract(edges, cv2.blur(edges, (11, 11)))
    return np.asarray(edges * cv2.merge([known.astype(np.float32)] * 2))


class Correlator:
    """Scores every shift of a field against a fixed one, up to a third of its size."""

    def __init__(self, fixed: Field) -> None:
        self.shape: Shape = fixed.shape[0], fixed.shape[1]
        self._reach = [side // 3 for side in self.shape]
        self._padded = [cv2.getOptimalDFTSize(side + side // 3) for side in self.shape]
        self._spectrum = self._transform(fixed)

    def _transform(self, values: Field) -> Array:
        padded = np.zeros((*self._padded, 2), np.float32)
        padded[: self.shape[0], : self.shape[1]] = values
        return cv2.dft(padded)

    def scores(self, moving: Field) -> Array:
        """In standard deviations of the scores of all shifts; no shift is in the middle."""
        product = cv2.mulSpectrums(self._spectrum, self._transform(moving), 0, conjB=True)
        sums = np.roll(cv2.idft(product)[..., 0], self._reach, (0, 1))
        sums = sums[: 2 * self._reach[0] + 1, : 2 * self._reach[1] + 1]
        return np.asarray(sums / (sums.std() + 1e-12))

    def best(self, moving: Field, within: float = math.inf) -> tuple[float, Matrix]:
        """The highest score, and the shift of `moving` that earns it, `within` so many pixels."""
        top, left = (int(max(0, reach - within)) for reach in self._reach)
        scores = self.scores(moving)[top : -top or None, left : -left or None]
        _, score, _, (x, y) = cv2.minMaxLoc(scores)
        return score, geometry.shift(left + x - self._reach[1], top + y - self._reach[0])

    def unshifted(self, moving: Field) -> float:
        return float(self.scores(moving)[self._reach[0], self._reach[1]])


def match_cells(fixed: Field, moving: Field) -> Matches:
    """Where overlapping cells of `fixed` lie in `moving`, a few pixels away at most."""
    scores = _cell_scores(fixed, moving)
    y, x = np.divmod(scores.reshape(*scores.shape[:2], -1).argmax(2), _SHIFTS)
    inner = (np.minimum(x, y) > 0) & (np.maximum(x, y) < _SHIFTS - 1)
    rows, columns = np.nonzero(inner & (scores.max((2, 3)) > 0.05))
    x, y = x[rows, columns], y[rows, columns]

    def at(right: int, down: int) -> Array:
        return np.asarray(scores[rows, columns, y + down, x + right], float)

    # The peak's curvature gives its place within the pixel, and the directions in which it is sure.
    peak = at(0, 0)
    xx, yy = 2 * peak - at(1, 0) - at(-1, 0), 2 * peak - at(0, 1) - at(0, -1)
    limit = np.sqrt(xx * yy)
    xy = np.clip((at(1, -1) + at(-1, 1) - at(1, 1) - at(-1, -1)) / 4, -limit, limit)
    slopes = (at(1, 0) - at(-1, 0)) / 2, (at(0, 1) - at(0, -1)) / 2
    moves = np.stack([x, y], 1) - _REACH + np.clip(fitting.steps(xx, xy, yy, *slopes, 0.02), -1, 1)
    points = np.stack([columns, rows], 1) * _CELL + (_CELL - 1) / 2
    certainty = 30 * peak / np.maximum(1 - peak, 0.1)
    return Matches(
        points,
        points + moves,
        fitting.precision(xx * certainty, xy * certainty, yy * certainty, 0.3),
    )


def _cell_scores(fixed: Field, moving: Field) -> Array:
    """Rows × columns × shifts down × shifts right: correlations over 3×3 cells."""
    rows, columns = fixed.shape[0] // _CELL, fixed.shape[1] // _CELL
    height, width = rows * _CELL, columns * _CELL
    padded = cv2.copyMakeBorder(moving, _REACH, _REACH, _REACH, _REACH, cv2.BORDER_CONSTANT)
    fixed, moving = fixed[:height, :width], moving[:height, :width]

    def pooled(product: Array) -> Array:
        lines = product.reshape(rows, _CELL, -1).sum(1).reshape(rows, columns, -1)
        cells: Array = lines @ np.ones(2 * _CELL, np.float32)
        return cv2.boxFilter(cells, -1, (3, 3), borderType=cv2.BORDER_CONSTANT)

    shifts = itertools.product(range(_SHIFTS), repeat=2)
    sums = np.dstack([pooled(fixed * padded[y : y + height, x : x + width]) for y, x in shifts])
    norm = np.sqrt(np.maximum(pooled(fixed * fixed) * pooled(moving * moving), 0))
    scores = sums / (norm + 0.3 * norm.mean() + 1e-12)[..., None]
    return np.asarray(scores.reshape(rows, columns, _SHIFTS, _SHIFTS))
