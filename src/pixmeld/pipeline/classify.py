"""Tells a focus stack, an exposure bracket and different sensors apart, from their previews."""

from collections.abc import Sequence
from itertools import combinations, pairwise, product
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.alignment import Kind
from pixmeld.core.arrays import Array, Floats, quantile
from pixmeld.core.cache import Cached
from pixmeld.core.source import FEW_SOURCES
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.pipeline.brackets import is_hidden_bracket

# So small that defocus hardly shows, and a hand-held shift is a few pixels.
_SIDE, _SHIFT = 48, 4
# One stop, after a camera's tone curve.
_STOP = 1.35
# Rank correlations. Defocus and a shaky hand leave the first; bands of one intensifier come close
# to the second, so grey frames need that much to count as one sensor's.
_ALIKE, _MONOTONE = 0.6, 0.9
# Defocus moves light only locally: the broad shading differs by less than this part of its spread.
_SAME_SHADING = 0.27
# In stops, from darkest to brightest: a quarter either way. Usual brackets span two or more.
_WIDEST_FLICKER = 1.8
# The closer look: the side of its pictures, and how many patches fit along one.
_CLOSE_SIDE, _PATCHES = 384, 8
# Patches of one camera correlate, at nearly one gain. Those of two bands may do the first.
_SAME_DETAIL, _SAME_GAIN = 0.8, 0.1
# The log ratio of two patches' sharpness. Exposure alone changes it by a third of this.
_REFOCUSED = 0.15


class _Thumbnail(NamedTuple):
    luma: Floats
    colored: bool

    @property
    def level(self) -> float:
        return float(self.luma.mean())


class _Match(NamedTuple):
    """What a closer look at two frames finds."""

    same_view: bool
    same_tones: bool
    refocused: bool


def classify(stack: Stack) -> Kind:
    """What kind of scene the sources are. They need not be aligned, nor in any order."""
    stack = stack.trimmed()
    if len({source.header.shape for source in stack.sources}) > 1:
        return "multimodal"
    thumbnails = _thumbnails(stack)
    if len(thumbnails) < 2:
        return "focus"
    colored = [t.colored for t in thumbnails]
    if any(colored) != all(colored):
        return "multimodal"
    if is_hidden_bracket(stack, differ_in_focus):
        return "exposure"
    stops = _stops(thumbnails)
    # Not flicker, nor a flash that once failed.
    spread_out = np.ptp(stops) > 1 and (len(stops) < 3 or np.mean(abs(stops) < 0.5) <= 0.6)
    if spread_out:
        likeness = np.median([_likeness(a, b) for a, b in pairwise(thumbnails)])
        one_camera = bool(likeness > (_ALIKE if colored[0] else _MONOTONE))
        # No rig has so many sensors. Slices far from the focus lose light and look unlike the rest.
        if len(stack) > FEW_SOURCES and not one_camera:
            return "focus"
    elif len(stack) > FEW_SOURCES or _shade_alike(thumbnails):
        return "focus"
    else:
        one_camera = False

    # Only the doubtful cases pay for a closer look: strong flicker, fine texture, a stray frame.
    close = _close_ups(stack)
    if not one_camera:
        matches = [_match(a, b) for a, b in pairwise(close)]
        one_camera = sum(m.same_tones for m in matches) > len(matches) / 2
    if one_camera and (not spread_out or (len(stops) > 3 and np.ptp(stops) < _WIDEST_FLICKER)):
        return "focus"
    if len(close) > (1 if one_camera else 2) and _refocused(close, one_camera=one_camera):
        return "focus"
    return "exposure" if one_camera else "multimodal"


def are_unrelated(stack: Stack) -> bool:
    """Whether the sources are clearly not frames of one view from one camera."""
    if len({source.header.shape for source in stack.sources}) > 1:
        return True
    likenesses = [_likeness(a, b) for a, b in pairwise(_thumbnails(stack))]
    return bool(likenesses) and max(likenesses) < _ALIKE


def differ_in_focus(stack: Stack) -> bool:
    """Whether two frames of one view and one exposure are sharp in different places."""
    close = _close_ups(stack)
    return len(close) == 2 and _match(*close).refocused


def _thumbnails(stack: Stack, side: int = _SIDE, samples: int = 4) -> list[_Thumbnail]:
    """From dark to bright, without the frames that show nothing. A pixel averages `samples`²."""
    if len(stack) > FEW_SOURCES:
        stack = stack.select([round(at) for at in np.linspace(0, len(stack) - 1, 5)])
    if min(stack.shape) // sampling.preview_factor(stack.shape) < side:
        frames = list(stack.samples(samples * side))
    else:
        previews = parallel_map(Cached.preview, stack.sources)
        rasters = (sampling.subsample(preview, samples * side, 1) for preview in previews)
        frames = [stack.frame_of(index, raster) for index, raster in enumerate(rasters)]
    # Only what every frame shows can be compared.
    hidden = np.zeros(frames[0].shape, bool)
    for frame in frames:
        if frame.coverage is not None:
            hidden |= frame.coverage == 0
    thumbnails = []
    for frame in () if hidden.all() else frames:
        luma = frame.luma()
        if hidden.any():
            luma = np.where(hidden, luma[~hidden].mean(), luma)
        small = np.asarray(cv2.resize(luma, (side, side), interpolation=cv2.INTER_AREA), np.float32)
        if np.ptp(small) > 1e-5:
            thumbnails.append(_Thumbnail(np.maximum(small, 0), frame.channels > 1))
    return sorted(thumbnails, key=lambda thumbnail: thumbnail.level)


