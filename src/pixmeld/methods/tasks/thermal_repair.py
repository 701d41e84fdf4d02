"""Repairs a thermal frame's dead pixels and swapped bytes, before a warp can smear them."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.cache import Cached
from pixmeld.core.source import Raster, Source, View
from pixmeld.core.stack import Stack
from pixmeld.core.values import KERNEL_TYPES

_LARGEST_SENSOR = 1920 * 1200
"""In pixels. A larger thermal picture is a mosaic or an enlargement, not a sensor's own frame."""
_SAMPLED_ROWS = 32
"""Enough to measure how much neighbours differ."""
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

    Args:
        stack: The sources, not yet warped.
        thermal: The indices of those that may be thermal frames.
    """
    sources, messages = list(stack.sources), list(stack.messages)
    for index in thermal:
        source, header = sources[index], sources[index].header
        if stack.colored[index] or header.shape[0] * header.shape[1] > _LARGEST_SENSOR:
            continue
        swapped = header.dtype == np.uint16 and is_byte_swapped(source.load().pixels[..., 0])
        if swapped:
            messages.append(
                f"{source.name} holds byte-swapped counts, as exiftool extracts them from FLIR "
                "files; they were swapped back for this result"
            )
        sources[index] = Cached(_Repaired(source, swapped))
    return replace(stack, sources=tuple(sources), messages=tuple(messages))


def is_byte_swapped(counts: Array) -> bool:
    """Whether a plane of 16-bit counts is noise as it is, and a picture with its bytes swapped."""
    rows = counts[:: max(1, len(counts) // _SAMPLED_ROWS)]
    as_given, swapped = (np.abs(np.diff(r.astype(np.int32))) for r in (rows, rows.byteswap()))
    # 8-bit values in the upper byte are smoother when swapped too, but only by being smaller.
    uses_both_bytes = np.ptp(rows & 0xFF) > 0
    return bool(uses_both_bytes and as_given.sum() > _SWAPPED_ROUGHNESS * swapped.sum())


def without_dead_pixels(plane: Array) -> Array:
    """`plane` with the local median in place of each dead or stuck pixel; itself if it has none.

    Such a pixel, or pair of pixels, is far from neighbours that show no trace of it. A small hot
    target stays, since the lens spreads it. Pixels beside a NaN are left alone.
    """
    if plane.dtype.kind == "b" or min(plane.shape) < 5:
        return plane
    values = np.require(plane, None if plane.dtype in KERNEL_TYPES else np.float32, ("C", "A"))
    median = cv2.medianBlur(values, 3)
    deviation = cv2.absdiff(values, median)
    least = _least_deviation(median, deviation)
    suspects = np.flatnonzero(deviation > least)
    if not 0 < len(suspects) <= _MOST_DEAD * plane.size:
        return plane
    rows, columns = np.divmod(suspects, plane.shape[1])
    dead = _is_lone(values, rows, columns)
    if not dead.any():
        return plane
    rows, columns, plane = rows[dead], columns[dead], plane.copy()
    plane[rows, columns] = median[rows, columns]
    return plane


def _least_deviation(median: Array, deviation: Array) -> Array:
    """How far from the local median a dead pixel is at least, in the type of `deviation`."""
    step = max(1, len(median) // _SAMPLED_ROWS)
    levels, deviations = (np.sort(a[::step, ::2], None, "stable") for a in (median, deviation))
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


class _Repaired(View):
    """A grey source without dead pixels, and with its bytes swapped back if they were `swapped`."""

    def __init__(self, source: Source, swapped: bool) -> None:
        super().__init__(source)
        self._swapped = swapped

    def load(self) -> Raster:
        raster = self._source.load()
        plane = raster.pixels[..., 0]
        clean = without_dead_pixels(plane.byteswap() if self._swapped else plane)
        if clean is plane:
            return raster
        return replace(raster, pixels=np.broadcast_to(clean[..., None], raster.pixels.shape))

    @property
    def in_memory(self) -> bool:
        return self._source.in_memory
