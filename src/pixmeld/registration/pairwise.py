"""Matches two frames from one camera, which may differ in focus and in exposure.

Each small cell gets its own Lucas–Kanade displacement, solved together with a change of level, of
contrast and of blur, so that these are not mistaken for movement. One matrix is fitted to all the
cells, from coarse to fine.
"""

from typing import NamedTuple

import cv2
import numpy as np

from pixmeld._native import matching
from pixmeld._native import registration as kernels
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.registration import fitting, geometry, planes
from pixmeld.registration.fitting import Fit, Matches
from pixmeld.registration.geometry import Matrix

SMALLEST_SIDE = 32
"""A picture with a shorter side holds too few cells."""
_COARSEST_SIDE = 40
_FEWEST_CELLS = 6
_CELL_ERROR = 0.05
"""In pixels. It keeps a few crisp cells, such as dust on the sensor, from outvoting the rest."""
_SMOOTHED_AREA = 12
"""Smoothing leaves one independent value in about this many pixels."""
_HOMOGRAPHY_GAIN = 0.15
_LEAST_AGREEMENT, _FULL_AGREEMENT = 0.3, 0.95
_LEAST_PERIOD = 8
_CLEARLY_LESS = 0.7
_FINEST_SHIFT = 0.05
"""In pixels. Less than this is measured without resampling, which would blur one frame."""
_BLURS = (7, 15)

Pyramid = list[Floats]


class PairwiseTransform(NamedTuple):
    """How the second of two frames lies on the first, in the pixels of their previews."""

    matrix: Matrix
    """From the first to the second."""
    variance: float
    gain: float
    """How much better it fits than no movement: see `Matches.gain`."""
    agreement: float
    """The share of the contrast that lies in cells which correlate closely."""
    misfit: float
    """The share of the cells that the matrix clearly misses, by movement or by defocus."""


