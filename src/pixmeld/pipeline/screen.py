"""Finds the frames of a focus stack that show next to nothing: a flash that failed, or a glare."""

from dataclasses import replace

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import Array, quantile
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map

_BLOCK = 16
"""The side of the squares whose brightness is compared, in pixels of a preview."""
_MOST_BLOCKS_ACROSS = 24
_FEWEST_BLOCKS = 6
_CLIPPED = 0.98
"""A block within this share of the brightest is blown out."""


def screened(stack: Stack, *, fewest: int = 1) -> Stack:
    """The stack without its dark and blown-out frames, unless fewer than `fewest` would remain."""
    judged = stack.trimmed()
    found = parallel_map(lambda i: _brightness(judged, i), range(len(stack)), at_once=4)
    faults = _faults(np.array([blocks for blocks, _ in found]), np.array([p for _, p in found]))
    kept = [index for index in range(len(stack)) if index not in faults]
    if not faults or len(kept) < fewest:
        return stack
    messages = (f"skipped {stack.names[i]}: it is {fault}" for i, fault in faults.items())
    return replace(stack.select(kept), messages=(*stack.messages, *messages))


def _brightness(stack: Stack, index: int) -> tuple[Array, float]:
    """The mean luminance of each block, NaN where the frame has a gap; and the peak."""
    frame = stack.preview(index)
    luma = np.clip(frame.luma(), 0, 1)
    if frame.coverage is not None:
        luma[frame.coverage == 0] = 0
    # A few bright specks are content, as in a confocal slice; single hot pixels are not.
    is_reduced = sampling.preview_factor(stack.shape) > 1
    peak = float((luma if is_reduced else cv2.medianBlur(luma, 3)).max())
    if frame.coverage is not None:
        luma[frame.coverage == 0] = np.nan
    side = max(_BLOCK, min(luma.shape) // _MOST_BLOCKS_ACROSS)
    rows, columns = (max(1, length // side) for length in luma.shape)
    whole_blocks = luma[: rows * side, : columns * side]
    return cv2.resize(whole_blocks, (columns, rows), interpolation=cv2.INTER_AREA).ravel(), peak


def _faults(blocks: Array, peaks: Array) -> dict[int, str]:
    """What is wrong with each bad frame, judged on the blocks that all frames show."""
    blocks = blocks[:, ~np.isnan(blocks).any(axis=0)]
    if blocks.shape[1] < _FEWEST_BLOCKS:
        return {}
    level, low, high = blocks.mean(axis=1), quantile(blocks, 0.1, 1), quantile(blocks, 0.8, 1)
    peaks = np.maximum(peaks, blocks.max(axis=1))
    top = _CLIPPED * blocks.max()
    # Blank frames first, which shows even in a pair. Neither test is moved by a few bright specks.
    blown = (low >= top) & (low < 0.8 * high).any()
    dark = peaks < high[~blown].max() / 5
    if np.count_nonzero(good := ~(blown | dark)) > 2:
        usual, clipped = quantile(level[good]), (blocks >= top).mean(axis=1)
        # A sharp frame of specks on black has a low level too, but the highest peaks.
        dark |= (level < usual / 2) & (peaks < 0.7 * quantile(peaks[good]))
        blown |= (level > 1.2 * usual) & (clipped > quantile(clipped[good]) + 1 / 4)
    bad = np.flatnonzero(dark | blown).tolist()
    return {index: "too dark" if dark[index] else "blown out" for index in bad}
