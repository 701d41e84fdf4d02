"""A source map as a picture."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats

_EIGHT_BIT_FORMATS = (".jpg", ".jpeg", ".webp", ".bmp", ".ppm")


def painter(path: Path, places: Sequence[int], count: int) -> Callable[[Floats], Array]:
    """Black is the first of `count` sources and white the last; in colour, blue and red.

    `places` says which of them the map's indices stand for, as some may have been skipped.
    """
    shares = np.array(places) / (count - 1)
    return partial(_paint, shares, path.suffix.lower() in _EIGHT_BIT_FORMATS)


def _paint(shares: Array, colored: bool, source_map: Floats) -> Array:
    share = np.interp(source_map, np.arange(len(shares)), shares)
    if not colored:
        return np.rint(share * 65535).astype(np.uint16)
    # The scale's ends are too dark to tell apart.
    steps = np.rint(25 + share * 205).astype(np.uint8)
    return cv2.applyColorMap(steps, cv2.COLORMAP_TURBO)[..., ::-1]