def pyramid(preview: Floats, *, ranked: bool) -> Pyramid:
    """A preview's levels, finest first. Ranks make frames of any exposure look alike."""
    if not ranked:
        # Defocus spreads light evenly, but gamma-encoded values unevenly, which would move edges.
        black, white = planes.bounds(preview)
        black = min(black, 0)
        preview = np.square(np.clip((preview - black) / (white - black or 1), 0, 4))
    plane = planes.smoothed(preview, 1.0)
    values = planes.sorted_sample(plane)
    if ranked:
        knots, counts = np.unique(values[:: max(1, len(values) // 64)], return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        plane = np.interp(plane, knots, 3.5 * ranks).astype(np.float32)
    else:
        plane -= np.float32(values.mean())
        plane /= np.float32(values.std() or 1)
    levels = [plane]
    while min(levels[-1].shape) >= 2 * _COARSEST_SIDE:
        levels.append(np.asarray(cv2.pyrDown(levels[-1])))
    return levels


def register(
    first: Pyramid, second: Pyramid, mode: str, guess: Matrix | None = None
) -> PairwiseTransform | None:
    """How `second` lies on `first`, or `None` if the frames do not show the same thing.

    `mode` names the model, or is "auto". A `guess` must be good to a pixel or two.
    """
    if guess is not None:
        return _descend(first[:2], second[:2], mode, guess)
    found = _descend(first, second, mode, np.eye(3))
    if found and found.agreement > _FULL_AGREEMENT:
        return found
    shift = _coarse_shift(first, second)
    # On a repeating pattern the nearest match may be a period off, where the shift is not.
    nearest = found.matrix if found else np.eye(3)
    middle = geometry.lattice(first[0].shape, 1)
    apart = np.abs(geometry.project(nearest, middle) - geometry.project(shift, middle)).max()
    if apart <= _LEAST_PERIOD:
        return found or _descend(first, second, mode, shift)
    rival = _descend(first, second, mode, shift)
    if rival is None or (found and rival.agreement <= found.agreement + 0.05):
        return found
    # But the shift may also follow the focus from one period to the next. Only a true one
    # improves the match of the broad shading too, which defocus leaves in place.
    far, near = (
        _broad_mismatch(first[-1], second[-1], len(first), m) for m in (rival.matrix, nearest)
    )
    return rival if far < _CLEARLY_LESS * near else found


def _broad_mismatch(first: Floats, second: Floats, levels: int, matrix: Matrix) -> float:
    """1 − the correlation of two coarsest levels, blurred, where they overlap under `matrix`."""
    up = np.diag([2.0 ** (levels - 1)] * 2 + [1])
    moved = planes.pulled(second, np.linalg.inv(up) @ matrix @ up, (len(first), first.shape[1]))
    shared = np.isfinite(first + moved)
    a, b = (planes.smoothed(np.where(shared, p, np.float32("nan")), 3) for p in (first, moved))
    shared = np.isfinite(a)
    if not (shared.any() and a[shared].std() * b[shared].std()):
        return 1.0
    return 1 - float(np.corrcoef(a[shared], b[shared])[0, 1])


def _coarse_shift(first: Pyramid, second: Pyramid) -> Matrix:
    level = max(0, len(first) - 2)
    a, b = (np.nan_to_num(levels[level]) for levels in (first, second))
    window = cv2.createHanningWindow(a.shape[::-1], cv2.CV_32F)
    (x, y), _ = cv2.phaseCorrelate(a - a.mean(), b - b.mean(), window)
    return geometry.shift(x * 2**level, y * 2**level)


def _descend(
    first: Pyramid, second: Pyramid, mode: str, matrix: Matrix
) -> PairwiseTransform | None:
    found = None
    agreement = 0.0
    for level in reversed(range(len(first))):
        up = np.diag([2.0**level, 2.0**level, 1])
        down = np.linalg.inv(up)
        refined = _refine([first[level]], [second[level]], mode, down @ matrix @ up)
        if refined is None:
            break
        agreement = max(agreement, refined.agreement)
        matrix = up @ refined.matrix @ down
        found = refined._replace(matrix=matrix, variance=refined.variance * 4**level)
    if found is None or agreement < _LEAST_AGREEMENT:
        return None
    move = geometry.distance(matrix, np.eye(3), first[0].shape)
    if mode == "auto" and move < 1 and found.gain < 0.5:
        return found
    copies = with_blurred_copies(first[0]), with_blurred_copies(second[0])
    return _refine(*copies, mode, matrix, 0.05) or found


def with_blurred_copies(plane: Floats) -> list[Array]:
    """The plane and two blurs of it, one of which may match a less sharp frame better."""
    return [plane, *(cv2.GaussianBlur(plane, (size, size), size / 4.5) for size in _BLURS)]


def _refine(
    first: list[Array], second: list[Array], mode: str, matrix: Matrix, tolerance: float = 0.15
) -> PairwiseTransform | None:
    shape = first[0].shape
    for _ in range(8):
        matches, agreement = match_cells(first, second, matrix)
        if len(matches.points) < _FEWEST_CELLS:
            return None
        fit = _fit(matches, mode, shape, matrix)
        if not geometry.is_usable(fit.matrix, shape, shape):
            return None
        step, matrix = geometry.distance(fit.matrix, matrix, shape), fit.matrix
        if step < tolerance:
            break
    errors = np.hypot(*(geometry.project(matrix, matches.points) - matches.targets).T)
    misfit = float(np.mean((errors > 0.5) & (matches.misfits(matrix) > 4**2)))
    gain = matches.gain(matrix, np.eye(3))
    return PairwiseTransform(matrix, fit.variance, gain, agreement, misfit)


def _fit(matches: Matches, mode: str, shape: Shape, start: Matrix) -> Fit:
    if mode != "auto":
        return fitting.fit(matches, mode, shape, start)
    simple = fitting.fit(matches, "similarity", shape, start)
    if len(matches.points) < 10 * _FEWEST_CELLS:
        return simple
    full = fitting.fit(matches, "homography", shape, start)
    return full if matches.gain(full.matrix, simple.matrix) > _HOMOGRAPHY_GAIN else simple


def match_cells(
    first: list[Array], second: list[Array], matrix: Matrix, side: int | None = None
) -> tuple[Matches, float]:
    """The cells that look alike, and the agreement. Each frame comes with its blurred copies."""
    height, width = first[0].shape
    side = side or 8 * max(1, round((height * width) ** 0.5 / 200))
    side = min(side, (min(height, width) - 2) // 24 * 8)
    rows, columns = (height - 2) // side, (width - 2) // side
    if geometry.distance(matrix, np.eye(3), (height, width)) < _FINEST_SHIFT:
        matrix = np.eye(3)
    else:
        second = [planes.pulled(plane, matrix, (height, width)) for plane in second]
    pairs = [(plane, second[0]) for plane in first] + [(first[0], plane) for plane in second[1:]]
    sums = np.empty((len(pairs), rows, columns, 6, 6), np.float32)
    for pair, out in zip(pairs, sums, strict=True):
        kernels.moments(*pair, side, out)
    found = np.empty((7, rows * columns))
    matching.solve_cells(sums.reshape(len(pairs), -1, 6, 6), side**2 / _SMOOTHED_AREA, found)
    contrast, difference = found[:2]
    # A correlation above 0.6.
    cells = np.flatnonzero(difference < contrast)
    points = np.stack([cells % columns, cells // columns], 1) * side + (side + 1) / 2
    half, (xx, xy, yy) = found[2:4, cells].T / 2, found[4:, cells]
    precision = fitting.precision(xx, xy, yy, _CELL_ERROR)
    matches = Matches(
        points - half,
        geometry.project(matrix, points + half),
        precision @ np.linalg.inv(matrix[:2, :2]),
    )
    strength = np.sqrt(np.maximum(contrast + difference / 4, 0))
    close = difference < contrast / 4
    return matches, float(strength[close].sum() / (strength.sum() + 1e-12))
