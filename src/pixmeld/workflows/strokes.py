"""Paints brush strokes into a result, at its full depth.

Each stroke mixes its source into what lies below. That makes the picture a weighted sum of the
result and the sources, so each source is read once however the strokes alternate between them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pixmeld.core import progress
from pixmeld.core.arrays import Array, Floats, Shape, Window, window_shape
from pixmeld.core.frame import Frame, luma_weights
from pixmeld.core.values import Range, from_unit, to_unit
from pixmeld.workflows.project import Recipe, Stroke

Block = tuple[int, int]
"""The row and column of one of the squares in which a picture is painted."""
_BLOCK_SIDE = 256


class Paint(NamedTuple):
    """The whole picture that a stroke's source stands for."""

    frame: Frame
    match: Callable[[Floats], Floats] = np.asarray
    """Takes the values of any part of it to the tones of the result."""


def blocks_under(strokes: Iterable[Stroke], shape: Shape) -> set[Block]:
    """The blocks of a picture of `shape` that some of `strokes` may change."""
    blocks: set[Block] = set()
    for stroke in strokes:
        _, _, low, high = _segments(stroke)
        first = np.maximum(low, 0) // _BLOCK_SIDE
        last = np.minimum(high, np.subtract(shape[::-1], 1)) // _BLOCK_SIDE
        for left, top, right, bottom in set(map(tuple, np.hstack([first, last]).tolist())):
            blocks.update(product(range(top, bottom + 1), range(left, right + 1)))
    return blocks


def block_window(block: Block, shape: Shape) -> Window:
    """The rows and columns of a block."""
    rows, columns = (
        slice(index * _BLOCK_SIDE, min((index + 1) * _BLOCK_SIDE, side))
        for index, side in zip(block, shape, strict=True)
    )
    return rows, columns


def strength(stroke: Stroke, window: Window) -> Floats:
    """How much of its source a stroke lays on each pixel of `window`, from 0 to its opacity.

    That follows the distance to the path alone, so a slow or crossing stroke builds up no more.
    """
    rows, columns = window
    starts, steps, low, high = _segments(stroke)
    low = np.maximum(low, [columns.start, rows.start])
    high = np.minimum(high + 1, [columns.stop, rows.stop])
    squared = np.full(window_shape(window), (stroke.radius + 1) ** 2, np.float32)
    for index in np.flatnonzero((low < high).all(axis=1)):
        (left, top), (right, bottom) = low[index], high[index]
        step_x, step_y = steps[index].tolist()
        x = (np.arange(left, right) + 0.5 - starts[index, 0]).astype(np.float32)
        y = (np.arange(top, bottom) + 0.5 - starts[index, 1]).astype(np.float32)[:, None]
        along = np.clip((x * step_x + y * step_y) / max(step_x**2 + step_y**2, 1e-12), 0, 1)
        near = squared[top - rows.start : bottom - rows.start]
        near = near[:, left - columns.start : right - columns.start]
        np.minimum(near, (x - along * step_x) ** 2 + (y - along * step_y) ** 2, out=near)
    # Even the hardest edge fades over a pixel, or it would be jagged.
    fade = max(stroke.radius * (1 - stroke.hardness), min(1, stroke.radius))
    depth = np.clip((stroke.radius - np.sqrt(squared)) / fade, 0, 1)
    return np.asarray(stroke.opacity * depth * depth * (3 - 2 * depth), np.float32)


def _segments(stroke: Stroke) -> tuple[Array, Array, Array, Array]:
    """Each segment's start and step, and the first and last pixel that it reaches, as x and y."""
    points = np.array(stroke.path if len(stroke.path) > 1 else stroke.path * 2, float)
    starts, ends = points[:-1], points[1:]
    low = np.floor(np.minimum(starts, ends) - stroke.radius).astype(int)
    high = np.floor(np.maximum(starts, ends) + stroke.radius).astype(int)
    return starts, ends - starts, low, high


def painted_blocks(
    pixels: Array,
    data_range: Range,
    strokes: Sequence[Stroke],
    load: Callable[[int | Recipe], Paint],
    blocks: Iterable[Block] | None = None,
) -> Iterator[tuple[Window, Array]]:
    """The window and pixels of each block once it is painted. A pixel under no stroke is kept.

    Args:
        pixels: The unretouched result: height × width × channels, without alpha.
        data_range: Its stored values of black and white.
        strokes: All the strokes, oldest first.
        load: Gives the paint of a stroke's source.
        blocks: Which to paint; by default those under the strokes.
    """
    shape = pixels.shape[0], pixels.shape[1]
    reached = [blocks_under([stroke], shape) for stroke in strokes]
    wanted = set().union(*reached) if blocks is None else set(blocks)
    over: dict[Block, list[Stroke]] = {block: [] for block in wanted}
    uses: dict[int | Recipe, set[Block]] = {}
    for stroke, own in zip(strokes, reached, strict=True):
        for block in own & wanted:
            over[block].append(stroke)
        if stroke.source is not None:
            uses.setdefault(stroke.source, set()).update(own & wanted)

    changes: dict[Block, Floats] = {}
    sources = [source for source in uses if uses[source]]
    for source in progress.track(sources, "Retouching", len(sources)):
        paint = load(source)
        for block in uses[source]:
            window = block_window(block, shape)
            weight = _weight(source, over[block], window)
            change = _change(to_unit(pixels[window], data_range), paint, window, weight)
            changes[block] = changes[block] + change if block in changes else change
    for block in wanted:
        window = block_window(block, shape)
        below = pixels[window]
        if block in changes:
            change = changes.pop(block)
            mixed = np.nan_to_num(to_unit(below, data_range) + change)
            below = np.where(change == 0, below, from_unit(mixed, pixels.dtype, data_range))
        yield window, below


def _weight(source: int | Recipe, strokes: Sequence[Stroke], window: Window) -> Floats:
    """How much of `source` is left in each pixel once all of `strokes` are laid."""
    first = next(index for index, stroke in enumerate(strokes) if stroke.source == source)
    weight = np.zeros(window_shape(window), np.float32)
    for stroke in strokes[first:]:
        weight += strength(stroke, window) * (float(stroke.source == source) - weight)
    return weight


def _change(below: Floats, paint: Paint, window: Window, weight: Floats) -> Floats:
    """What mixing in a window of `paint` adds to `below`. Where either shows nothing, nothing."""
    frame = paint.frame
    coverage = None if frame.coverage is None else frame.coverage[window]
    part = replace(frame, pixels=frame.pixels[window], coverage=coverage)
    values = paint.match(part.values())
    if part.channels > below.shape[2]:
        values = (values * luma_weights(part.channels)).sum(axis=2, keepdims=True)
    change: Floats = np.nan_to_num((values - below) * (weight * part.opacity())[..., None])
    return change
