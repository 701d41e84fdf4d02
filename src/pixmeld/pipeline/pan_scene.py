"""The part of `prepare` that tells the pan from the bands, and finds where the bands lie on it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pixmeld.core.arrays import size_text
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.grids import PANSHARPEN, Grid
from pixmeld.core.inspection import Findings
from pixmeld.core.messages import Note
from pixmeld.core.source import AlphaAsBand, Source
from pixmeld.core.stack import Stack
from pixmeld.core.values import Range, common_range, type_range
from pixmeld.io import formats, geo, samples
from pixmeld.io.band_metadata import declared_no_data
from pixmeld.methods.base import Method

_LEAST_RATIO = 1.2
"""Pixel sizes closer than this count as one resolution. Real sensors have 2 or more."""
_MOST_RATIO = 1000
_PICTURE_CHANNELS = 4
"""RGB and one other sensor. More than that on one map grid are most likely spectral bands."""


def is_sharpened(sources: Sequence[Source], method: Method | None, *, moved: bool) -> bool:
    """Whether `method` pansharpens the sources. Raises if it should, but cannot.

    `moved` says that the user has asked for an alignment by name, or has made one.
    """
    if method and method.scene_kind == PANSHARPEN:
        if moved:
            raise UsageError(
                f"{method.name} places the bands by their map tags or their shapes, so they cannot "
                "be aligned as well; give them as they were delivered"
            )
        return True
    if moved or method is None or not is_pan_scene(sources):
        return False
    if method.name == "auto":
        return True
    raise PixmeldError(
        f"{_described(sources)}, whose pixel sizes differ; {method.name} needs one map grid, "
        "so fuse them with pansharpen, or resample them first, for example with gdalwarp"
    )


def refuse_scoring(sources: Sequence[Source]) -> None:
    """Refuse a pan and its bands as the sources of a score."""
    if is_pan_scene(sources):
        raise PixmeldError(
            f"{_described(sources)}, whose pixel sizes differ; score sharpened bands against a "
            "reference instead, with sam, ergas and q2n"
        )


def is_pan_scene(sources: Sequence[Source]) -> bool:
    """Whether the sources are georeferenced, and are one fine band and coarser ones."""
    if not all(geo.is_georeferenced([source]) for source in sources):
        return False
    finest = _finest(sources)
    is_one_band = len(finest) == 1 and sources[finest[0]].header.channels == 1
    return len(sources) > 1 and is_one_band and geo.share_a_system(sources)


def warnings_if_unsharpened(sources: Sequence[Source], method: Method | None) -> tuple[str, ...]:
    """For georeferenced sources that are classified instead, if they look like spectral bands."""
    if is_pan_scene(sources):
        return (
            f"{_described(sources)}, which their tags already place; once aligned they are fused "
            "into a stretched picture, so to pansharpen them, fuse them as they are",
        )
    if method and (len(sources) > 2 or sum(s.header.channels for s in sources) > _PICTURE_CHANNELS):
        return (
            "these georeferenced sources are fused into a picture, which may not be in their "
            "units; to pansharpen, give the pan and the bands at their own resolutions",
        )
    return ()


def pan_stack(
    sources: Sequence[Source],
    data_range: Range | None = None,
    findings: Sequence[Findings] | None = None,
) -> Stack:
    """The stack of a pan and its bands: the pan first, then the others as they were given.

    Args:
        sources: In any order.
        data_range: Black and white, which matter only for showing the result.
        findings: For each source, if it need not be inspected.
    """
    at = _pan_position(sources)
    order = [at, *(index for index in range(len(sources)) if index != at)]
    read = [AlphaAsBand(s) if i != at and _alpha_is_band(s) else s for i, s in enumerate(sources)]
    pan, *bands = (read[index] for index in order)
    grids = [_grid(band, pan) for band in bands]
    shares = [_share_covered(pan, *pair) for pair in zip(bands, grids, strict=True)]

    stack = Stack.of(read, data_range, findings=findings).select(order)
    dtype = np.result_type(*(band.header.dtype for band in bands))
    extremes = [found.extremes for found in stack.findings[1:]]
    has_gaps = min(shares) < 1 or any(found.partial for found in stack.findings[1:])
    no_data = _no_data(bands, pan, dtype) if has_gaps else None
    messages = [
        f"{band.name} is hardly coarser than {pan.name}, so there is little to sharpen; "
        "give the bands at their own resolution, not enlarged"
        for band, grid in zip(bands, grids, strict=True)
        if max(grid.ratio) < _LEAST_RATIO
    ][:1]
    messages += [
        Note(f"{band.name} covers {math.floor(100 * share)}% of {pan.name}; the rest is no-data")
        for band, share in zip(bands, shares, strict=True)
        if share < 1
    ]
    messages += [
        Note(f"the fourth band of {source.name} is marked as alpha, but is sharpened as a band")
        for source, band in zip(sources, read, strict=True)
        if source.path and band is not source
    ]
    return replace(
        stack,
        kind=PANSHARPEN,
        grids=(Grid(), *grids),
        dtype=dtype,
        data_range=data_range or type_range(dtype) or common_range(extremes),
        no_data=no_data,
        messages=tuple(messages),
    )


def _described(sources: Sequence[Source]) -> str:
    return f"the sources are a pan, {sources[_finest(sources)[0]].name}, and coarser bands"


def _finest(sources: Sequence[Source]) -> list[int]:
    """The places of the sources that have the smallest pixels."""
    sizes = geo.pixel_sizes(sources) or [math.prod(s.header.shape) ** -0.5 for s in sources]
    return [index for index, size in enumerate(sizes) if size < _LEAST_RATIO * min(sizes)]


def _pan_position(sources: Sequence[Source]) -> int:
    """Of sources that all have one resolution, the first with a single band is the pan."""
    geo.require_one_system(sources)
    finest = _finest(sources)
    single = [index for index in finest if sources[index].header.channels == 1]
    if not single:
        source = sources[finest[0]]
        found = f"the finest, {source.name}, has {source.header.channels} bands"
    elif 1 < len(finest) < len(sources):
        found = f"{sources[finest[0]].name} and {sources[finest[1]].name} are equally fine"
    else:
        return single[0]
    raise PixmeldError(f"pansharpening needs one fine band and coarser ones, but {found}")


def _alpha_is_band(source: Source) -> bool:
    """An array does not say what its last channel is, and GDAL marks a fourth byte as alpha."""
    if not source.header.has_alpha or source.path is None:
        return source.header.has_alpha
    return source.header.channels == 3 and formats.TIFF.has_suffix(source.path.suffix)


def _grid(band: Source, pan: Source) -> Grid:
    grid = geo.grid_on(band, pan) or Grid.of_shapes(pan.header.shape, band.header.shape)
    if grid is None:
        hint = "" if band.path else ", and channel_axis=0 if the bands come first"
        raise PixmeldError(
            f"{band.name} is {size_text(band.header.shape)} and {pan.name} is "
            f"{size_text(pan.header.shape)}, which are not in proportion; "
            f"give images of the same ground or georeferenced files{hint}"
        )
    if not all(1 / _LEAST_RATIO <= ratio <= _MOST_RATIO for ratio in grid.ratio):
        raise PixmeldError(
            f"a pixel of {band.name} spans {grid.ratio[1]:.3g}×{grid.ratio[0]:.3g} of {pan.name}; "
            f"pansharpening takes ratios from 1 to {_MOST_RATIO}"
        )
    return grid


def _share_covered(pan: Source, band: Source, grid: Grid) -> float:
    rows, columns = grid.nearest(pan.header.shape, band.header.shape)
    if share := float(np.mean(rows >= 0) * np.mean(columns >= 0)):
        return share
    raise PixmeldError(f"{band.name} and {pan.name} show different ground: they do not overlap")


def _no_data(bands: Sequence[Source], pan: Source, dtype: np.dtype[Any]) -> float:
    """The bands' own no-data value, else the pan's, else the usual one for their type."""
    for mark in map(declared_no_data, (*bands, pan)):
        if mark is not None and samples.can_hold(dtype, mark):
            return mark
    return math.nan if dtype.kind == "f" else float(np.iinfo(dtype).min if dtype.kind == "i" else 0)
