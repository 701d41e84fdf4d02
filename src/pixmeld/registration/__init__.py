"""Alignment: from sources to sources that share one frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pixmeld.core.arrays import Shape, size_text
from pixmeld.core.errors import PixmeldError, UsageError, unknown
from pixmeld.core.source import Source
from pixmeld.core.stack import require_compatible
from pixmeld.registration import fitting, frames, geometry
from pixmeld.registration.aligned import Aligned
from pixmeld.registration.layout import FEATHERS, Layout, largest
from pixmeld.registration.points import from_points
from pixmeld.registration.stack import align_stack

__all__ = ["MODES", "Aligned", "align"]

MODES = ("auto", "none", *fitting.MODELS)
_LONGEST = 32
"""A picture this many times as long as it is wide is a strip, with nothing to match across."""
_ADVICE = "give matching points with pixmeld align --point"


def align(
    items: Sequence[Source],
    mode: str = "auto",
    *,
    kind: str | None = None,
    points: ArrayLike | None = None,
) -> Aligned:
    """See `pixmeld.align`, which also takes paths and alignment files."""
    if not isinstance(mode, str) or mode not in MODES:
        raise unknown("alignment mode", mode, MODES)
    if kind is not None and kind not in list(FEATHERS):
        raise unknown("kind of scene", kind, FEATHERS)
    if len(items) < 2:
        found = f"only {items[0].name}" if items else "none"
        raise PixmeldError(f"at least two sources are needed; found {found}")
    if points is not None:
        if mode == "none":
            raise UsageError("matching points have no use when the alignment is none")
        return Aligned(items, from_points(items, points, mode, kind or "multimodal"))
    return Aligned(items, _estimate(items, mode, kind))


def _estimate(items: Sequence[Source], mode: str, kind: str | None) -> Layout:
    shapes = {item.header.shape for item in items}
    if mode == "none" or not all(map(_can_match, shapes)):
        require_compatible(items)
        warnings = [] if mode in ("auto", "none") else ["the sources are too small to align"]
        return Layout(kind or "multimodal", [np.eye(3)] * len(items), shapes.pop(), warnings)
    if kind is None:
        from pixmeld.scene import classify

        kind = classify(items)
    if kind == "multimodal":
        return _across_sensors(items, mode)
    require_compatible(items)
    return align_stack(items, mode, bracket=kind == "exposure")


def _can_match(shape: Shape) -> bool:
    return min(shape) >= max(frames.SMALLEST_SIDE, max(shape) / _LONGEST)


def _across_sensors(items: Sequence[Source], mode: str) -> Layout:
    from pixmeld.registration import sensors, structure

    index = largest(items)
    fixed = items[index]
    shape = fixed.header.shape
    reference = sensors.Reference(fixed)
    matrices, warnings = [np.eye(3) for _ in items], []
    for place, item in enumerate(items):
        if place == index:
            continue
        picture, (height, width) = structure.Picture(item), item.header.shape
        unequal = (height, width) != shape
        sizes = (
            f"{item.name} is {size_text((height, width))} but {fixed.name} is {size_text(shape)}"
        )
        matrix = reference.place(picture, mode)
        if matrix is None:
            matrix = geometry.zoom(shape[1] / width, shape[0] / height)
            in_proportion = abs(matrix[0, 0] / matrix[1, 1] - 1) < 0.01
            if unequal and not (in_proportion and reference.is_plausible(picture, matrix)):
                raise PixmeldError(
                    f"{sizes}, and their alignment is doubtful; "
                    f"give sources of one size, or {_ADVICE}"
                )
            warnings.append(
                f"the alignment of {item.name} with {fixed.name} is doubtful, so it was "
                f"{'only resized' if unequal else 'left as it is'}; "
                f"if it is out of place, {_ADVICE}"
            )
        elif mode == "auto" and unequal:
            same_type = replace(item.header, shape=shape) == fixed.header
            if same_type and reference.has_same_tones(picture, matrix):
                raise PixmeldError(
                    f"{sizes}, though they look like frames of one camera; "
                    "give sources of one size, or ask for --align similarity"
                )
        matrices[place] = matrix
    return Layout("multimodal", matrices, shape, warnings)
