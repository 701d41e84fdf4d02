"""Searches one sensor's picture for another's, by the directions of their edges.

Scales and turns are tried one by one on small pictures, with every shift at once, and the best few
are refined. Scores are in standard deviations of chance; `sensors` decides which to trust.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.threads import parallel_map
from pixmeld.registration import fitting, geometry, structure
from pixmeld.registration.geometry import Matrix
from pixmeld.registration.structure import Correlator, Field, SensorImage

SIDES = (80, 144, 256, 400)
"""The sizes at which pictures are compared, as the square root of their area."""
CERTAIN = 14.0
"""A score that leaves no doubt, and evidence enough to fit any model."""

_SCALES = 1.07 ** np.arange(-13, 10)
"""From 0.41 to 1.84 of the size that fits. A step moves the rim by about three pixels."""
_NARROW_SCALES = 1.07 ** np.arange(-12, 0)
"""Within a window of half the picture's width, so from 0.22 to 0.47 of the whole."""
_TURNS = np.radians([0, -4, 4, -8, 8])
_CANDIDATES, _NARROW_CANDIDATES = 5, 2
_WINDOW_STEP = 0.25
"""Between the windows that are searched for a narrow view, as a share of the picture's sides."""
_NEARBY_SCALES = (1.0, 0.96, 1.04)
_WINDOW_MARGIN = 1.15
"""A window around an expected view is this many times as wide."""


class Match(NamedTuple):
    """A place for the moving picture, and how well the edges meet there."""

    score: float
    matrix: Matrix
    """From the fixed picture to the moving one."""


class Level:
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
        """How well the edges meet under `matrix`, in standard deviations of chance."""
        return self._correlator.unshifted(self._field(moving, matrix))

    def correlation(self, moving: SensorImage, matrix: Matrix) -> float:
        """The correlation of the two pictures' intensities under `matrix`."""
        a, b = (
            self._picture.values(self._up, self.shape),
            moving.values(matrix @ self._up, self.shape),
        )
        known = np.isfinite(a + b)
        return float(np.corrcoef(a[known], b[known])[0, 1])

    def best_shift(self, moving: SensorImage, matrix: Matrix, reach: float = math.inf) -> Match:
        """`matrix` after the best shift of at most `reach`, a share of the picture's size."""
        within = reach * math.sqrt(math.prod(self.shape))
        score, shift = self._correlator.best(self._field(moving, matrix), within)
        return Match(score, matrix @ self._up @ np.linalg.inv(shift) @ self._down)

    def improve(self, moving: SensorImage, matrix: Matrix, model: str) -> Match:
        """`matrix` refined, with its score."""
        refined = self.refine(moving, matrix, model, 3)
        return Match(self.score(moving, refined), refined)

    def refine(self, moving: SensorImage, matrix: Matrix, model: str, rounds: int) -> Matrix:
        """`matrix` fitted to where the cells of the pictures match, a few pixels away at most."""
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


