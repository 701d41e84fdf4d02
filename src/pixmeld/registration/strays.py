"""Finds the blurred parts of a frame that a flow has left in the wrong place.

They are the edges of near things that moved too far to follow, or that hide what another frame
shows. Their contrast would pass for detail, and leave slivers beside the sharp outline.
"""

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.registration.outlines import blurred, equally_blurred

_UNLIKE = (0.08, 0.16)
"""Differences of two grey values over their sum: the least in a stray part, and at its worst."""
_TOE = 0.15
"""Added to that sum, so that noise in black does not count."""
_CLIPPED = 0.9
_CRISPER = 1.4
"""A part with this many times the reference's share of fine detail is kept, wherever it lies,
since no other frame may have it sharp."""


def find_strays(reference: Floats, plane: Floats) -> Array:
    """Where `plane`, although warped onto `reference`, shows something else and is not crisper.

    Both are in linear light, with white near 1, and NaN in gaps.
    """
    is_shared = np.isfinite(reference + plane)
    a, b = (np.sqrt(blurred(p, 1.5).clip(0)) for p in equally_blurred(reference, plane))
    b *= np.float32(a.sum() / (b.sum() or 1))
    # A clipped highlight gains light as it blurs.
    is_clipped = _grown(np.fmax(reference, plane) > _CLIPPED, 4)
    unlike = blurred(np.abs(a - b) / (a + b + _TOE) * ~is_clipped, 2.5)
    count, parts = cv2.connectedComponents((unlike > _UNLIKE[0]).view(np.uint8))

    def totals(values: Array) -> Array:
        return np.bincount(parts.ravel(), values.ravel(), count)

    own, other = (_log_crispness(np.where(is_shared, p, 0)) for p in (plane, reference))
    is_stray = (totals(unlike > _UNLIKE[1]) > 0) & (totals(own - other - np.log(_CRISPER)) < 0)
    is_stray[0] = False
    # Within a stray part, some places match by chance.
    return ~_grown(~_grown(is_stray[np.asarray(parts, np.intp)], 6), 4)


def _log_crispness(light: Floats) -> Array:
    """Of the fine detail over the coarse, which does not depend on the contrast."""
    grey = np.sqrt(light.clip(0))
    fine, coarse = (np.square(blurred(grey, s) - blurred(grey, 2 * s)) for s in (0.5, 1.5))
    return np.asarray(np.log((blurred(fine, 2) + 1e-6) / (blurred(coarse, 2) + 1e-5)))


def _grown(mask: Array, radius: int) -> Array:
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
    return cv2.dilate(mask.view(np.uint8), disc) > 0
