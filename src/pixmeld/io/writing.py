"""Writing an image in the format that its name asks for, losing nothing in silence."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, size_text
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.messages import reporter
from pixmeld.core.source import Header, Source
from pixmeld.core.values import UNIT, DataRange, Range, extremes, from_unit, parse_range, to_unit
from pixmeld.io import formats
from pixmeld.io.atomic import atomic_output, require_distinct, temporary_beside
from pixmeld.io.geo import is_georeferenced, with_no_data
from pixmeld.io.guards import PathLike, require_path
from pixmeld.io.inheritance import inherited
from pixmeld.io.metadata import Metadata
from pixmeld.io.reading import open_image, open_sources

# Floats may stray this far beyond 0..1, which 8 bits would not show.
_OVERSHOOT = 1 / 510
_SCALE_ADVICE = ", or give data_range to scale them"


def write(
    path: PathLike,
    image: Array | Sequence[Array],
    *,
    like: Any = None,
    quality: int | None = None,
    data_range: DataRange = None,
    alpha: bool | None = None,
) -> None:
    """Write an image as PNG, JPEG, TIFF, WebP, AVIF, JPEG XL, BMP or PNM, whole or not at all.

    Args:
        path: The file. Its suffix picks the format.
        image: Height × width, or channels last in RGB order. A list of arrays makes a
            multi-page TIFF.
        like: A file whose ICC profile, EXIF, captions, resolution and GeoTIFF tags to keep. Of
            several, the largest gives them, then the coloured one, then the first. None is
            overwritten.
        quality: 1 to 100, for JPEG (95 by default), AVIF (90), and WebP and JPEG XL (lossless).
        data_range: The value of white, or `(black, white)`, for a format that cannot hold the
            image's type. Without it, signed integers and floats beyond 0..1 are refused there.
        alpha: Whether the last channel is transparency. By default it is if there are two or
            four, unless a file in `like` has that many bands.
    """
    require_path(path, "write")
    if isinstance(image, str | os.PathLike):
        raise UsageError("write takes the image as an array, not as a path; read it first")
    if like is not None and not isinstance(like, Iterable | os.PathLike):
        raise UsageError(f"like takes a path or a list of paths, not {type(like).__name__}")
    sources = [] if like is None else open_sources([like] if isinstance(like, np.ndarray) else like)
    is_stack = isinstance(image, list | tuple) and all(np.ndim(page) > 1 for page in image)
    is_stack |= getattr(image, "ndim", 0) == 4
    pages = [_page(page, sources, alpha) for page in (image if is_stack else [image])]
    output = _Output(path, quality, data_range)
    if not pages or (len(pages) > 1 and not output.format.multipage):
        raise PixmeldError(
            f"cannot write {len(pages)} pages to {output.name}; only a TIFF holds several"
        )
    output.require_fit(pages[0][0])
    require_distinct(path, (source.path for source in sources))
    metadata = metadata_for(path, sources, pages[0][0])
    pages = [(header, output.converted(header, pixels)) for header, pixels in pages]
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        output.format.write(file, pages, metadata, quality)


def check_output(
    path: PathLike,
    sources: Iterable[Source] = (),
    header: Header | None = None,
    *,
    data_range: DataRange = None,
    quality: int | None = None,
) -> None:
    """Raise now what `write` would raise after the work is done.

    Args:
        path: The file to be written.
        sources: The images that it must not overwrite.
        header: The size, channels and type of the image, if they are known yet.
        data_range: As for `write`.
        quality: As for `write`.
    """
    require_distinct(path, (source.path for source in sources))
    with temporary_beside(path):
        output = _Output(path, quality, data_range)
    if header:
        output.require_fit(header)


def metadata_for(path: PathLike, sources: Sequence[Source], header: Header) -> Metadata:
    """The metadata that an output inherits, with a warning for what its format loses."""
    metadata, file_format = inherited(sources, header), formats.of_suffix(Path(path).suffix)
    holds_geotags = file_format is not None and file_format.holds_geotags
    if not (metadata.geo and holds_geotags) and is_georeferenced(sources):
        cause = "differs in size from its source" if holds_geotags else "is not a TIFF"
        reporter()(f"{os.fspath(path)} {cause}, so it has lost its place on the map")
    if part := metadata.hyperstack:
        metadata = replace(metadata, hyperstack=part.for_result(header, Path(path).name))
    if metadata.hdr and file_format and not file_format.holds_hdr:
        reporter()(
            f"{os.fspath(path)} will look flat: its sources are HDR, which {file_format.name} "
            "cannot say; write AVIF, JPEG XL or PNG"
        )
    if not (file_format and (metadata.xmp or metadata.iptc)):
        return metadata
    from pixmeld.io import captions

    xmp, dropped = captions.kept_xmp(metadata.xmp, metadata.iptc, file_format.most_xmp_bytes)
    if dropped:
        reporter()(f"{os.fspath(path)} has no room for {', '.join(dropped)}; a TIFF or PNG has")
    return replace(metadata, xmp=xmp, iptc=captions.kept_iptc(metadata.iptc))


def mark_no_data(image: Array, sources: Sequence[Source]) -> Array:
    """`image`, fused from `sources`, with their no-data value where none of them has data."""
    if not any(source.header.partial for source in sources):
        return image
    header, pixels = _page(image, sources, any(source.header.has_alpha for source in sources))
    mark = inherited(sources, header).no_data
    if mark is None:
        return image
    return with_no_data(pixels, header.channels, sources, mark).reshape(image.shape)


def _page(image: object, sources: Sequence[Source], alpha: bool | None) -> tuple[Header, Array]:
    """An array as a header and height × width × samples, in a type that a TIFF can hold."""
    pixels = open_image(image, alpha=False).load().pixels
    if pixels.dtype.kind == "b":
        pixels = pixels * np.uint8(255)
    if pixels.dtype.itemsize > 8:
        pixels = pixels.astype(np.float64)
    height, width, count = pixels.shape
    if alpha is None:
        alpha = count in (2, 4) and all(source.header.channels != count for source in sources)
        # Georeferenced files of one band each make bands, not a picture with transparency.
        alpha &= any(s.header.has_alpha for s in sources) or not is_georeferenced(sources)
    alpha = bool(alpha) and count > 1
    return Header((height, width), count - alpha, pixels.dtype, alpha), pixels


class _Output:
    """A file to be written: what its format can hold, and how pixels are made to fit it."""

    def __init__(self, path: PathLike, quality: int | None, data_range: DataRange) -> None:
        self.name = os.fspath(path)
        found = formats.of_suffix(Path(path).suffix)
        if found is None or not found.writable:
            suffixes = ", ".join(f.suffixes.split()[0] for f in formats.ALL if f.writable)
            raise UsageError(
                f"cannot tell which format to write {self.name} in; "
                f"end its name with one of {suffixes}"
            )
        if quality is not None and not (isinstance(quality, Integral) and 1 <= quality <= 100):
            raise UsageError(f"quality must be a whole number from 1 to 100, not {quality!r}")
        self.format, self.data_range = found, parse_range(data_range)

    def require_fit(self, header: Header) -> None:
        """Raise unless the format can hold an image with `header`, if need be once scaled."""
        most_bands, samples = self.format.most_bands, header.nbytes // header.dtype.itemsize
        if most_bands and header.channels > most_bands:
            raise PixmeldError(f"cannot write {self.name}: it would have {header.channels} bands")
        if not most_bands and header.channels not in (1, 3):
            raise self._misfit(f"{header.channels} bands")
        if max(header.shape) > self.format.longest_side or samples > self.format.most_samples:
            raise self._misfit(f"{size_text(header.shape)} pixels")
        has_white = self.data_range or header.dtype.kind == "f" or _is_8_or_16_bit(header.dtype)
        if not (has_white or self.format.holds_any_type):
            raise self._misfit(f"{header.dtype.name} values", _SCALE_ADVICE)

    def converted(self, header: Header, pixels: Array) -> Array:
        """The pixels as the format can hold them: unchanged, or else in 8 or 16 bits."""
        if self.format.holds_any_type:
            return pixels
        dtype = np.dtype(f"u{min(header.dtype.itemsize, 1 + (self.format.bits > 8))}")
        if header.dtype == dtype == np.uint16 and self.format.bits < 16:
            self._warn_if_dark(pixels[..., : header.channels])
        if header.dtype != dtype:
            colors = self._scaled(pixels[..., : header.channels], dtype)
            if header.has_alpha:
                is_unit = header.dtype.kind == "f" or header.dtype.itemsize > 2
                opaque = 1 if is_unit else np.iinfo(header.dtype).max
                colors = np.dstack([colors, _rounded(pixels[..., -1:], dtype, (0, opaque))])
            pixels = colors
        if header.has_alpha and not self.format.holds_alpha:
            if pixels[..., -1].min() < 256**dtype.itemsize - 1:
                self._warn(f"has lost its transparency, which {self.format.name} cannot hold")
            return pixels[..., :-1]
        return pixels

    def _scaled(self, pixels: Array, dtype: np.dtype[Any]) -> Array:
        """Colours scaled from the data range to all of `dtype`, with a warning for what is lost."""
        data_range = self.data_range
        if _is_8_or_16_bit(pixels.dtype):
            data_range = data_range or (0, 65535)
            if data_range[1] == 65535:
                self._warn_if_dark(pixels)
            return _rounded(pixels, dtype, data_range)
        (low, high), finite = extremes(pixels)
        if data_range is None and not -_OVERSHOOT <= min(low, 0) <= max(high, 0) <= 1 + _OVERSHOOT:
            raise self._misfit(f"values from {low:g} to {high:g}", _SCALE_ADVICE)
        if data_range and data_range != UNIT:
            self._warn(
                f"holds the values {data_range[0]:g} to {data_range[1]:g} "
                f"scaled to {8 * dtype.itemsize} bits; a TIFF keeps them"
            )
        if not finite:
            self._warn(
                f"has black or white for NaN and infinity, which {self.format.name} cannot hold"
            )
        return _rounded(pixels, dtype, data_range or UNIT)

    def _warn_if_dark(self, pixels: Array) -> None:
        if 0 < (top := pixels.max()) < 4096:
            self._warn(
                f"will look dark: its values reach only {top} of 65535, "
                f"and {self.format.name} has {self.format.bits} bits"
            )

    def _misfit(self, what: str, advice: str = "") -> PixmeldError:
        cause = f"{self.format.name} cannot hold {what}"
        return PixmeldError(f"cannot write {self.name}: {cause}; write a TIFF{advice}")

    def _warn(self, message: str) -> None:
        reporter()(f"{self.name} {message}")


def _is_8_or_16_bit(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "bu" and dtype.itemsize <= 2


def _rounded(pixels: Array, dtype: np.dtype[Any], data_range: Range) -> Array:
    out = np.empty(pixels.shape, dtype)
    rows = max(1, (1 << 20) // pixels[0].size)
    for top in range(0, len(pixels), rows):
        with np.errstate(over="ignore"):
            unit = to_unit(pixels[top : top + rows], data_range)
        out[top : top + rows] = from_unit(unit, dtype, (0, np.iinfo(dtype).max))
    return out
