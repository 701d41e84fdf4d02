"""Aligns pictures from different sensors, of any resolution and field of view.

Scales and turns are tried one by one on small pictures, with every shift at once. The best few are
refined, and the winner counts only if it scores far above what unrelated pictures reach.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import Shape, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.registration import fitting, geometry, structure
from pixmeld.registration.geometry import Matrix
from pixmeld.registration.structure import Correlator, Field, SensorImage
from pixmeld.registration.warping import alignment_of, largest

_SIDES = (80, 144, 256, 400)
"""The sizes at which pictures are compared, as the square root of their area."""
_SCALES = 1.07 ** np.arange(-13, 10)
"""From 0.41 to 1.84 of the size that fits. A step moves the rim by about three pixels."""
_TURNS = np.radians([0, -4, 4, -8, 8])
_CANDIDATES = 5

# Scores are in standard deviations. Unrelated pictures reach 7 after all the searching.
_TRUSTED = 8.0
_CERTAIN = 14.0
_PLAUSIBLE, _IN_PLACE = 3.0, 6.0
"""Without any search, as the pictures lie."""
_NEAR = 0.03
"""The share of their size by which registered pictures may still differ, through parallax."""
_ADVICE = "give matching points with pixmeld align --point"


def align_sensors(stack: Stack, mode: str) -> Alignment:
    """Place each source in the frame of the largest. One that cannot be placed is reported."""
    fixed_index = largest(stack.sources)
    fixed = stack.sources[fixed_index]
    shape = fixed.header.shape
    reference = _Reference(SensorImage(stack, fixed_index))
    matrices, warnings = [np.eye(3) for _ in stack.sources], []
    for index, source in enumerate(stack.sources):
        if index == fixed_index:
            continue
        picture = SensorImage(stack, index)
        unequal = picture.shape != shape
        sizes = (
            f"{source.name} is {size_text(picture.shape)} but {fixed.name} is {size_text(shape)}"
        )
        matrix = reference.place(picture, mode)
        if matrix is None:
            matrix = geometry.zoom(shape[1] / picture.shape[1], shape[0] / picture.shape[0])
            in_proportion = abs(matrix[0, 0] / matrix[1, 1] - 1) < 0.01
            if unequal and not (in_proportion and reference.is_plausible(picture, matrix)):
                raise PixmeldError(
                    f"{sizes}, and their alignment is doubtful; "
                    f"give sources of one size, or {_ADVICE}"
                )
            warnings.append(
                f"the alignment of {source.name} with {fixed.name} is doubtful, so it was "
                f"{'only resized' if unequal else 'left as it is'}; "
                f"if it is out of place, {_ADVICE}"
            )
        elif mode == "auto" and unequal:
            same_type = replace(source.header, shape=shape) == fixed.header
            if same_type and reference.has_same_tones(picture, matrix):
                raise PixmeldError(
                    f"{sizes}, though they look like frames of one camera; "
                    "give sources of one size, or ask for --align similarity"
                )
        matrices[index] = matrix
    return alignment_of(stack, matrices, shape, warnings)


class _Level:
    """The fixed picture at one size. Its matrices go from the fixed picture to the moving one."""

    def __init__(self, fixed: SensorImage, side: float) -> None:
        height, width = fixed.shape
        scale = side / math.sqrt(height * width)
        self.shape: Shape = max(1, round(height * scale)), max(1, round(width * scale))
        self._up, self._down = geometry.zoom(1 / scale), geometry.zoom(scale)
        self._picture, self._fixed = fixed, fixed.field(self._up, self.shape)

    @functools.cached_property
    def _correlator(self) -> Correlator:
        return Correlator(self._fixed)

    def _field(self, moving: SensorImage, matrix: Matrix) -> Field:
        return moving.field(matrix @ self._up, self.shape)

    def score(self, moving: SensorImage, matrix: Matrix) -> float:
        return self._correlator.unshifted(self._field(moving, matrix))

    def correlation(self, moving: SensorImage, matrix: Matrix) -> float:
        """Of the intensities."""
        a, b = (
            self._picture.values(self._up, self.shape),
            moving.values(matrix @ self._up, self.shape),
        )
        known = np.isfinite(a + b)
        return float(np.corrcoef(a[known], b[known])[0, 1])

    def best_shift(self, moving: SensorImage, matrix: Matrix) -> tuple[float, Matrix]:
        score, shift = self._correlator.best(self._field(moving, matrix))
        return score, matrix @ self._up @ np.linalg.inv(shift) @ self._down

    def improve(self, moving: SensorImage, matrix: Matrix, model: str) -> tuple[float, Matrix]:
        refined = self.refine(moving, matrix, model, 3)
        return self.score(moving, refined), refined

    def refine(self, moving: SensorImage, matrix: Matrix, model: str, rounds: int) -> Matrix:
        for _ in range(rounds):
            matches = structure.match_cells(self._fixed, self._field(moving, matrix))
            if len(matches.points) < 8:
                break
            change = fitting.fit(matches, model, self.shape, np.eye(3), rounds=6).matrix
            if not geometry.is_usable(change, self.shape, self.shape):
                break
            matrix = geometry.normalised(matrix @ self._up @ change @ self._down)
            if geometry.distance(change, np.eye(3), self.shape) < 0.2:
                break
        return matrix


class _Reference:
    """The source in whose frame the others are placed."""

    def __init__(self, picture: SensorImage) -> None:
        self._picture = picture
        self._level = functools.cache(functools.partial(_Level, self._picture))

    def place(self, moving: SensorImage, mode: str) -> Matrix | None:
        """From `moving` to the reference, or `None` if no alignment can be trusted."""
        shape = self._picture.shape
        # Pictures of one size have often been registered already, by means better than ours.
        presumed = mode == "auto" and moving.shape == shape
        # Small ones have too few edges to overturn that, and a search would dwarf their fusion.
        if presumed and math.prod(shape) < _SIDES[1] ** 2:
            return np.eye(3)
        support = self._support(moving, np.eye(3)) if presumed else 0
        if support > _IN_PLACE:
            return np.eye(3)
        score, matrix = self._estimate(moving, mode)
        trusted = score > (_CERTAIN if presumed else _TRUSTED)
        move = geometry.distance(matrix, np.eye(3), shape) / math.sqrt(shape[0] * shape[1])
        if support > _PLAUSIBLE and (not trusted or move < _NEAR):
            return np.eye(3)
        usable = geometry.is_usable(matrix, shape, moving.shape)
        return geometry.inverse(matrix) if trusted and usable else None

    def is_plausible(self, moving: SensorImage, matrix: Matrix) -> bool:
        """Whether some edges meet where `matrix`, which no search has found, puts `moving`."""
        return self._support(moving, geometry.inverse(matrix)) > _PLAUSIBLE

    def has_same_tones(self, moving: SensorImage, matrix: Matrix) -> bool:
        """Whether `moving`, once placed, is as like the reference as frames of one camera are."""
        return self._level(_SIDES[0]).correlation(moving, geometry.inverse(matrix)) > 0.95

    def _support(self, moving: SensorImage, matrix: Matrix) -> float:
        support = self._level(_SIDES[0]).score(moving, matrix)
        if _PLAUSIBLE < support <= _IN_PLACE:
            return max(support, self._level(_SIDES[1]).score(moving, matrix))
        return support

    def _estimate(self, moving: SensorImage, mode: str) -> tuple[float, Matrix]:
        coarse, middle = self._level(_SIDES[0]), self._level(_SIDES[1])
        rigid = mode if mode == "translation" else "similarity"
        starts = [coarse.refine(moving, start, rigid, 1) for start in self._search(moving, mode)]
        # Pixels out of square need an affine map from the start, but on a repeating pattern that
        # can slip by a period where a similarity holds. So both are followed to the end.
        leads = [
            (*max((middle.improve(moving, start, model) for start in starts), key=_first), model)
            for model in ([rigid] if mode == rigid else [rigid, "affine"])
        ]
        early_score, early, _ = max(leads, key=_first)
        # Beyond twice the resolution of the coarser picture there is nothing more to match.
        limit = 2 * math.sqrt(math.prod(self._picture.shape))
        limit *= min(1, geometry.magnification(early, self._picture.shape))
        finest = middle
        for side in _SIDES[2:]:
            if side <= limit:
                finest = self._level(side)
                leads = [(*finest.improve(moving, lead, model), model) for _, lead, model in leads]
        score, matrix, led_by = max(leads, key=_first)

        def finish(model: str) -> tuple[float, Matrix, str]:
            if model == led_by:
                return score, matrix, model
            points = geometry.lattice(self._picture.shape)
            start = fitting.least_squares(points, geometry.project(matrix, points), model)
            return *finest.improve(moving, start, model), model

        # Scant evidence is better spent on fewer parameters.
        choices = [rigid] * (score < _CERTAIN) + ["affine", "homography"]
        score, matrix, _ = max(map(finish, choices if mode == "auto" else [mode]), key=_worth)
        return max(score, early_score), matrix

    def _search(self, moving: SensorImage, mode: str) -> list[Matrix]:
        """The most promising places, no two of them alike."""
        level, shape = self._level(_SIDES[0]), self._picture.shape
        fits = geometry.fitted(moving.shape, shape)[0, 0]
        tries: Sequence[tuple[float, float]] = [(fits * s, a) for s in _SCALES for a in _TURNS]
        if mode == "translation":
            tries = [(1, 0), (fits, 0)]
        starts = [geometry.centred(shape, moving.shape, 1 / scale, turn) for scale, turn in tries]
        found = parallel_map(functools.partial(level.best_shift, moving), starts)
        apart = 0.05 * math.sqrt(math.prod(moving.shape))
        chosen: list[Matrix] = []
        for _, matrix in sorted(found, key=_first, reverse=True):
            if all(geometry.distance(matrix, other, shape) > apart for other in chosen):
                chosen.append(matrix)
            if len(chosen) == _CANDIDATES:
                break
        return chosen


def _first(scored: tuple[float, *tuple[object, ...]]) -> float:
    return scored[0]


def _worth(scored: tuple[float, Matrix, str]) -> float:
    """More freedom always scores a little higher, so each parameter has a price."""
    score, _, model = scored
    return score - len(fitting.MODELS[model]) * (0.5 + 0.025 * score)
