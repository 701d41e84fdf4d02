"""Refines a flow between two frames of a focus stack pixel by pixel, so that it follows outlines.

A cell in which a near surface meets a far one takes a mean of their movements. The variational flow
of Brox et al. ("High Accuracy Optical Flow Estimation Based on a Theory for Warping", 2004) parts
them, but takes a change of blur for movement. So the frames are first brought to equal blur.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from pixmeld.core.arrays import Floats
from pixmeld.registration import flow

CELL = 4
"""The side of a refined flow's cells, in pixels. Finer ones gain nothing."""

_SIGMAS = (0.7, 1.1, 1.6, 2.2, 3.0)
"""The blurs to try on the sharper frame, in pixels."""
_WINDOW = 4
"""The sigma over which two frames' detail is compared. Their shading is matched over twice this."""
_CONTRAST = 40
"""The standard deviation of an 8-bit photograph, for which OpenCV's weights are meant."""


def refined(field: Floats, pairs: Iterable[tuple[Floats, Floats]]) -> Floats:
    """The flow of `flow.between`, refined on each pair of planes in turn, on cells of `CELL`.

    The planes are in linear light, with a standard deviation of about 1, and NaN in gaps.
    """
    solver = cv2.VariationalRefinement.create()
    solver.setSorIterations(15)
    dense = None
    for first, second in pairs:
        pixels = flow.pixel_centres(first.shape)
        dense = flow.sampled(field, pixels) if dense is None else dense
        a, b = equally_blurred(first, flow.remapped(second, pixels + dense, cv2.BORDER_CONSTANT))
        b += blurred(a - b, 2 * _WINDOW)
        # The solver warps by itself, and must smooth the whole flow, not only what it adds.
        b = flow.remapped(b, pixels - flow.remapped(dense, pixels - dense))
        dense = np.asarray(solver.calc(a * _CONTRAST, b * _CONTRAST, dense))
    assert dense is not None
    return flow.remapped(blurred(dense, CELL / 4), flow.cell_centres(dense.shape[:2], CELL))


def equally_blurred(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Both planes, the sharper in each place blurred to match the other; 0 in either's gaps."""
    is_shared = np.isfinite(first + second)
    a, b = (np.where(is_shared, plane, np.float32(0)) for plane in (first, second))
    lead = _log_detail(a) - _log_detail(b)
    return _softened(a, lead), _softened(b, -lead)


def _softened(plane: Floats, lead: Floats) -> Floats:
    """`plane`, blurred until its `_log_detail` has fallen by `lead`."""
    start = _log_detail(plane)
    result, last, last_loss = plane.copy(), plane, np.zeros_like(plane)
    for sigma in _SIGMAS:
        softer = blurred(plane, sigma)
        loss = np.maximum(start - _log_detail(softer), last_loss + 1e-3)
        result += np.clip((lead - last_loss) / (loss - last_loss), 0, 1) * (softer - last)
        last, last_loss = softer, loss
    return result


def _log_detail(plane: Floats) -> Floats:
    edges = np.asarray(cv2.Laplacian(blurred(plane, 0.8), cv2.CV_32F), np.float32)
    return np.asarray(np.log(blurred(np.square(edges), _WINDOW) + np.float32(1e-6)))


def blurred(plane: Floats, sigma: float) -> Floats:
    """A Gaussian blur, of a plane without gaps."""
    size = 2 * round(3 * sigma) + 1
    return np.asarray(cv2.GaussianBlur(plane, (size, size), sigma), np.float32)
