"""Finds the changes of exposure and white balance between frames that defocus cannot explain."""

from typing import NamedTuple

import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array, quantile

GAMMA = 2.2
_FEWEST_BLOCKS = 18
_LEAST_FLICKER = 0.004
"""A grey level at white."""
_PLAIN = 0.05
"""A block is plain, so that defocus leaves its mean alone, if it varies by less than this share."""
_VISIBLE = 3 * GREY_LEVEL
_FEWEST_STEADY_BLOCKS = 3


class Flicker(NamedTuple):
    """How to match the frames to their median."""

    gains: Array
    """Frames × channels."""
    steady: float
    """From this share of white the frames agree as they are, and the gains do not apply."""


def find_flicker(means: list[Array], light: list[Array], spread: list[Array]) -> Flicker | None:
    """The flicker, if some frame certainly has any, from each frame's blocks as shares of white.

    Args:
        means: Blocks × channels, NaN where the frame does not cover a block.
        light: The same, but averaged in linear light.
        spread: The standard deviation of the grey values in each block.
    """
    if len({values.shape for values in means}) > 1:
        means, light = ([v.mean(axis=1, keepdims=True) for v in kind] for kind in (means, light))
    by_channel = np.moveaxis(np.array([means, light]), 3, 0)
    found, certain = zip(*(_gains(*channel) for channel in by_channel), strict=True)
    # All channels or none, or matching would cast a colour.
    if not any(certain):
        return None
    gains = np.transpose(found)
    return Flicker(gains, _steady_level(np.array(means), np.array(spread), gains))


def _steady_level(means: Array, spread: Array, gains: Array) -> float:
    """The level of the plain blocks that agree without the gains, and would visibly differ with.

    Such are a lamp, or something white on the shoulder of the camera's tone curve.
    """
    is_plain = (spread < _PLAIN * means.mean(axis=2)).all(axis=0)
    before, after = (np.ptp(v, axis=0).max(axis=1) for v in (means, means * gains[:, None]))
    # What is clipped stays so anyway.
    is_clipped = (means.min(axis=0) > 0.99).all(axis=1)
    steady = is_plain & ~is_clipped & (after > _VISIBLE) & (before < after / 4)
    if np.count_nonzero(steady) < _FEWEST_STEADY_BLOCKS:
        return np.inf
    return float(quantile(means[:, steady].min(axis=(0, 2)), 0.25))


def _gains(means: Array, light: Array) -> tuple[Array, bool]:
    """One channel's gains from frames × blocks, and whether some frame certainly needs its own."""
    # Not blocks that are clipped, or mostly noise, or whose light comes from a few specks.
    usable = ((light < 0.97) & (means > 0.03) & (means > 0.8 * light)).all(axis=0)
    count = np.count_nonzero(usable)
    if count < _FEWEST_BLOCKS:
        return np.ones(len(means)), False
    totals = np.log((light[:, ~np.isnan(light).any(axis=0)] ** GAMMA).sum(axis=1)) / GAMMA
    plain, linear = (np.log(values[:, usable]) for values in (means, light))
    kinds = plain, linear, totals, quantile(linear, 0.05, axis=1)
    plain, linear, totals, darkest = (quantile(values) - values for values in kinds)
    overall = quantile(linear, axis=1)
    residuals = abs(linear - overall[:, None])
    steadiest = np.argsort(residuals.max(axis=0), kind="stable")[: count // 3]
    shifts = quantile(linear[:, steadiest], axis=1)
    # Defocus moves light between blocks, and moves means by way of the tone curve. Only flicker
    # shifts all of these alike, and by more than three standard errors.
    estimates = np.sign(shifts) * [shifts, overall, quantile(plain, axis=1), totals, darkest]
    margin = 5.5 * quantile(residuals, axis=1) / np.sqrt(count)
    certain = bool((estimates.min(axis=0) > np.maximum(margin, _LEAST_FLICKER)).any())
    return np.where(abs(shifts) > _LEAST_FLICKER / 2, np.exp(shifts), 1), certain
