"""Recognises a bracket that was shot at each of several focus distances, from its previews."""

from itertools import pairwise

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import Array, quantile
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map

Groups = tuple[tuple[int, ...], ...]
"""Indices into a stack: the frames of each exposure, from dark to bright."""

_STOP = 1.35
"""The factor by which one stop changes a picture's mean level, after a camera's tone curve."""
LEAST_STEP = 0.17
"""In stops: half of the finest step that cameras bracket by."""
_LEVEL_SIDE = 96
"""So many pixels squared give a frame's mean level to well within that."""
_BLOCKS_ACROSS = 8
_SMALLEST_SIDE = 4 * _BLOCKS_ACROSS
_WELL_EXPOSED = (0.04, 0.92)
"""The mean levels, on 0..1, between which a block's sharpness is not that of noise or clipping."""
_REFOCUSED = 0.2
"""The log ratio of a block's sharpness in two frames. Noise and resampling leave a third of it."""
_BLOCK_QUANTILE = 0.8
"""A fifth of the blocks must change in sharpness, which is more than a passer-by does."""


def exposure_groups(stack: Stack) -> Groups:
    """The frames by exposure, in whatever order they came."""
    return _grouped(relative_stops(stack))


def is_bracketed_stack(stack: Stack, least_stops: float = 0) -> bool:
    """Whether several exposures, at least `least_stops` apart, each cover the same distances.

    The frames need not be aligned. One may be missing from an exposure, or be a stray.
    """
    if len(stack) < 4 or min(stack.shape) // sampling.preview_factor(stack.shape) < _SMALLEST_SIDE:
        return False
    stops = relative_stops(stack)
    groups = _grouped(stops)
    most = max(map(len, groups))
    full = [list(group) for group in groups if len(group) >= max(2, 0.66 * most)]
    if len(full) < 2 or stops[full[-1]].mean() - stops[full[0]].mean() < least_stops:
        return False
    # Flicker that happens to fall into clusters leaves them about as wide as their gaps.
    for darker, brighter in pairwise(stops[group] for group in full):
        if brighter.min() - darker.max() < max(np.ptp(darker), np.ptp(brighter)):
            return False
    sharpness = [np.array(parallel_map(lambda i: _sharpness(stack, i), g, at_once=4)) for g in full]
    return any(_refocus_alike(*pair) for pair in pairwise(sharpness))


def relative_stops(stack: Stack) -> Array:
    """Each frame's exposure plus a constant, from its mean level where no frame has a gap."""

    def sample(index: int) -> Array:
        preview = stack.sources[index].preview()
        frame = stack.frame_of(index, sampling.subsample(preview, _LEVEL_SIDE, 1))
        return np.where(frame.opacity() > 0, frame.luma(), np.nan).ravel()

    samples = np.array(parallel_map(sample, range(len(stack)), at_once=4))
    samples = np.clip(samples[:, ~np.isnan(samples).any(axis=0)], 0, 1)
    levels = samples.sum(axis=1) / max(samples.shape[1], 1)
    return np.asarray(np.log(levels + 1e-4) / np.log(_STOP))


def _grouped(stops: Array) -> Groups:
    order = np.argsort(stops, kind="stable")
    gaps = np.diff(stops[order])
    # Between wide steps, a little flicker must not split an exposure.
    starts = np.flatnonzero(gaps > max(LEAST_STEP, min(gaps.max(initial=0) / 4, 2 * LEAST_STEP)))
    return tuple(tuple(sorted(group.tolist())) for group in np.split(order, starts + 1))


def _sharpness(stack: Stack, index: int) -> Array:
    """For each block, the log ratio of fine to coarser detail, which exposure hardly changes."""
    luma = np.clip(stack.preview(index).luma(), 0, 1)
    fine, middle, broad = (cv2.GaussianBlur(luma, (0, 0), sigma) for sigma in (0.7, 1.5, 4))
    level, fine_energy, coarse_energy = (
        cv2.resize(plane, (_BLOCKS_ACROSS,) * 2, interpolation=cv2.INTER_AREA).ravel()
        for plane in (luma, np.square(fine - middle), np.square(middle - broad))
    )
    usable = (level > _WELL_EXPOSED[0]) & (level < _WELL_EXPOSED[1])
    return np.where(usable, np.log((fine_energy + 1e-8) / (coarse_energy + 1e-8)) / 2, np.nan)


def _refocus_alike(first: Array, second: Array) -> bool:
    """Whether two exposures, as frames × blocks of sharpness, go through the same distances."""
    usable = ~np.isnan(np.vstack([first, second])).any(axis=0)
    if np.count_nonzero(usable) < _BLOCKS_ACROSS:
        return False
    first, second = first[:, usable], second[:, usable]
    within = quantile(np.minimum(np.ptp(first, axis=0), np.ptp(second, axis=0)), _BLOCK_QUANTILE)
    between = quantile(abs(first.max(axis=0) - second.max(axis=0)), _BLOCK_QUANTILE)
    return bool(within > max(_REFOCUSED, between))