class Search:
    """Finds other pictures in a fixed one."""

    def __init__(self, picture: SensorImage) -> None:
        self._picture = picture
        self.level = functools.cache(functools.partial(Level, picture))
        """The fixed picture at one of `SIDES`."""

    def anywhere(self, moving: SensorImage, mode: str) -> Match:
        """The best place for a view from 0.4 to 1.8 times as wide as the fixed one."""
        return self._best_of(moving, mode, self._candidates(moving, mode, _SCALES, _TURNS))

    def narrow(self, moving: SensorImage, mode: str) -> Iterator[Match]:
        """Places for a view down to a quarter as wide: in the middle, then the likeliest others.

        In the whole picture such a view would be too few pixels, so windows of it are searched.
        """
        height, width = self._picture.shape

        def scouted(down: float, right: float) -> tuple[list[Match], Search, Matrix]:
            left, top = (0.25 + right) * width, (0.25 + down) * height
            window = Search(self._picture.part(left, top, (height // 2, width // 2)))
            found = window._candidates(moving, mode, _NARROW_SCALES, _TURNS[:3])
            return found, window, geometry.shift(-left, -top)

        def followed(candidates: list[Match], window: Search, to_window: Matrix) -> Match:
            score, matrix = window._best_of(moving, mode, candidates[:_NARROW_CANDIDATES])
            return Match(score, matrix @ to_window)

        middle, *others = itertools.product((0, -_WINDOW_STEP, _WINDOW_STEP), repeat=2)
        yield followed(*scouted(*middle))
        ranked = sorted(itertools.starmap(scouted, others), key=lambda found: -found[0][0].score)
        yield from itertools.starmap(followed, ranked[:_NARROW_CANDIDATES])

    def near(self, moving: SensorImage, mode: str, expected: Matrix, reach: float) -> Match:
        """The best place within `reach`, a share of the view's size, of the `expected` one."""
        view = geometry.project(geometry.inverse(expected), geometry.corners(moving.shape))
        sides = np.ptp(view, axis=0) * _WINDOW_MARGIN
        left, top = view.mean(0) - sides / 2
        window = Search(self._picture.part(left, top, (math.ceil(sides[1]), math.ceil(sides[0]))))
        start, level = expected @ geometry.shift(left, top), window.level(SIDES[0])
        scales = _NEARBY_SCALES[:1] if mode == "translation" else _NEARBY_SCALES
        starts = [geometry.centred(moving.shape, moving.shape, scale) @ start for scale in scales]
        shifted = [level.best_shift(moving, each, reach) for each in starts]
        score, matrix = window._best_of(moving, mode, [Match(0, start), *shifted])
        return Match(score, geometry.normalised(matrix @ geometry.shift(-left, -top)))

    def _best_of(self, moving: SensorImage, mode: str, candidates: Sequence[Match]) -> Match:
        """Refine each candidate, and follow the best to the finest level that is of use."""
        coarse, middle = self.level(SIDES[0]), self.level(SIDES[1])
        rigid = mode if mode == "translation" else "similarity"
        starts = [coarse.refine(moving, start, rigid, 1) for _, start in candidates]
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
        for side in SIDES[2:]:
            if side <= limit:
                finest = self.level(side)
                leads = [(*finest.improve(moving, lead, model), model) for _, lead, model in leads]
        score, matrix, led_by = max(leads, key=_first)

        def finish(model: str) -> tuple[float, Matrix, str]:
            if model == led_by:
                return score, matrix, model
            points = geometry.lattice(self._picture.shape)
            start = fitting.least_squares(points, geometry.project(matrix, points), model)
            return *finest.improve(moving, start, model), model

        # Scant evidence is better spent on fewer parameters.
        choices = [rigid] * (score < CERTAIN) + ["affine", "homography"]
        score, matrix, _ = max(map(finish, choices if mode == "auto" else [mode]), key=_worth)
        return Match(max(score, early_score), matrix)

    def _candidates(
        self, moving: SensorImage, mode: str, scales: Array, turns: Array
    ) -> list[Match]:
        """The most promising places, no two of them alike."""
        level, shape = self.level(SIDES[0]), self._picture.shape
        fits = geometry.fitted(moving.shape, shape)[0, 0]
        tries: Sequence[tuple[float, float]] = [(fits * s, a) for s in scales for a in turns]
        if mode == "translation":
            tries = [(1, 0), (fits, 0)]
        starts = [geometry.centred(shape, moving.shape, 1 / scale, turn) for scale, turn in tries]
        found = parallel_map(functools.partial(level.best_shift, moving), starts)
        apart = 0.05 * math.sqrt(math.prod(moving.shape))
        chosen: list[Match] = []
        for match in sorted(found, key=_first, reverse=True):
            if all(geometry.distance(match.matrix, other, shape) > apart for _, other in chosen):
                chosen.append(match)
            if len(chosen) == _CANDIDATES:
                break
        return chosen


def _first(scored: tuple[float, *tuple[object, ...]]) -> float:
    return scored[0]


def _worth(scored: tuple[float, Matrix, str]) -> float:
    """More freedom always scores a little higher, so each parameter has a price."""
    score, _, model = scored
    return score - len(fitting.MODELS[model]) * (0.5 + 0.025 * score)
