"""One lazily read image, in its stored type."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, Shape, Window, window_shape
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.radiometry import Radiometry
from pixmeld.core.values import Range, extremes

FEW_SOURCES = 8
"""More sources than this are a long stack, for which memory must stay flat."""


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

    @classmethod
    def joined(cls, strips: Sequence["Raster"]) -> "Raster":
        """Strips of one width, one below the other."""
        if len(strips) == 1:
            return strips[0]
        alpha = [s.alpha for s in strips if s.alpha is not None]
        coverage = [
            np.full(s.pixels.shape[:2], 255, np.uint8) if s.coverage is None else s.coverage
            for s in strips
        ]
        return cls(
            np.concatenate([s.pixels for s in strips]),
            np.concatenate(alpha) if alpha else None,
            np.concatenate(coverage) if any(s.coverage is not None for s in strips) else None,
        )

    def hidden(self) -> Array | None:
        """Where pixels are transparent, uncovered or not finite; `None` if nowhere."""
        masks = [mask == 0 for mask in (self.alpha, self.coverage) if mask is not None]
        if self.pixels.dtype.kind == "f" and not extremes(self.pixels)[1]:
            masks.append(~np.isfinite(self.pixels).all(axis=2))
        hidden = np.any(masks, axis=0)
        return np.asarray(hidden) if hidden.any() else None

    def extremes(self) -> Range:
        """The least and greatest values that take part; (inf, -inf) if none does."""
        hidden = self.hidden()
        shown = self.pixels if hidden is None else self.pixels[~hidden][None]
        return extremes(shown)[0] if shown.size else (np.inf, -np.inf)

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
    channel_axis: int | None = None
    """Which axis held the channels, if it came as an array of three; the result's is the same."""
    reads_windows = False
    """Whether a window costs no more than its share of the whole."""
    radiometry: Radiometry | None = None
    """What its file says of it, if it is a thermal camera's counts."""

    @abstractmethod
    def load(self) -> Raster:
        """The whole image."""

    def load_window(self, window: Window) -> Raster:
        """A part of the image. Sources larger than memory override this and `strips`."""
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

    @property
    def in_memory(self) -> bool:
        """Whether `load` costs nothing."""
        return False


class ArraySource(Source):
    """A caller's array. With `alpha`, the last of two or four channels is transparency."""

    def __init__(
        self, array: object, name: str, *, alpha: bool = True, channel_axis: int | None = None
    ) -> None:
        self.name = name
        given = _as_array(array, name)
        self.axis_is_guessed = channel_axis is None
        if given.ndim == 3:
            self.channel_axis = check_channel_axis(channel_axis)

        def channels_last(values: Array) -> Array:
            axis = self.channel_axis
            return values[..., None] if axis is None else np.moveaxis(values, axis, 2)

        pixels = channels_last(given)
        has_alpha = alpha and pixels.shape[2] in (2, 4)
        mask = np.asarray(getattr(array, "_mask", False))
        masked = bool(mask.any())
        hidden = channels_last(mask).any(axis=2) if masked else None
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


def check_channel_axis(axis: int | None) -> int:
    """Which of an image's three axes `axis` is, from 0; by default the last."""
    if axis is not None and (isinstance(axis, bool) or axis not in range(-3, 3)):
        raise UsageError(f"channel_axis must be 0, 1, 2 or -1 for an image, not {axis!r}")
    return 2 if axis is None else int(axis) % 3


def _as_array(array: object, name: str) -> Array:
    try:
        only_dlpack = hasattr(array, "__dlpack__") and not hasattr(array, "__array__")
        pixels = np.from_dlpack(array) if only_dlpack else np.asarray(array)  # type: ignore[arg-type]
    except (BufferError, RuntimeError, TypeError) as error:
        raise PixmeldError(f"{name} cannot be read as an array on the CPU: {error}") from error
    except ValueError as error:
        raise PixmeldError(f"{name} is not an image: its rows differ in length") from error
    if pixels.dtype.kind not in "buif":
        found = type(array).__name__ if pixels.dtype.kind == "O" else pixels.dtype.name
        raise PixmeldError(f"{name} is of type {found}; give a path or an array of real numbers")
    if pixels.ndim not in (2, 3) or pixels.size == 0:
        raise PixmeldError(
            f"{name} has shape {pixels.shape}; give (height, width) or (height, width, channels)"
        )
    return pixels if pixels.dtype.isnative else pixels.astype(pixels.dtype.newbyteorder("="))


class View(Source):
    """Another source, changed in some way. It keeps that source's name and origin."""

    def __init__(self, source: Source, **header: Any) -> None:
        self.name, self.path, self.channel_axis = source.name, source.path, source.channel_axis
        self.header = replace(source.header, **header) if header else source.header
        self._source, self.radiometry = source, source.radiometry

    @property
    def original(self) -> Source:
        return self._source.original


class Cropped(View):
    """A window of another source."""

    def __init__(self, source: Source, window: Window) -> None:
        super().__init__(source, shape=window_shape(window))
        self._window = window

    def load(self) -> Raster:
        return self._source.load_window(self._window)

    @property
    def in_memory(self) -> bool:
        return self._source.in_memory


class AlphaAsBand(View):
    """Another source, whose transparency turns out to be one more band."""

    def __init__(self, source: Source) -> None:
        super().__init__(source, channels=source.header.channels + 1, has_alpha=False)
        self.reads_windows = source.reads_windows

    def load(self) -> Raster:
        return self._joined(self._source.load())

    def load_window(self, window: Window) -> Raster:
        return self._joined(self._source.load_window(window))

    def strips(self) -> Iterator[Raster]:
        return map(self._joined, self._source.strips())

    @staticmethod
    def _joined(raster: Raster) -> Raster:
        return Raster(raster.as_array(), None, raster.coverage)
