"""What multimodal fusion needs to know of the whole images, and how that is steadied in video."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Statistics
from pixmeld.methods.steady import eased
from pixmeld.methods.tasks.multimodal.stretch import CUT, SAMPLE_SIDE, VIDEO_RATE, shown
from pixmeld.methods.tasks.thermal_source import radar_likeness, scan_likeness

_BROAD_SIDE = 56
"""In pixels: the short side of the pyramid level at which people blur into their surroundings."""
_FINEST_BROAD_LEVEL = 3
"""Finer levels hold edges and texture, however small the picture."""
_BOX_SHARE = 0.2
"""A gap of less than this share of the picture, such as a thin border, makes less of a box."""
_SKY_ROWS = 0.25
"""The share of the rows, from the top, in which a sky is looked for."""
_SKY_EVIDENCE = (0.05, 0.2)
"""On 0..1: a source whose top stands out this much brighter than another's is the photo."""
_SKY_BRIGHTNESS, _SKY_GAP = 0.6, 0.2
"""On 0..1: a daylit sky is at least this bright in the photo, and this much darker in thermal."""
_COLD_OF_GROUND = 0.75
"""In a view that is mostly sky, what stays below this share of the ground's level is cold."""
_BORDER_LEVEL = 16 * GREY_LEVEL
"""A black border, with its JPEG ringing, stays below this. It counts as cold in any scene."""
_BACKGROUND_SHARE = 0.9
"""At least this much of a frame, and of its ground, is not targets."""
_HOTTEST_SHARE = 0.999
"""Leaves out the few hottest pixels, which a glint or a flame may own."""
_LEAST_SPREAD = 0.1
"""On 0..1, from usual to hottest. It keeps a scene with nothing warm in it from having targets."""
_BINS = 16 * 255
"""Fine enough not to step in video, and exact for 8-bit values."""


class Heat(NamedTuple):
    """The landmarks of a thermal frame's values, on 0..1."""

    cold: float
    """Below this it shows sky, glass or a border."""
    usual: float
    """The median of the ground and what stands on it."""
    background: float
    """Whatever is well above this is a target, however large."""
    hottest: float


@dataclass(frozen=True)
class SensorStatistics(Statistics):
    """What the blend needs to know of the stretched sources, on 0..1. Arrays go by source."""

    means: Array
    """The mean of each source."""
    independence: float
    """1 minus the mean squared correlation of pairs of sources: 0 if they show the same."""
    broad_level: int
    """The finest pyramid level that holds areas rather than things."""
    narrowness: Array
    """From 0 for a source that covers the picture, to 1 for one whose view could show as a box.
    Any but a thermal source has 0, since its shading is worth keeping."""
    shows_heat: Array
    """From 0 to 1: how far what is bright in a source is taken for a warm target."""
    shows_cold: Array
    """From 0 to 1: how far what is dark in it is taken for cold. Never more than `shows_heat`."""
    heat: Array
    """The fields of a `Heat`."""

    def steadied(self, previous: Self) -> Self:
        cut = np.abs(self.means - previous.means).max() > CUT
        return self if cut else eased(previous, self, VIDEO_RATE)

    def heat_of(self, index: int) -> Heat:
        """The landmarks of one source."""
        return Heat(*self.heat[index].tolist())


def measure_scene(
    stack: Stack, levels: int, thermal: Sequence[int], *, certain: bool
) -> SensorStatistics:
    """Measure the sources for a pyramid of `levels` levels.

    Args:
        stack: The stretched sources.
        levels: The number of detail levels.
        thermal: The indices of the sources that may be thermal.
        certain: Whether the user said so. Otherwise radar and medical scans are looked for.
    """
    # In pairs of pixels, which keep the speckle.
    frames = list(stack.samples(SAMPLE_SIDE, 2))
    planes = np.clip([frame.luma() for frame in frames], 0, 1)
    brightest = planes.max(axis=0)
    means = np.array([shown(f, plane).mean() for f, plane in zip(frames, planes, strict=True)])
    shows_heat, heat = np.zeros(len(stack)), np.zeros((len(stack), len(Heat._fields)))
    for index in thermal:
        other = max(scan_likeness(brightest), radar_likeness(planes[index], frames[index].coverage))
        shows_heat[index] = 1 if certain else 1 - other
        heat[index] = _heat(frames[index], planes[index], brightest)
    by_size = max(round(math.log2(min(stack.shape) / _BROAD_SIDE)), _FINEST_BROAD_LEVEL)
    gaps = np.array([1 - frame.opacity().mean() for frame in frames], float)
    shows_cold = shows_heat * _without_bright_sky(planes, thermal)
    return SensorStatistics(
        means=means,
        independence=_independence(planes, means),
        broad_level=min(by_size, levels - 1),
        narrowness=shows_cold * np.clip((gaps - gaps.min()) / _BOX_SHARE, 0, 1),
        shows_heat=shows_heat,
        shows_cold=shows_cold,
        heat=heat,
    )


def _independence(planes: Array, means: Array) -> float:
    deviations = planes.reshape(len(planes), -1) - means[:, None].astype(float)
    products = np.einsum("ik,jk->ij", deviations, deviations)
    spreads = np.maximum(np.sqrt(np.diag(products)), np.finfo(np.float32).eps)
    correlations = (products / np.outer(spreads, spreads))[np.triu_indices(len(planes), 1)]
    return float(1 - np.mean(np.maximum(correlations, 0) ** 2))


def _without_bright_sky(planes: Array, thermal: Sequence[int]) -> Array:
    """For each source, from 1 down to 0 if its sky shows it to be the photo among `thermal`.

    Where this cannot tell, there is no sky to protect, and all are treated alike.
    """
    rows = math.ceil(_SKY_ROWS * planes.shape[1])
    if len(thermal) == 1 or rows == planes.shape[1]:
        return np.ones(len(planes))
    skies = planes[:, :rows].mean(axis=(1, 2)) - planes[:, rows:].mean(axis=(1, 2))
    return np.asarray(np.interp(skies - skies[list(thermal)].min(), _SKY_EVIDENCE, (1, 0)))


def _heat(frame: Frame, plane: Array, brightest: Array) -> Heat:
    values, brightest = shown(frame, plane), shown(frame, brightest)
    median, most, hottest = _quantiles(values, 0.5, _BACKGROUND_SHARE, _HOTTEST_SHARE)
    ground = values[(brightest < _SKY_BRIGHTNESS) | (brightest - values < _SKY_GAP)]
    # Or a mast would be a warm target, and fade into the bright sky, for not being sky itself.
    usual, background = _quantiles(ground if ground.size else values, 0.5, _BACKGROUND_SHARE)
    # Where little else is in view, the ground may be the target: a person on snow, or a drone.
    usual = min(usual, most)
    cold = max(median, _COLD_OF_GROUND * usual, _BORDER_LEVEL)
    usual = max(usual, cold)
    return Heat(cold, usual, background, max(hottest, usual + _LEAST_SPREAD))


def _quantiles(values: Array, *shares: float) -> list[float]:
    """Of values on 0..1, from a histogram, which takes a tenth of the time of sorting them."""
    counts = np.bincount((values * _BINS + 0.5).astype(np.int32)).cumsum()
    return [int(counts.searchsorted(share * values.size)) / _BINS for share in shares]
