"""Repairs a thermal frame's dead pixels and swapped bytes, before a warp can smear them."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from pixmeld.core.arrays import Array, quantile
from pixmeld.core.cache import Cached
from pixmeld.core.source import Raster, Source, View
from pixmeld.core.stack import Stack
from pixmeld.core.values import KERNEL_TYPES, type_range
from pixmeld.methods.tasks.thermal_source import radar_likeness, scan_likeness

_LARGEST_SENSOR = 1920 * 1200
"""In pixels. A larger thermal picture is a mosaic or an enlargement, not a sensor's own frame."""
_SAMPLE_SIDE = 48
"""In rows or columns: enough to measure noise and contrast."""
_SWAPPED_ROUGHNESS = 4
"""Neighbours differ at least this many times as much in the wrong byte order as in the right."""
_DEAD_OVER_NOISE = 10
"""A dead pixel is off by this many mean deviations from the 3 × 3 median: about 8 σ of noise."""
_DEAD_OVER_RANGE = 0.05
"""And by this share of the frame's contrast. Less does not show."""
_DEAD_OVER_SPREAD = 3
"""And by this many times the spread of its neighbours, which rules out texture and thin lines."""
_LEAST_GLOW = 0.06
"""A lens spills at least this share of a real point's signal onto the four pixels beside it."""
_MOST_DEAD = 0.05
"""As a share of the frame. More lone pixels than this are the picture itself."""

_ROWS, _COLUMNS = np.mgrid[-2:3, -2:3].reshape(2, -1)
_RING = np.maximum(abs(_ROWS), abs(_COLUMNS))
_BESIDE = abs(_ROWS) + abs(_COLUMNS) == 1


def repaired(stack: Stack, thermal: Sequence[int]) -> Stack:
    """The stack with its `thermal` sources repaired, and a warning for each with swapped bytes.

    Radar and medical scans keep their lone pixels, which may be what the user is looking for.

    Args:
        stack: The sources, not yet warped.
        thermal: The indices of those that may be thermal frames.
    """
    sources, findings, messages = list(stack.sources), list(stack.findings), list(stack.messages)
    for index in thermal:
        source, header = sources[index], sources[index].header
        if stack.colored[index] or header.shape[0] * header.shape[1] > _LARGEST_SENSOR:
            continue
        raster = source.load()
        plane = given = raster.pixels[..., 0]
        if header.dtype == np.uint16 and is_byte_swapped(plane):
            plane = plane.byteswap()
            messages.append(
                f"{source.name} holds byte-swapped counts, as exiftool extracts them from FLIR "
                "files; they were swapped back for this result"
            )
        clean = without_dead_pixels(plane, only_extremes=len(thermal) > 1)
        if clean is not plane and not _is_radar_or_scan(plane):
            plane = clean
        if plane is not given:
            raster = replace(raster, pixels=np.broadcast_to(plane[..., None], raster.pixels.shape))
            sources[index] = Repaired(source, raster)
            if not type_range(header.dtype):
                findings[index] = findings[index]._replace(extremes=raster.extremes())
    return replace(
        stack, sources=tuple(sources), findings=tuple(findings), messages=tuple(messages)
    )


