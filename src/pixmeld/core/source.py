"""One lazily read image, in its stored type."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, Shape, Window
from pixmeld.core.errors import PixmeldError

FEW_SOURCES = 8
"""Up to this many sources may stay decoded. Longer stacks are read again, so memory stays flat."""
_KEPT_BYTES = 256 << 20


@dataclass(frozen=True)
class Header:
    """What is known of an image without decoding it, with its orientation applied."""

    shape: Shape
    channels: int
    """Not counting alpha."""
    dtype: np.dtype[Any]
    has_alpha: bool = False
    partial: bool = False
    """Whether its rasters may carry a coverage."""
    extended: bool = False
    """Whether the pixels in its gaps continue the picture, rather than hold anything at all."""

    @property
    def nbytes(self) -> int:
        samples = self.shape[0] * self.shape[1] * (self.channels + self.has_alpha)
        return samples * self.dtype.itemsize


@dataclass(frozen=True)
class Raster:
    """Decoded pixels. They may be shared or be the caller's own: never write to them."""

    pixels: Array
    """Height × width × channels (one for grey), in RGB order, without alpha, in any layout."""
    alpha: Array | None = None
    """Height × width, straight (not premultiplied), in the type of `pixels`."""
    coverage: Array | None = None
    """Height × width uint8: 0 where a warp or a no-data value left no picture, 255 where whole."""

    def __getitem__(self, index: Any) -> "Raster":
        """The rows and columns that `index` picks."""
        alpha, coverage = (a if a is None else a[index] for a in (self.alpha, self.coverage))
        return Raster(self.pixels[index], alpha, coverage)

    def picked(self, rows: Array, columns: Array) -> "Raster":
        """As `self[rows][:, columns]`, at a fraction of the time."""
        alpha, coverage = (
            a if a is None else a[rows].take(columns, 1) for a in (self.alpha, self.coverage)
        )
        return Raster(self.pixels[rows].take(columns, 1), alpha, coverage)

    def as_array(self) -> Array:
        """The public form: 2-D for grey, with alpha as a last channel."""
        if self.alpha is not None:
            return np.dstack([self.pixels, self.alpha])
        return self.pixels[..., 0] if self.pixels.shape[2] == 1 else self.pixels


class Source(ABC):
    """An image that can be read any number of times, from any thread."""

    name: str
    """How messages refer to it."""
    header: Header
    path: Path | None = None
    channel_axis = False
    """Whether it came as an array of three dimensions, as the result then should."""

    @abstractmethod
    def load(self) -> Raster: ...

    def load_window(self, window: Window) -> Raster:
        """Sources larger than memory override this and `strips`."""
        return self.load()[window]

    def load_reduced(self, factor: int) -> Raster | None:
        """Means of `factor`² pixels, if the codec gives them for less than a full decoding.

        `factor` is a power of two. The rows and columns that do not fill a block are left out at
        the bottom and the right, so the shape is that of the header floor-divided by `factor`.
        """
        return None

    @property
    def original(self) -> "Source":
        """The file or array as it was opened, before any warping, cropping or caching."""
        return self

    def strips(self) -> Iterator[Raster]:
        """The whole image from top to bottom, in pieces of full width that fit in memory."""
        yield self.load()

    def strips_with(self, rows: Array) -> Iterator[tuple[int, Raster]]:
        """Strips that between them hold at least these rising `rows`, each with its first row."""
        top = 0
        for strip in self.strips():
            yield top, strip
            top += len(strip.pixels)

    @property
    def in_memory(self) -> bool:
        """Whether `load` costs nothing."""
        return False


class ArraySource(Source):
    """A caller's array. With `alpha`, the last of two or four channels is transparency."""

    def __init__(self, array: object, name: str, *, alpha: bool = True) -> None:
        self.name = name
        pixels = _as_pixels(array, name)
        self.channel_axis = np.ndim(array) == 3  # type: ignore[arg-type]
        has_alpha = alpha and pixels.shape[2] in (2, 4)
        mask = np.asarray(getattr(array, "_mask", False))
        masked = bool(mask.any())
        hidden = mask.reshape(pixels.shape).any(axis=2) if masked else None
        self._raster = Raster(
            pixels[..., :-1] if has_alpha else pixels,
            pixels[..., -1] if has_alpha else None,
            None if hidden is None else np.where(hidden, np.uint8(0), np.uint8(255)),
        )
        height, width, channels = self._raster.pixels.shape
        self.header = Header((height, width), channels, pixels.dtype, has_alpha, masked)

    def load(self) -> Raster:
        return self._raster

    @property
    def in_memory(self) -> bool:
        return True


def _as_pixels(array: object, name: str) -> Array:
    try:
        pixels = np.asarray(array)
    except ValueError as error:
        raise PixmeldError(f"{name} is not an image: its rows differ in length") from error
    if pixels.dtype.kind not in "buif":
        found = type(array).__name__ if pixels.dtype.kind == "O" else pixels.dtype.name
        raise PixmeldError(f"{name} is of type {found}; give a path or an array of real numbers")
    if pixels.ndim not in (2, 3) or pixels.size == 0:
        raise PixmeldError(
            f"{name} has shape {pixels.shape}; give (height, width) or (height, width, channels)"
        )
    if not pixels.dtype.isnative:
        pixels = pixels.astype(pixels.dtype.newbyteorder("="))
    return pixels if pixels.ndim == 3 else pixels[..., None]


class Cropped(Source):
    """A window of another source."""

    def __init__(self, source: Source, window: Window) -> None:
        rows, columns = window
        self.name, self.path = source.name, source.path
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        self.header = replace(source.header, shape=shape)
        self._source, self._window = source, window

    def load(self) -> Raster:
        return self._source.load_window(self._window)

    @property
    def in_memory(self) -> bool:
        return self._source.in_memory


class Kept(Source):
    """Another source, decoded once."""

    def __init__(self, source: Source) -> None:
        self.name, self.path, self.header = source.name, source.path, source.header
        self._source = source
        self._raster: Raster | None = None
        self._lock = threading.Lock()

    def load(self) -> Raster:
        with self._lock:
            if self._raster is None:
                self._raster = self._source.load()
            return self._raster

    def take(self) -> Raster:
        """Load and forget, for a caller that keeps what it makes of the pixels instead."""
        raster, self._raster = self.load(), None
        return raster

    @property
    def in_memory(self) -> bool:
        return self._raster is not None

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, (self._source,)


def keep_if_few(sources: Sequence[Source]) -> list[Source]:
    """Spare a small job from decoding its sources once per pass."""
    if len(sources) > FEW_SOURCES or sum(s.header.nbytes for s in sources) > _KEPT_BYTES:
        return list(sources)
    return [s if s.in_memory or isinstance(s, Kept) else Kept(s) for s in sources]
