"""Alignment: finds, for each source of a stack, the warp that brings it into one common frame.

Frames of one camera go to `series`, different sensors to `sensors`, and a user's own matches to
`points`. Each loads on use.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pixmeld.core.alignment import Alignment
from pixmeld.core.stack import Stack, require_compatible
from pixmeld.registration import fitting, pairwise
from pixmeld.registration.warping import alignment_of

MODES = ("auto", "none", *fitting.MODELS, "flow")
_LONGEST = 32
"""A picture this many times as long as it is wide is a strip, with nothing to match across."""


def estimate(stack: Stack, mode: str, points: ArrayLike | None = None) -> Alignment:
    """Align a classified stack by its pixels, or by `points`. `mode` is not "none"."""
    if mode == "flow" and (points is not None or stack.kind == "multimodal"):
        alignment = estimate(stack, "auto", points)
        warning = "flow needs frames of one camera and no points, so only matrices were used"
        return replace(alignment, messages=(*alignment.messages, warning))
    if points is not None:
        from pixmeld.registration.points import align_points

        return align_points(stack, points, mode)
    shapes = [source.header.shape for source in stack.sources]
    if any(min(shape) < max(pairwise.SMALLEST_SIDE, max(shape) / _LONGEST) for shape in shapes):
        return unmoved(stack, *["the sources are too small to align"] * (mode != "auto"))
    if stack.kind == "multimodal":
        from pixmeld.registration.sensors import align_sensors

        return align_sensors(stack, mode)
    from pixmeld.registration.series import align_series

    require_compatible(stack.trimmed().sources)
    return align_series(stack, mode)


def unmoved(stack: Stack, *messages: str) -> Alignment:
    """The alignment that leaves every source as it is."""
    require_compatible(stack.sources)
    return alignment_of(stack, [np.eye(3)] * len(stack), stack.shape, messages)
