"""Writing an image in the format that its name asks for, losing nothing in silence."""

import os
from collections.abc import Iterable, Sequence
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
    file_format, data_range = _format(path, quality), parse_range(data_range)
    if not pages or (len(pages) > 1 and not file_format.multipage):
        raise PixmeldError(
            f"cannot write {len(pages)} pages to {os.fspath(path)}; only a TIFF holds several"
        )
    header = pages[0][0]
    _require_fit(path, file_format, header, data_range)
    require_distinct(path, (source.path for source in sources))
    metadata = metadata_for(path, sources, header)
    pages = [
        (header, _converted(os.fspath(path), file_format, header, pixels, data_range))
        for header, pixels in pages
    ]
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        file_format.write(file, pages, metadata, quality)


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
        file_format = _format(path, quality)
    if header:
        _require_fit(path, file_format, header, parse_range(data_range))


def metadata_for(path: PathLike, sources: Sequence[Source], header: Header) -> Metadata:
    """The metadata that an output inherits, with a warning if it loses its place on the map."""
    metadata, file_format = inherited(sources, header), formats.of_suffix(Path(path).suffix)
    holds_geotags = file_format is not None and file_format.holds_geotags
    if not (metadata.geo and holds_geotags) and is_georeferenced(sources):
        cause = "differs in size from its source" if holds_geotags else "is not a TIFF"
        _warn(f"{os.fspath(path)} {cause}, so it has lost its place on the map")
    return metadata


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
    alpha = bool(alpha) and count > 1
    return Header((height, width), count - alpha, pixels.dtype, alpha), pixels


def _format(path: PathLike, quality: int | None) -> Format:
    """The format that `path` asks for. Raises `UsageError` for a bad suffix or `quality`."""
    file_format = formats.of_suffix(Path(path).suffix)
    if file_format is None or not file_format.writable:
        suffixes = ", ".join(known.suffixes.split()[0] for known in formats.ALL if known.writable)
        raise UsageError(
            f"cannot tell which format to write {os.fspath(path)} in; "
            f"end its name with one of {suffixes}"
        )
    if quality is not None and not (isinstance(quality, Integral) and 1 <= quality <= 100):
        raise UsageError(f"quality must be a whole number from 1 to 100, not {quality!r}")
    return file_format


def _is_8_or_16_bit(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "bu" and dtype.itemsize <= 2


def _require_fit(
    path: PathLike, file_format: Format, header: Header, data_range: Range | None
) -> None:
    """Raise unless the format can hold an image with `header`, if need be scaled to its depth."""
    if header.channels not in (1, 3) and header.channels > (file_format.most_bands or 0):
        if file_format.most_bands:
            raise PixmeldError(
                f"cannot write {os.fspath(path)}: it would have {header.channels} bands"
            )
        raise _misfit(path, file_format, f"{header.channels} bands")
    if (
        max(header.shape) > file_format.longest_side
        or header.nbytes // header.dtype.itemsize > file_format.most_samples
    ):
        raise _misfit(path, file_format, f"{size_text(header.shape)} pixels")
    if not (
        file_format.holds_any_type
        or data_range
        or header.dtype.kind == "f"
        or _is_8_or_16_bit(header.dtype)
    ):
        raise _misfit(path, file_format, f"{header.dtype.name} values", _SCALE_ADVICE)


def _misfit(path: PathLike, file_format: Format, what: str, advice: str = "") -> PixmeldError:
    return PixmeldError(
        f"cannot write {os.fspath(path)}: {file_format.name} cannot hold {what}; "
        f"write a TIFF{advice}"
    )


def _converted(
    name: str, file_format: Format, header: Header, pixels: Array, data_range: Range | None
) -> Array:
    """The pixels as the format can hold them: unchanged, or else in 8 or 16 bits."""
    if file_format.holds_any_type:
        return pixels
    dtype = np.dtype(
        np.uint16 if file_format.bits == 16 and header.dtype.itemsize > 1 else np.uint8
    )
    if header.dtype != dtype:
        colors = _scaled(name, file_format, pixels[..., : header.channels], dtype, data_range)
        if header.has_alpha:
            opaque = (
                1
                if header.dtype.kind == "f" or header.dtype.itemsize > 2
                else np.iinfo(header.dtype).max
            )
            colors = np.dstack([colors, _rounded(pixels[..., -1:], dtype, (0, opaque))])
        pixels = colors
    if header.has_alpha and not file_format.holds_alpha:
        if pixels[..., -1].min() < 256**dtype.itemsize - 1:
            _warn(f"{name} has lost its transparency, which {file_format.name} cannot hold")
        return pixels[..., :-1]
    return pixels


def _scaled(
    name: str, file_format: Format, pixels: Array, dtype: np.dtype[Any], data_range: Range | None
) -> Array:
    """Colours scaled from `data_range` to all of `dtype`, with a warning for what that loses."""
    if _is_8_or_16_bit(pixels.dtype):
        data_range = data_range or (0, 65535)
        if data_range[1] == 65535 and 0 < (top := pixels.max()) < 4096:
            _warn(
                f"{name} will look dark: its values reach only {top} of 65535, "
                f"and {file_format.name} has 8 bits"
            )
        return _rounded(pixels, dtype, data_range)
    (low, high), finite = extremes(pixels)
    if data_range is None and not -_OVERSHOOT <= min(low, 0) <= max(high, 0) <= 1 + _OVERSHOOT:
        raise _misfit(name, file_format, f"values from {low:g} to {high:g}", _SCALE_ADVICE)
    if data_range and data_range != UNIT:
        _warn(
            f"{name} holds the values {data_range[0]:g} to {data_range[1]:g} "
            f"scaled to {8 * dtype.itemsize} bits; a TIFF keeps them"
        )
    if not finite:
        _warn(
            f"{name} has black or white for NaN and infinity, which {file_format.name} cannot hold"
        )
    return _rounded(pixels, dtype, data_range or UNIT)


def _rounded(pixels: Array, dtype: np.dtype[Any], data_range: Range) -> Array:
    out = np.empty(pixels.shape, dtype)
    rows = max(1, (1 << 20) // pixels[0].size)
    for top in range(0, len(pixels), rows):
        with np.errstate(over="ignore"):
            unit = to_unit(pixels[top : top + rows], data_range)
        out[top : top + rows] = from_unit(unit, dtype, (0, np.iinfo(dtype).max))
    return out


def _warn(message: str) -> None:
    reporter()(message)
