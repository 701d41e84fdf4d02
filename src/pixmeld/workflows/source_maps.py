"""A source map as a picture."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.io import formats


def map_renderer(path: Path, count: int) -> Callable[[Floats], Array]:
    """What turns a source map into the picture for `path`, pixel by pixel.

    Black is the first of `count` sources and white the last; in colour, blue and red.
    """
    kind = formats.of_suffix(path.suffix)
    # A PPM could hold 16 bits, but not grey.
    return partial(_render, count, bool(kind and kind.bits < 16) or path.suffix.lower() == ".ppm")


def _render(count: int, colored: bool, source_map: Floats) -> Array:
    share = np.clip(source_map / np.float64(count - 1), 0, 1)
    if not colored:
        return np.rint(share * 65535).astype(np.uint16)
    # The scale's ends are too dark to tell apart.
    steps = np.rint(25 + share * 205).astype(np.uint8)
    return cv2.applyColorMap(steps, cv2.COLORMAP_TURBO)[..., ::-1]
