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
from pixmeld.io.formats import Format
from pixmeld.io.geo import is_georeferenced, with_no_data
from pixmeld.io.guards import PathLike, require_path
from pixmeld.io.inheritance import inherited
from pixmeld.io.metadata import Metadata
from pixmeld.io.reading import open_image, open_sources

# Floats may stray this far beyond 0..1, which 8 bits would not show.
_STRAY = 1 / 510


def write(
    path: PathLike,
    image: Array | Sequence[Array],
    *,
    like: Any = None,
    quality: int | None = None,
    data_range: DataRange = None,
    alpha: bool | None = None,
) -> None:
    """Write an image as PNG, JPEG, TIFF, WebP, BMP or PNM, whole or not at all.

    Args:
        path: The file. Its suffix picks the format.
        image: Height × width, or channels last in RGB order. A list of arrays makes a
            multi-page TIFF.
        like: A file whose ICC profile, EXIF, resolution and GeoTIFF tags to keep. Of several,
            the largest gives them, then the coloured one, then the first. None is overwritten.
        quality: 1 to 100, for JPEG (95 by default) and WebP (lossless by default).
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
    kind, span = _format(path, quality), parse_range(data_range)
    if not pages or (len(pages) > 1 and kind is not formats.TIFF):
        raise PixmeldError(
            f"cannot write {len(pages)} pages to {os.fspath(path)}; only a TIFF holds several"
        )
    header, pixels = pages[0]
    _require_fit(path, kind, header, span)
    require_distinct(path, (source.path for source in sources))
    metadata = metadata_for(path, sources, header)
    if kind is not formats.TIFF:
        pixels = _converted(os.fspath(path), kind, header, pixels, span)
        # Codecs check even the strides of sides of length 1, which NumPy leaves arbitrary.
        pixels = pixels.ravel().reshape(pixels.shape)
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        if kind is formats.TIFF:
            from pixmeld.io.tiff.writing import write_pages

            write_pages(file, pages, metadata)
        else:
            file.writelines(kind.codec.encode(pixels, metadata, quality))


def check_output(
    path: PathLike,
    sources: Iterable[Source] = (),
    header: Header | None = None,
    *,
    data_range: DataRange = None,
    quality: int | None = None,
) -> None:
    """Raise now what `write` would raise later, for an image with that `header` if it is known."""
    require_distinct(path, (source.path for source in sources))
    with temporary_beside(path):
        kind = _format(path, quality)
    if header:
        _require_fit(path, kind, header, parse_range(data_range))


def metadata_for(path: PathLike, sources: Sequence[Source], header: Header) -> Metadata:
    """What an output inherits, with a warning if that leaves out its place on the map."""
    metadata, is_tiff = inherited(sources, header), formats.TIFF.has_suffix(Path(path).suffix)
    if not (metadata.geo and is_tiff) and is_georeferenced(sources):
        cause = "differs in size from its source" if is_tiff else "is not a TIFF"
        _warn(f"{os.fspath(path)} {cause}, so it has lost its place on the map")
    return metadata


def mark_no_data(image: Array, sources: Sequence[Source]) -> Array:
    """The fusion of `sources`, with their no-data value where none of them has data."""
    if not any(source.header.partial for source in sources):
        return image
    header, pixels = _page(image, sources, any(source.header.has_alpha for source in sources))
    mark = inherited(sources, header).no_data
    if mark is None:
        return image
    return with_no_data(pixels, header.channels, sources, mark).reshape(image.shape)


def _page(image: object, sources: Sequence[Source], alpha: bool | None) -> tuple[Header, Array]:
    pixels = open_image(image, alpha=False).load().pixels
    if pixels.dtype.kind == "b":
        pixels = pixels * np.uint8(255)
    if pixels.dtype.itemsize > 8:
        pixels = pixels.astype(np.float64)
    height, width, count = pixels.shape
    if alpha is None:
        alpha = count in (2, 4) and all(source.header.channels != count for source in sources)
    alpha = bool(alpha) and count > 1
    return Header((height, width), count - alpha, pixels.dtype, alpha), pixels


def _format(path: PathLike, quality: int | None) -> Format:
    kind = formats.of_suffix(Path(path).suffix)
    if kind is None or kind is formats.RAW:
        suffixes = ", ".join(known.suffixes.split()[0] for known in formats.WRITTEN)
        raise UsageError(
            f"cannot tell which format to write {os.fspath(path)} in; "
            f"end its name with one of {suffixes}"
        )
    if quality is not None and not (isinstance(quality, Integral) and 1 <= quality <= 100):
        raise UsageError(f"quality must be a whole number from 1 to 100, not {quality!r}")
    return kind


def _is_plain(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "bu" and dtype.itemsize <= 2


def _require_fit(path: PathLike, kind: Format, header: Header, span: Range | None) -> None:
    if kind is formats.TIFF:
        if header.channels >= 65535:
            raise PixmeldError(
                f"cannot write {os.fspath(path)}: it would have {header.channels} bands"
            )
        return
    if header.channels not in (1, 3):
        raise _misfit(path, kind, f"{header.channels} bands")
    if (
        max(header.shape) > kind.longest_side
        or replace(header, dtype=np.dtype("u1")).nbytes > kind.most_bytes
    ):
        raise _misfit(path, kind, f"{size_text(header.shape)} pixels")
    if span is None and header.dtype.kind != "f" and not _is_plain(header.dtype):
        raise _misfit(
            path, kind, f"{header.dtype.name} values", ", or give data_range to scale them"
        )


def _misfit(path: PathLike, kind: Format, what: str, advice: str = "") -> PixmeldError:
    return PixmeldError(
        f"cannot write {os.fspath(path)}: {kind.name} cannot hold {what}; write a TIFF{advice}"
    )


def _converted(name: str, kind: Format, header: Header, pixels: Array, span: Range | None) -> Array:
    """In 8 or 16 bits, as deep as the format allows."""
    dtype = np.dtype(np.uint16 if kind.bits == 16 and header.dtype.itemsize > 1 else np.uint8)
    if header.dtype != dtype:
        colors = _scaled(name, kind, pixels[..., : header.channels], dtype, span)
        if header.has_alpha:
            opaque = (
                1
                if header.dtype.kind == "f" or header.dtype.itemsize > 2
                else np.iinfo(header.dtype).max
            )
            colors = np.dstack([colors, _rounded(pixels[..., -1:], dtype, (0, opaque))])
        pixels = colors
    if header.has_alpha and not kind.holds_alpha:
        if pixels[..., -1].min() < 256**dtype.itemsize - 1:
            _warn(f"{name} has lost its transparency, which {kind.name} cannot hold")
        return pixels[..., :-1]
    return pixels


def _scaled(
    name: str, kind: Format, pixels: Array, dtype: np.dtype[Any], span: Range | None
) -> Array:
    if _is_plain(pixels.dtype):
        span = span or (0, 65535)
        if span[1] == 65535 and 0 < (top := pixels.max()) < 4096:
            _warn(
                f"{name} will look dark: its values reach only {top} of 65535, "
                f"and {kind.name} has 8 bits"
            )
        return _rounded(pixels, dtype, span)
    (low, high), finite = extremes(pixels)
    if span is None and not -_STRAY <= min(low, 0) <= max(high, 0) <= 1 + _STRAY:
        raise _misfit(
            name, kind, f"values from {low:g} to {high:g}", ", or give data_range to scale them"
        )
    if span and span != UNIT:
        _warn(
            f"{name} holds the values {span[0]:g} to {span[1]:g} "
            f"scaled to {8 * dtype.itemsize} bits; a TIFF keeps them"
        )
    if not finite:
        _warn(f"{name} has black or white for NaN and infinity, which {kind.name} cannot hold")
    return _rounded(pixels, dtype, span or UNIT)


def _rounded(pixels: Array, dtype: np.dtype[Any], span: Range) -> Array:
    out = np.empty(pixels.shape, dtype)
    rows = max(1, (1 << 20) // pixels[0].size)
    for top in range(0, len(pixels), rows):
        with np.errstate(over="ignore"):
            unit = to_unit(pixels[top : top + rows], span)
        out[top : top + rows] = from_unit(unit, dtype, (0, np.iinfo(dtype).max))
    return out


def _warn(message: str) -> None:
    reporter()(message)
