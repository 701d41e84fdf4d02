"""Pictures for the page: reduced to a sensible size, with a few details at full resolution."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape, Window

RESIDUAL_GAIN = 8
_PAGE_PIXELS = 20_000_000
"""Over all pictures: about 8 MB of JPEG."""
_MOST_PIXELS = 3_200_000
_LONGEST_SIDE = 8192
_LOSSLESS_PAGE_PIXELS = 3_000_000
_DETAIL_SIDE = 512
_DETAILS = 3


def residual(pixels: Array, reference: Array) -> Array:
    difference = (np.maximum(pixels, reference) - np.minimum(pixels, reference)).max(axis=2)
    amplified: Array = cv2.convertScaleAbs(difference, alpha=RESIDUAL_GAIN)
    return amplified


def palette(name: int) -> Array:
    """256 RGB colours of an OpenCV colour map."""
    return cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], name)[:, 0, ::-1]


def data_url(pixels: Array, quality: int | None = None) -> str:
    """JPEG at `quality`; without one, PNG."""
    options = [cv2.IMWRITE_PNG_COMPRESSION, 4]
    if quality:
        options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    kind = "jpeg" if quality else "png"
    data = cv2.imencode(f".{kind}", np.atleast_3d(pixels)[..., ::-1], options)[1]
    return f"data:image/{kind};base64,{base64.b64encode(data.tobytes()).decode()}"


@dataclass(frozen=True)
class Framing:
    """How every picture of a page is stored."""

    shape: Shape
    stored: Shape
    lossless: bool
    details: list[Window]

    @classmethod
    def of(cls, results: Sequence[Array], count: int) -> "Framing":
        """For `count` pictures, of which `results` are those being compared."""
        height, width = results[0].shape[:2]
        room = min(_MOST_PIXELS, _PAGE_PIXELS / count)
        scale = min(1, math.sqrt(room / (height * width)), _LONGEST_SIDE / max(height, width))
        stored = math.ceil(height * scale), math.ceil(width * scale)
        details = _disputed(results) if scale < 1 else []
        return cls(
            (height, width), stored, count * height * width <= _LOSSLESS_PAGE_PIXELS, details
        )

    def reduced(self, pixels: Array, shrink: int = 1) -> Array:
        size = [math.ceil(side / shrink) for side in self.stored[::-1]]
        return cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)


def _disputed(results: Sequence[Array]) -> list[Window]:
    """Windows, apart from each other, in which the results differ most in their fine detail."""
    shape = results[0].shape[:2]
    sides = [min(_DETAIL_SIDE, side) for side in shape]
    rows, columns = (whole // side for whole, side in zip(shape, sides, strict=True))
    top, left = (shape[0] - rows * sides[0]) // 2, (shape[1] - columns * sides[1]) // 2

    def window(row: int, column: int) -> Window:
        y, x = top + row * sides[0], left + column * sides[1]
        return slice(y, y + sides[0]), slice(x, x + sides[1])

    def dispute(place: tuple[int, ...]) -> float:
        first, *others = (cv2.Laplacian(r[window(*place)], cv2.CV_16S) for r in results)
        return sum(cv2.norm(first, other, cv2.NORM_L1) for other in others)

    chosen: list[tuple[int, ...]] = []
    for place in sorted(np.ndindex(rows, columns), key=dispute, reverse=True):
        if all(math.dist(place, other) >= 2 for other in chosen):
            chosen.append(place)
    return [window(*place) for place in chosen[:_DETAILS]]
