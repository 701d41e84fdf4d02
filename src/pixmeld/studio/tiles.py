"""Pictures as the page takes them, in tiles; and the cache of what was decoded for that."""

import io
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.display import to_screen
from pixmeld.core.source import Header, Raster
from pixmeld.core.values import Range
from pixmeld.io import formats
from pixmeld.io.metadata import Metadata

TILE_SIDE = 512
"""In pixels of its own level. Each level halves the one before, and level 0 is full size."""
CACHE_BYTES = 256 << 20
_THUMBNAIL_SHAPE = (144, 288)
"""At most. The page shows them at half that, for dense screens."""


class Unavailable(Exception):
    """There is no such picture or tile, or there no longer is."""


@dataclass(frozen=True)
class Picture:
    """Pixels that are at hand, and how to show them."""

    raster: Raster
    screen_range: Range
    """The stored values that are shown as black and white."""
    metadata: Metadata
    """Its colour space goes into every tile, and the browser converts that for the screen."""
    factor: int = 1
    """How many times smaller than full size `raster` is."""
    adjust: Callable[[Raster], Raster] | None = None
    """What is done to each part of `raster` first. `screen_range` is of what it returns."""

    def tile(self, level: int, column: int, row: int) -> bytes:
        """One tile as PNG, so that 100% shows true pixels."""
        step = (1 << level) // self.factor
        height, width = (side // step for side in self.raster.pixels.shape[:2])
        top, left = row * TILE_SIDE, column * TILE_SIDE
        bottom, right = min(top + TILE_SIDE, height), min(left + TILE_SIDE, width)
        if top >= bottom or left >= right:
            raise Unavailable
        part = self.raster[top * step : bottom * step, left * step : right * step]
        return self._encoded(part, (bottom - top, right - left), formats.PNG)

    def thumbnail(self) -> bytes:
        """The whole picture as a small JPEG."""
        shape = self.raster.pixels.shape[:2]
        scale = min(1, *np.divide(_THUMBNAIL_SHAPE, shape))
        height, width = (max(1, round(side * scale)) for side in shape)
        # Skipping pixels is enough for all but the last steps, and much quicker.
        step = max(1, int(0.25 / scale))
        return self._encoded(self.raster[::step, ::step], (height, width), formats.JPEG)

    def _encoded(self, raster: Raster, shape: Shape, kind: formats.Format) -> bytes:
        pixels: Array = to_screen(self.adjust(raster) if self.adjust else raster, self.screen_range)
        if pixels.shape[:2] != shape:
            pixels = np.atleast_3d(cv2.resize(pixels, shape[::-1], interpolation=cv2.INTER_AREA))
        header, file = Header(shape, pixels.shape[2], pixels.dtype), io.BytesIO()
        colors = Metadata(icc=self.metadata.icc, png_color=self.metadata.png_color)
        kind.write(file, [(header, pixels)], colors, None)
        return file.getvalue()


class RasterCache:
    """The rasters last used, within a limit in bytes. The very last stays, whatever its size."""

    def __init__(self, limit: int = CACHE_BYTES) -> None:
        self._limit = limit
        self._rasters: OrderedDict[Hashable, Raster] = OrderedDict()
        self._lock = threading.Lock()
        # The tiles of one frame are asked for together. One decodes it while the others wait, and
        # the fixed number of these locks also bounds the frames that are in progress.
        self._turns = [threading.Lock() for _ in range(3)]

    @property
    def nbytes(self) -> int:
        """How much it holds."""
        return sum(map(_bytes_of, list(self._rasters.values())))

    def get(self, key: Hashable, load: Callable[[], Raster]) -> Raster:
        """The raster kept under `key`, loaded first if need be."""
        if raster := self._kept(key):
            return raster
        with self._turns[hash(key) % len(self._turns)]:
            raster = self._kept(key) or load()
            with self._lock:
                self._rasters[key] = raster
            self.shrink(1)
            return raster

    def shrink(self, share: float) -> None:
        """Drop the oldest rasters until the rest take no more than this share of the limit."""
        with self._lock:
            excess = self.nbytes - share * self._limit
            while len(self._rasters) > 1 and excess > 0:
                excess -= _bytes_of(self._rasters.popitem(last=False)[1])

    def _kept(self, key: Hashable) -> Raster | None:
        with self._lock:
            if key in self._rasters:
                self._rasters.move_to_end(key)
            return self._rasters.get(key)


def _bytes_of(raster: Raster) -> int:
    planes = raster.pixels, raster.alpha, raster.coverage
    return sum(plane.nbytes for plane in planes if plane is not None)
