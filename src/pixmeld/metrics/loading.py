"""From stored images to pictures that can be compared: one size, one scale, no gaps."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Window, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.frame import Frame
from pixmeld.core.source import ArraySource, Raster, Source
from pixmeld.core.threads import parallel_map
from pixmeld.core.values import (
    UNIT,
    DataRange,
    Range,
    common_range,
    parse_range,
    type_range,
    value_ranges,
)
from pixmeld.metrics.picture import PEAK, Case, Picture

_LEAST_COVERED = 0.1
"""A score of less than this share of the image would not be a score of the image."""
_OVERSHOOT, _OVERSHOOT_SHARE, _SIGNED = 0.1, 0.02, (-1.0, 1.0)
"""More of a result than this share, so far below 0, is no ringing: it is on -1..1."""
_USUAL_BANDS = 16


class Inputs:
    """The sources and the reference of a scene, for scoring any number of results against."""

    def __init__(
        self, sources: Sequence[Source], reference: Source | None, data_range: DataRange = None
    ) -> None:
        self._given = parse_range(data_range)
        self._items = [*sources, *([] if reference is None else [reference])]
        self._source_count = len(sources)
        require_one_size(self._items)
        rasters = parallel_map(_load, self._items)
        dtypes = [raster.pixels.dtype for raster in rasters]
        found = [type_range(r.pixels.dtype) or r.extremes() for r in rasters]
        ranges = value_ranges(dtypes, found, self._given)
        free = (
            data_range
            for data_range, dtype in zip(ranges, dtypes, strict=True)
            if not type_range(dtype)
        )
        self._common = next(free, None)
        self._widest = max(
            ranges, key=lambda data_range: data_range[1] - data_range[0], default=None
        )
        self._stretched: set[Range] = set()
        self._notes: list[str] = []
        narrow_ranges = [] if self._given else list(map(_narrow_range, rasters))
        # Raw counts beside another sensor's picture have no scale in common with it to keep.
        other_sensor = None in narrow_ranges[: len(sources)]
        for index, narrow in enumerate(narrow_ranges):
            note = f"{self._items[index].name} fills little of its type's range"
            if narrow and other_sensor and index < len(sources):
                ranges[index] = narrow
                self._stretched.add(narrow)
                self._notes.append(f"{note}, so it is scored with {_as_range(narrow)}")
            elif narrow and not self._notes:
                self._notes.append(f"{note}, which distorts most scores; give a data range")
        self._pictures = [
            self._picture(item, raster, data_range)
            for item, raster, data_range in zip(self._items, rasters, ranges, strict=True)
        ]

    def case(self, fused: Source) -> tuple[Case, list[str]]:
        """The case of one result, and what the user should know of how it was made."""
        require_one_size([*self._items[:1], fused])
        raster = fused.load()
        data_range, notes = self._range_of_result(raster)
        notes += _layout_doubts([fused, *self._items])
        pictures = [self._picture(fused, raster, data_range), *self._pictures]
        if any(p.frame.coverage is not None for p in pictures):
            pictures, gap_notes = _without_gaps(pictures)
            notes += gap_notes
        result, *inputs = pictures
        reference = inputs.pop() if len(inputs) > self._source_count else None
        return Case(result, tuple(inputs), reference), self._notes + notes

    def _picture(self, source: Source, raster: Raster, data_range: Range) -> Picture:
        """Unless the user says what black is, a stored zero means no light."""
        low, high = data_range
        zero = 0 if self._given else PEAK * (-low / 2 / (high / 2 - low / 2))
        return Picture(source.name, Frame.of_raster(raster, data_range), zero)

    def _range_of_result(self, raster: Raster) -> tuple[Range, list[str]]:
        """A result in floats is on the scale of its inputs, even where it overshoots it."""
        if self._given:
            return self._given, []
        if self._stretched and (narrow := _narrow_range(raster)) and narrow in self._stretched:
            return narrow, []
        data_range, guessed = type_range(raster.pixels.dtype), self._common
        if data_range is None:
            low, high = raster.extremes()
            if self._common in (None, UNIT) and low >= -1 and high <= 2:
                if self._items and np.mean(raster.pixels < -_OVERSHOOT) > _OVERSHOOT_SHARE:
                    found = (
                        f"much of the result is below 0, so it is scored with {_as_range(_SIGNED)}"
                    )
                    return _SIGNED, [f"{found}; if that is wrong, give a data range"]
                if low < -0.5:
                    return UNIT, [f"the result goes down to {low:.2g}, but 0 was taken as black"]
                data_range = UNIT
            elif self._widest not in (None, UNIT):
                data_range = self._common if self._common not in (None, UNIT) else self._widest
            data_range = data_range or (guessed := common_range([(low, high)]))
        if guessed is None or guessed == UNIT:
            return data_range, []
        return data_range, [f"values outside 0..1: took {_as_range(guessed)}; or give a data range"]


def _layout_doubts(items: Sequence[Source]) -> list[str]:
    """A warning if an array's last axis looks like a width, though it was taken for channels."""
    for item in items:
        (height, _), bands = item.header.shape, item.header.channels
        array = item.original
        guessed = isinstance(array, ArraySource) and array.axis_is_guessed
        if guessed and (bands > _USUAL_BANDS or height <= 4 < bands):
            return [
                f"{item.name} is taken as {size_text(item.header.shape)} pixels of {bands} bands; "
                "score a batch picture by picture, or say where the channels are with channel_axis"
            ]
    return []