def _is_radar_or_scan(plane: Array) -> bool:
    rows = plane[:: max(1, len(plane) // _SAMPLE_SIDE)].astype(float)
    rows[~np.isfinite(rows)] = 0
    # Both start from zero, unlike degrees. The brightest pixels may be stuck ones.
    white = 255 if plane.dtype == np.uint8 else quantile(rows.ravel(), 0.99)
    if white <= 0 or quantile(rows.ravel(), 0.01) < 0:
        return False
    rows /= white
    return max(radar_likeness(rows), scan_likeness(rows)) > 0.5


def is_byte_swapped(counts: Array) -> bool:
    """Whether a plane of 16-bit counts is noise as it is, and a picture with its bytes swapped."""
    rows = counts[:: max(1, len(counts) // _SAMPLE_SIDE)]
    as_given, swapped = (np.abs(np.diff(r.astype(np.int32))) for r in (rows, rows.byteswap()))
    # 8-bit values in the upper byte are smoother when swapped too, but only by being smaller.
    is_padded = any(((rows & 0xFF) == padding).all() for padding in (0, 0x80, 0xFF))
    return bool(not is_padded and as_given.sum() > _SWAPPED_ROUGHNESS * swapped.sum())


def without_dead_pixels(plane: Array, *, only_extremes: bool = False) -> Array:
    """`plane` with the local median in place of each dead or stuck pixel; itself if it has none.

    Such a pixel, or pair of pixels, is far from neighbours that show no trace of it. A small hot
    target stays, since the lens spreads it. Pixels beside a NaN are left alone.

    Args:
        plane: One band, of any type.
        only_extremes: Whether a pixel must also lie beyond the rest of the picture's values. That
            spares the glints of what may be a photo.
    """
    if plane.dtype.kind == "b" or min(plane.shape) < 5:
        return plane
    values = np.require(plane, None if plane.dtype in KERNEL_TYPES else np.float32, ("C", "A"))
    median = cv2.medianBlur(values, 3)
    deviation = cv2.absdiff(values, median)
    least = _least_deviation(median, deviation)
    # Most rows have no suspect, and a row's greatest value is quick to find. It may be NaN.
    lines = np.flatnonzero(~(deviation.max(axis=1) <= least))
    suspects = np.flatnonzero(deviation[lines] > least)
    if not 0 < len(suspects) <= _MOST_DEAD * plane.size:
        return plane
    rows, columns = np.divmod(suspects, plane.shape[1])
    rows = lines[rows]
    dead = _is_lone(values, rows, columns)
    if only_extremes:
        found = values[rows, columns]
        dead &= (found <= np.fmin.reduce(median, None)) | (found >= np.fmax.reduce(median, None))
    if not dead.any():
        return plane
    rows, columns, plane = rows[dead], columns[dead], plane.copy()
    plane[rows, columns] = median[rows, columns]
    return plane


def _least_deviation(median: Array, deviation: Array) -> Array:
    """How far from the local median a dead pixel is at least, in the type of `deviation`."""
    sampled = tuple(slice(None, None, max(1, side // _SAMPLE_SIDE)) for side in median.shape)
    levels, deviations = (np.sort(a[sampled], None, "stable") for a in (median, deviation))
    known = np.isfinite(levels) & np.isfinite(deviations)
    levels, deviations = levels[known].astype(float), deviations[known].astype(float)
    if not known.any():
        return np.asarray(np.inf)
    # The dead pixels themselves are no measure of the noise.
    noise = deviations[: max(1, round((1 - _MOST_DEAD) * len(deviations)))].mean()
    least = max(_DEAD_OVER_NOISE * noise, _DEAD_OVER_RANGE * (levels[-1] - levels[0]))
    limits = np.finfo(median.dtype) if median.dtype.kind == "f" else np.iinfo(median.dtype)
    return np.asarray(min(least, float(limits.max)), median.dtype)


def _is_lone(plane: Array, rows: Array, columns: Array) -> Array:
    """For each of these pixels, whether its neighbours are even and have no share in its excess."""
    last_row, last_column = np.subtract(plane.shape, 1)
    window = plane[
        last_row - abs(last_row - abs(rows[:, None] + _ROWS)),
        last_column - abs(last_column - abs(columns[:, None] + _COLUMNS)),
    ].astype(float)
    window[~np.isfinite(window).all(axis=1)] = 0
    beside, near, far = (np.sort(window[:, at]) for at in (_BESIDE, _RING == 1, _RING == 2))
    excess = window[:, len(_RING) // 2] - _middle(near)
    # Without the extremes, of which one may be dead too.
    spread = near[:, -2] - near[:, 1]
    glow = (_middle(beside) - _middle(far)) * np.sign(excess)
    lone: Array = (abs(excess) > _DEAD_OVER_SPREAD * spread) & (glow < _LEAST_GLOW * abs(excess))
    return lone


def _middle(ordered: Array) -> Array:
    """The median of each sorted row of even length."""
    half = ordered.shape[1] // 2
    middle: Array = (ordered[:, half - 1] + ordered[:, half]) / 2
    return middle


class Repaired(Cached):
    """A source whose pixels are `raster`, and no longer those of its file or array."""

    def __init__(self, source: Source, raster: Raster) -> None:
        super().__init__(_Held(source, raster))


class _Held(View):
    """Another source's name and origin, with `raster` for its pixels."""

    def __init__(self, source: Source, raster: Raster) -> None:
        super().__init__(source)
        self._raster = raster

    def load(self) -> Raster:
        return self._raster

    @property
    def in_memory(self) -> bool:
        return True
