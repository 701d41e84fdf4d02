"""Which of a scene's sources is the thermal one, and which pictures are not thermal at all."""

import re

import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array
from pixmeld.core.errors import PixmeldError
from pixmeld.core.stack import Stack

_THERMAL_NAME = re.compile(r"(?<![a-z])([lm]w)?ir(?![a-z])|therm|infrared", re.IGNORECASE)
_SPECKLE_STEP, _SPECKLED_SHARE = 9.5 * GREY_LEVEL, (0.42, 0.56)
"""Half of all neighbours differ by at most 6 levels in thermal frames, and by 14 in radar."""
_BLACK = 10 * GREY_LEVEL
"""The air around a patient stays below this."""
_BLACK_EDGE = (0.25, 0.5)
"""The black share of a scan's least black edge. A neck or a table may cross it."""


def thermal_candidates(stack: Stack) -> tuple[int, ...]:
    """The indices of the sources that may be thermal: all of them if nothing tells them apart.

    Each clue narrows the choice, unless it would leave none: being a camera's counts, being grey,
    having the most bits, a telling file name, a telling folder name. Their order is no clue.
    """
    depth = max(source.header.dtype.itemsize for source in stack.sources)
    paths = [source.path for source in stack.sources]
    candidates = tuple(range(len(stack)))
    for clues in (
        [source.radiometry is not None for source in stack.sources],
        [not colored for colored in stack.colored],
        [source.header.dtype.itemsize == depth for source in stack.sources],
        [bool(path and _THERMAL_NAME.search(path.stem)) for path in paths],
        [bool(path and _THERMAL_NAME.search(path.parent.name)) for path in paths],
    ):
        candidates = tuple(index for index in candidates if clues[index]) or candidates
    return candidates


def find_thermal(stack: Stack, example: str = "multimodal:tint=true,thermal=2") -> int:
    """The index of the thermal source.

    Args:
        stack: The sources.
        example: A method string that names the source, for the error if several may be thermal.
    """
    first, *others = thermal_candidates(stack)
    if others:
        raise PixmeldError(
            f"cannot tell which of {', '.join(stack.names)} is the thermal image; "
            f"give its number, as in {example}"
        )
    return first


def radar_likeness(rows: Array, coverage: Array | None = None) -> float:
    """From 0 to 1, how speckled a picture is.

    Args:
        rows: A sample of it on 0..1, in which columns 0 and 1, 2 and 3 and so on are neighbours.
        coverage: Of the same shape; 0 where the sample shows nothing.
    """
    rough = np.abs(rows[:, 1::2] - rows[:, :-1:2]) > _SPECKLE_STEP
    rough = rough if coverage is None else rough[coverage[:, 1::2] > 0]
    return float(np.interp(np.count_nonzero(rough) / max(rough.size, 1), _SPECKLED_SHARE, (0, 1)))


def scan_likeness(plane: Array) -> float:
    """From 0 to 1, how far a picture on 0..1 is black on all four sides, as a medical scan is."""
    edges = plane[0], plane[-1], plane[:, 0], plane[:, -1]
    return float(np.interp(min((edge < _BLACK).mean() for edge in edges), _BLACK_EDGE, (0, 1)))