def _as_range(data_range: Range) -> str:
    return f"{data_range[0]:g} as black and {data_range[1]:g} as white"


def require_one_size(items: Sequence[Source]) -> None:
    for item in items[1:]:
        if item.header.shape != items[0].header.shape:
            raise PixmeldError(
                f"{item.name} is {size_text(item.header.shape)} but {items[0].name} is "
                f"{size_text(items[0].header.shape)}; scores need aligned images of one size"
            )


def _load(item: Source) -> Raster:
    """Contiguous, so that a window of a frame does not keep all of that frame in memory."""
    raster = item.load()
    return replace(raster, pixels=np.ascontiguousarray(raster.pixels))


def _narrow_range(raster: Raster) -> Range | None:
    """The range of 16-bit data that fills as little as 12 bits or raw thermal counts do."""
    dtype = raster.pixels.dtype
    if dtype.kind not in "iu" or dtype.itemsize != 2:
        return None
    low, high = raster.extremes()
    # Multiples of 257 are a copy of a dull 8-bit picture, and must score as that does.
    return (low, high) if 0 < high - low < 1 << 12 and (raster.pixels % 257).any() else None


def _without_gaps(pictures: list[Picture]) -> tuple[list[Picture], list[str]]:
    gaps = {p.name: p.frame.coverage == 0 for p in pictures if p.frame.coverage is not None}
    names = ", ".join(name for name, gap in gaps.items() if gap.any())
    if not names:
        return pictures, []
    window = _clear_rectangle(np.logical_or.reduce(list(gaps.values())))
    cropped = [
        Picture(p.name, replace(p.frame, pixels=p.frame.pixels[window], coverage=None), p.zero)
        for p in pictures
    ]
    if np.prod(cropped[0].shape) < _LEAST_COVERED * np.prod(pictures[0].shape):
        raise PixmeldError(
            f"{names}: too many pixels are transparent, NaN or infinite to score; fill them first"
        )
    return cropped, [
        f"{names}: some pixels have no value, so the scores are of the "
        f"{size_text(cropped[0].shape)} pixels at x={window[1].start}, y={window[0].start}"
    ]


def _clear_rectangle(gaps: Array) -> Window:
    """A large rectangle without gaps, found by trimming the side where that costs least."""
    table = cv2.integral(gaps.view(np.uint8))
    top, bottom, left, right = 0, gaps.shape[0], 0, gaps.shape[1]
    while True:
        by_row = np.diff(table[top : bottom + 1, right] - table[top : bottom + 1, left])
        by_column = np.diff(table[bottom, left : right + 1] - table[top, left : right + 1])
        if not by_row.any():
            return slice(top, bottom), slice(left, right)
        # Cutting a side through its first line with gaps removes so many per pixel lost.
        sides = (by_row, by_row[::-1], by_column, by_column[::-1])
        depths = [int(np.argmax(counts > 0)) + 1 for counts in sides]
        gains = [c[d - 1] * len(c) / d for c, d in zip(sides, depths, strict=True)]
        side = int(np.argmax(gains))
        cut = np.eye(4, dtype=int)[side] * depths[side]
        top, bottom, left, right = top + cut[0], bottom - cut[1], left + cut[2], right - cut[3]
