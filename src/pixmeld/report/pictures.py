"""Pictures for the page: reduced to a sensible size, with a few details in true pixels."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape, Window

RESIDUAL_GAIN = 8
_PAGE_PIXELS = 14_000_000
"""Over all pictures: about 4 MB of JPEG."""
_MOST_PIXELS = 3_200_000
_LONGEST_SIDE = 8192
_LOSSLESS_PAGE_PIXELS = 3_000_000
_DETAIL_SHAPE = (512, 640)
"""About what a pane shows at 100%."""
_DETAILS = 2
_CELL = 16
"""The side of the squares in which the results' differences are summed."""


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
    """Whether the whole pictures have their true pixels. Otherwise only the details do."""
    details: list[Window]
    """Where the results differ most, the greatest difference first."""

    @classmethod
    def of(cls, results: Sequence[Array], count: int) -> "Framing":
        """For `count` pictures, of which `results` are those being compared."""
        height, width = results[0].shape[:2]
        room = min(_MOST_PIXELS, _PAGE_PIXELS / count)
        scale = min(1, math.sqrt(room / (height * width)), _LONGEST_SIDE / max(height, width))
        stored = math.ceil(height * scale), math.ceil(width * scale)
        lossless = scale == 1 and count * height * width <= _LOSSLESS_PAGE_PIXELS
        # In a picture that is kept whole, a detail is only a place to look at.
        rows, columns = (
            min(most, math.ceil(side / (3 if lossless else 1)))
            for most, side in zip(_DETAIL_SHAPE, (height, width), strict=True)
        )
        return cls((height, width), stored, lossless, _most_different(results, (rows, columns)))

    def reduced(self, pixels: Array, shrink: int = 1) -> Array:
        size = [math.ceil(side / shrink) for side in self.stored[::-1]]
        return cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)


def _most_different(results: Sequence[Array], size: Shape) -> list[Window]:
    """Windows of `size`, apart from each other, where the results differ most in fine detail."""
    shape = results[0].shape[:2]
    cells = [math.ceil(side / _CELL) for side in shape]
    first, *others = (cv2.Laplacian(result.max(axis=2), cv2.CV_16S) for result in results)
    energy = np.zeros(cells, np.float32)
    for other in others:
        squares = np.square(cv2.absdiff(first, other), dtype=np.float32)
        energy += cv2.resize(squares, cells[::-1], interpolation=cv2.INTER_AREA)
    # The middle of a window counts most, since that is where the eye goes.
    down, across = (side / _CELL / 6 for side in size)
    energy = cv2.GaussianBlur(energy, (0, 0), sigmaX=across, sigmaY=down).astype(np.float32)

    centres = [(np.arange(n) + 0.5) * side / n for n, side in zip(cells, shape, strict=True)]
    windows: list[Window] = []
    while len(windows) < _DETAILS and (energy.max() > 0 or not windows):
        peak = np.unravel_index(energy.argmax(), energy.shape) if energy.max() > 0 else None
        spans, is_near = [], []
        for axis, length in enumerate(size):
            middle = centres[axis][peak[axis]] if peak else shape[axis] / 2
            start, starts = (
                np.clip(np.rint(at - length / 2), 0, shape[axis] - length).astype(int)
                for at in (middle, centres[axis])
            )
            spans.append(slice(int(start), int(start) + length))
            is_near.append(abs(starts - start) < length)
        windows.append((spans[0], spans[1]))
        energy[np.ix_(*is_near)] = 0
    return windows
