"""Alignment from matching points that the user gives."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import Array, size_text
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.source import Source
from pixmeld.core.stack import Stack
from pixmeld.registration import fitting, geometry
from pixmeld.registration.warping import alignment_of, largest

# A model is chosen once there is a point to spare, which shows up a slip of the hand.
_ENOUGH = {"homography": 8, "affine": 4, "similarity": 2, "translation": 1}
_SLIP = 0.01
"""A larger share of the picture's size between a point and its match is reported."""


def align_points(stack: Stack, points: ArrayLike, mode: str) -> Alignment:
    """Fit each source to the largest. Under "auto", more points allow a freer model."""
    sources = stack.sources
    table = _table(sources, points)
    model = next(m for m, n in _ENOUGH.items() if len(table) >= n) if mode == "auto" else mode
    reference = largest(sources)
    shape, targets = sources[reference].header.shape, table[:, reference]
    matrices, warnings = [], []
    for index, source in enumerate(sources):
        try:
            matrix = fitting.least_squares(table[:, index], targets, model)
        except np.linalg.LinAlgError:
            raise UsageError(
                f"the points do not fix the {model} alignment of {source.name}; give at least "
                f"{len(fitting.MODELS[model]) // 2}, spread over the picture and not in one line"
            ) from None
        if not geometry.is_usable(matrix, source.header.shape, shape):
            raise PixmeldError(f"the points would fold {source.name} over; check that they match")
        misses = np.linalg.norm(geometry.project(matrix, table[:, index]) - targets, axis=1)
        if misses.max() > max(2, _SLIP * max(shape)):
            warnings.append(
                f"the points of {source.name} miss their matches by up to "
                f"{misses.max():.0f} pixels; "
                f"check point {_suspect(table[:, index], targets, model) + 1} first"
            )
        matrices.append(matrix)
    return alignment_of(stack, matrices, shape, warnings)


def _suspect(points: Array, targets: Array, model: str) -> int:
    """The point without which the others agree best. It is not always the one that misses most."""

    def residual(left_out: int) -> float:
        rest, matches = (np.delete(p, left_out, 0) for p in (points, targets))
        try:
            matrix = fitting.least_squares(rest, matches, model)
        except np.linalg.LinAlgError:
            return np.inf
        return float(np.square(geometry.project(matrix, rest) - matches).sum())

    return min(range(len(points)), key=residual)


def _table(sources: Sequence[Source], points: ArrayLike) -> Array:
    """Points × sources × (x, y)."""
    try:
        given = np.asarray(points, float)
        table: Array = given.reshape(len(given), len(sources), 2)
    except (TypeError, ValueError):
        table = np.empty(0)
    if not table.size:
        raise UsageError(f"each point needs {2 * len(sources)} numbers: its x and y in each source")
    for source, own in zip(sources, table.transpose(1, 0, 2), strict=True):
        inside = ((own >= -1) & (own <= source.header.shape[::-1])).all(1)
        if not inside.all():
            x, y = own[inside.argmin()]
            raise UsageError(
                f"the point {x:g},{y:g} lies outside {source.name}, which is "
                f"{size_text(source.header.shape)}; give x and y in the order of the sources"
            )
    return table
