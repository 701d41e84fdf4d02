"""Tells a focus stack, an exposure bracket and different sensors apart, from thumbnails."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import cv2
import numpy as np

from pixmeld.core import inspection
from pixmeld.core.arrays import Floats
from pixmeld.core.frame import Frame
from pixmeld.core.source import FEW_SOURCES, Kept, Source
from pixmeld.core.threads import parallel_map
from pixmeld.core.values import Range, common_range, extremes, type_range

Kind = Literal["focus", "exposure", "multimodal"]
KINDS = ("focus", "exposure", "multimodal")

# So small that defocus hardly shows, and a hand-held shift is a few pixels.
_SIDE, _SHIFT = 48, 4
# One stop, after a camera's tone curve.
_STOP = 1.35
# Rank correlations. Defocus and a shaky hand leave the first; bands of one intensifier come close
# to the second, so grey frames need that much to count as one sensor's.
_ALIKE, _MONOTONE = 0.6, 0.9
# Defocus moves light only locally: the broad shading differs by less than this part of its spread.
_SAME_SHADING = 0.27


@dataclass(frozen=True)
class _Thumbnail:
    luma: Floats
    colored: bool

    @property
    def level(self) -> float:
        return float(self.luma.mean())


def classify(items: Sequence[Source]) -> Kind:
    """What kind of scene `items` are. They need not be aligned, nor in any order."""
    if len({item.header.shape for item in items}) > 1:
        return "multimodal"
    thumbnails = _thumbnails(items)
    if len(thumbnails) < 2:
        return "focus"
    colored = [t.colored for t in thumbnails]
    if any(colored) != all(colored):
        return "multimodal"
    if _is_bracket(thumbnails):
        likeness = np.median([_likeness(a, b) for a, b in pairwise(thumbnails)])
        return "exposure" if likeness > (_ALIKE if colored[0] else _MONOTONE) else "multimodal"
    if len(items) > FEW_SOURCES:
        return "focus"
    # A majority, so that one stray frame does not decide.
    agree = [
        _shading_difference(a, b) < _SAME_SHADING or (colored[0] and _likeness(a, b) > _ALIKE)
        for a, b in pairwise(thumbnails)
    ]
    return "focus" if sum(agree) > len(agree) / 2 or sum(agree) > 1 else "multimodal"


def are_unrelated(items: Sequence[Source]) -> bool:
    """Whether `items` are clearly not frames of one view from one camera."""
    if len({item.header.shape for item in items}) > 1:
        return True
    likenesses = [_likeness(a, b) for a, b in pairwise(_thumbnails(items))]
    return bool(likenesses) and max(likenesses) < _ALIKE


def _thumbnails(items: Sequence[Source]) -> list[_Thumbnail]:
    """From dark to bright, without the frames that show nothing."""
    if len(items) > FEW_SOURCES:
        items = [items[round(at)] for at in np.linspace(0, len(items) - 1, 5)]
    parallel_map(Kept.load, [s for s in items if isinstance(s, Kept) and not s.in_memory])
    rasters = [inspection.sample(item, 4 * _SIDE, 1) for item in items]
    shared: Range = (0, 1)
    if free := [r.pixels for r in rasters if type_range(r.pixels.dtype) is None]:
        shared = common_range(extremes(pixels)[0] for pixels in free)
    frames = [Frame.of_raster(r, type_range(r.pixels.dtype) or shared) for r in rasters]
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
        small = np.asarray(
            cv2.resize(luma, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA), np.float32
        )
        if np.ptp(small) > 1e-5:
            colored = frame.channels > 1 and bool(
                (frame.pixels[..., 1:] != frame.pixels[..., :1]).any()
            )
            thumbnails.append(_Thumbnail(np.maximum(small, 0), colored))
    return sorted(thumbnails, key=lambda thumbnail: thumbnail.level)


def _is_bracket(thumbnails: Sequence[_Thumbnail]) -> bool:
    """Whether the exposures are spread out, unlike flicker or a flash that once failed."""
    levels = np.log([thumbnail.level + 1e-6 for thumbnail in thumbnails]) / np.log(_STOP)
    # They are sorted already, and `np.median` takes longer to import its helpers than this to run.
    middle = (levels[(len(levels) - 1) // 2] + levels[len(levels) // 2]) / 2
    usual = np.abs(levels - middle) < 0.5
    return bool(np.ptp(levels) > 1 and (len(levels) < 3 or usual.mean() <= 0.6))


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