def _close_ups(stack: Stack) -> list[_Thumbnail]:
    side = min(_CLOSE_SIDE, *stack.shape)
    return _thumbnails(stack, side, 2) if side >= 2 * _SIDE else []


def _stops(thumbnails: Sequence[_Thumbnail]) -> Array:
    """How much brighter than the median each is."""
    levels = np.log([thumbnail.level + 1e-6 for thumbnail in thumbnails]) / np.log(_STOP)
    return np.asarray(levels - quantile(levels))


def _shade_alike(thumbnails: Sequence[_Thumbnail]) -> bool:
    """By a majority, so that one stray frame does not decide."""
    agree = [
        _shading_difference(a, b) < _SAME_SHADING or (a.colored and _likeness(a, b) > _ALIKE)
        for a, b in pairwise(thumbnails)
    ]
    return sum(agree) > len(agree) / 2 or sum(agree) > 1


def _likeness(a: _Thumbnail, b: _Thumbnail) -> float:
    """The rank correlation at the best shift, which no tone curve changes."""
    first, second = (
        np.searchsorted(np.sort(t.luma, axis=None), t.luma).astype(np.float32) for t in (a, b)
    )
    return max(
        float(cv2.matchTemplate(x, y[_SHIFT:-_SHIFT, _SHIFT:-_SHIFT], cv2.TM_CCOEFF_NORMED).max())
        for x, y in ((first, second), (second, first))
    )


def _shading_difference(a: _Thumbnail, b: _Thumbnail) -> float:
    """At the best shift, and with the exposures matched."""
    first, second = (cv2.GaussianBlur(t.luma / (t.level + 1e-6), (0, 0), 1.5) for t in (a, b))
    inner = slice(_SHIFT, -_SHIFT)
    squares = min(
        float(cv2.matchTemplate(x, y[inner, inner], cv2.TM_SQDIFF).min())
        for x, y in ((first, second), (second, first))
    )
    # The added spread keeps noise on an even field, as under a microscope, from deciding.
    spread = (float(first.std()) + float(second.std())) / 2 + 0.05
    return float(np.sqrt(max(squares, 0))) / (_SIDE - 2 * _SHIFT) / spread


def _refocused(close: Sequence[_Thumbnail], *, one_camera: bool) -> bool:
    """Whether most frames have about one exposure, and two of those differ in focus."""
    usual = [t for t, at in zip(close, _stops(close), strict=True) if abs(at) < _WIDEST_FLICKER / 2]
    matches = (_match(a, b) for a, b in combinations(usual, 2))
    return len(usual) > len(close) / 2 and any(
        m.refocused and (m.same_view if one_camera else m.same_tones) for m in matches
    )


def _match(a: _Thumbnail, b: _Thumbnail) -> _Match:
    """Finds the clearer half of the patches of `a` in `b`, each at its own shift."""
    first, second = _bands(a.luma), _bands(b.luma)
    side = len(a.luma) // _PATCHES
    corners = product(range(side, (_PATCHES - 1) * side, side), repeat=2)
    patches = [(y, x, first[:, y : y + side, x : x + side]) for y, x in corners]
    patches.sort(key=lambda patch: -patch[2][1].std())
    found = []
    for y, x, own in patches[: len(patches) // 2]:
        around = second[:, y - side : y + 2 * side, x - side : x + 2 * side]
        scores = cv2.matchTemplate(around[1], own[1], cv2.TM_CCOEFF_NORMED)
        _, score, _, (x, y) = cv2.minMaxLoc(scores)
        both = np.array([own, around[:, y : y + side, x : x + side]])
        fine, coarse = np.log(both[:, :2].std(axis=(2, 3)).T + 1e-9)
        # Clipping sharpens edges too.
        clipped = (both[:, 2] > 0.97).mean(axis=(1, 2)).max() > 0.1
        sharper = 0 if clipped else np.ptp(fine - coarse)
        found.append((score, sharper, *np.log(both[:, 2].mean(axis=(1, 2)) + 1e-6)))
    scores, sharper, *levels = np.transpose(found)
    score, shading = float(np.median(scores)), float(np.std(levels[0] - levels[1]))
    return _Match(
        same_view=score > _ALIKE,
        same_tones=score > _SAME_DETAIL and shading < _SAME_GAIN,
        refocused=bool(np.quantile(sharper, 0.75) > _REFOCUSED),
    )


def _bands(luma: Floats) -> Array:
    """Fine detail, coarser detail that outlasts some defocus, and the picture itself."""
    fine, middle, broad = (cv2.GaussianBlur(luma, (0, 0), sigma) for sigma in (0.8, 2, 6))
    return np.array([fine - middle, middle - broad, luma])
