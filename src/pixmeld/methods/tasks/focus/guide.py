"""What the scene looks like with the whole stack in view.

At a pixel, the rim of a blurred highlight, or a texture that shows through a blurred outline, is
detail like any other. A region is harder to fool: the frame with its crispest edges shows its true
tones. The guide holds those tones, and marks the places that need special care.

Levels count as in `regions`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_fold
from pixmeld.methods.tasks.focus.constants import Constants
from pixmeld.methods.tasks.focus.detail import TOE, MeasurePool, Tone, reduced
from pixmeld.methods.tasks.focus.regions import Regions, disc, peaks, ramp, regions_of, source_level
from pixmeld.methods.tasks.focus.running_mean import RunningMean
from pixmeld.transforms.pyramid import expanded, halved

# A pair of numbers is the ends of a ramp, over which a condition comes to hold.
_CLIPPED = (0.92, 0.98)
"""As shares of the clipping level."""
_LEAST_PEAK = 1 / 3
"""A frame is preferred for its darkness only with this share of the crispest bright edge nearby."""
_TEXTURE_RADIUS, _VEIL_REACH = 3, 4
"""In pixels of level 2. Detail that holds a disc of this radius is a texture, not an edge."""
_FAINTEST_TEXTURE = 30
"""In units of the noise, like the next three."""
_DETAILED = (3, 12)
_BLANK = 0.05
_KNOWN_DEPTH = (10, 20)
_SHADED = (0, 0.03)
"""The share by which a place is darker than its surround."""
_MOVED = (0.04, 0.07)
"""The difference in grey between the two sharpest frames. A step of focus makes less."""
_MOST_DRIFT = 0.04
"""In grey. Frames that differ by more show different things, and a mean of them is no use."""


class Guide(NamedTuple):
    """Planes for rating the frames. Grey values are shares of the stack's white."""

    level: int
    """How many times the first three planes are halved from the frames."""
    tone: Floats
    """The grey value in the frames that are sharpest in the region."""
    highlight: Floats
    """From 0 to 1: whether a clipped highlight may have spilled here in other frames."""
    veil: Floats
    """From 0 to 1: whether a brighter texture may show through here, when the outline blurs."""
    depth: Floats
    """The index of the sharpest frame in the region, or in the nearest with detail. This plane and
    those after it are halved twice more."""
    blank: Floats
    """From 0 to 1: whether a frame that gave the tone lacks even noise: padded, or damaged."""
    drift: Floats
    """The variance among the frames of the grey value in a wide window, which defocus keeps. Only
    a tenth of it where there is detail, which hides a blotch."""
    movement: Floats
    """From 0 to 1: whether the two sharpest frames show different things."""

    def window(self, corner: tuple[int, int], shape: Shape) -> "Guide":
        """The part for a tile, whose corner lies on a pixel of every plane."""

        def part(plane: Floats, level: int) -> Floats:
            rows, columns = halved(shape, level)
            onwards = plane[corner[0] >> level :, corner[1] >> level :]
            return np.ascontiguousarray(onwards[:rows, :columns])

        finer = (part(plane, self.level) for plane in self[1:4])
        return Guide(self.level, *finer, *(part(plane, self.level + 2) for plane in self[4:]))


def make_guide(
    stack: Stack, halvings: int, tones: Sequence[Tone], noise: float, constants: Constants
) -> Guide:
    """One pass over the pictures of `regions.source_level`, whose noise has the detail `noise`."""
    base = max(halvings, source_level(stack))
    measures, totals = MeasurePool(base - source_level(stack)), _Totals(stack.shape, base, noise)

    def measured(index: int) -> Regions:
        measure = measures.take()
        found = regions_of(stack, index, measure, tones[index], noise, constants)
        measures.idle.append(measure)
        return found

    parallel_fold(measured, totals.add, range(len(stack)), stage="Comparing", at_once=4)
    return totals.guide(tones[0].clip / tones[0].white, constants)


class _Totals:
    """All that is kept of the frames' regions, whose level 0 is halved `base` times."""

    def __init__(self, shape: Shape, base: int, noise: float) -> None:
        self._base, self._noise = base, noise
        fine, middle, coarse = (halved(shape, base + level) for level in (1, 2, 3))
        # Means over the frames, weighted by their ratings or their dark ratings.
        self._sharp_grey, self._dark_grey = RunningMean(1, fine), RunningMean(1, fine)
        self._depth, self._dark_peak = RunningMean(1, coarse), RunningMean(1, coarse)
        self._blank = RunningMean(1, middle)
        self._surround = RunningMean(2, coarse)
        self._brightest = np.zeros(fine, np.float32)
        self._best_detail = np.zeros(middle, np.float32)
        self._best_peak = np.full(coarse, np.log(noise), np.float32)
        # Of the best rated frame and the second best.
        self._top_ratings = np.full((2, *coarse), -np.inf, np.float32)
        self._top_greys = np.zeros((2, *coarse), np.float32)

    def add(self, found: Regions) -> None:
        rating = found.rating
        self._sharp_grey.add(found.grey, rating)
        self._dark_grey.add(found.grey, found.dark_rating)
        self._depth.add(Frame.of_plane(np.full_like(rating, found.index_in_stack)), rating)
        self._dark_peak.add(Frame.of_plane(found.peak), found.dark_rating)
        is_blank = cv2.erode(found.detail, disc(2)) < _BLANK * self._noise
        self._blank.add(Frame.of_plane(is_blank.astype(np.float32)), rating)
        powers = np.dstack([found.surround, np.square(found.surround)])
        self._surround.add(Frame(powers), np.zeros_like(rating))
        np.maximum(self._brightest, found.grey.pixels[..., 0], out=self._brightest)
        np.maximum(self._best_detail, found.detail, out=self._best_detail)
        np.maximum(self._best_peak, found.peak, out=self._best_peak)
        is_first, is_placed = rating > self._top_ratings
        for kept, new in ((self._top_ratings, rating), (self._top_greys, found.near)):
            kept[1] = np.where(is_first, kept[0], np.where(is_placed, new, kept[1]))
            kept[0] = np.where(is_first, new, kept[0])

    def guide(self, clip: float, constants: Constants) -> Guide:
        """The guide, if the sensor clips at the grey value `clip`."""
        sharp, dark = self._sharp_grey.planes[0], self._dark_grey.planes[0]
        highlight, movement = self._highlight(clip), self._movement()
        tone = sharp + expanded(highlight, sharp.shape) * (dark - sharp)
        detail = reduced(self._best_detail) / self._noise
        mean, mean_square = self._surround.planes
        drift = np.maximum(mean_square - np.square(mean), 0)
        # A tenth of a blank frame already spoils the tone. A black ground is blank too, but there
        # all frames have about the same light.
        blank = ramp(reduced(self._blank.planes[0]), (0, 0.1)) * (1 - highlight)
        blank *= ramp(np.sqrt(drift), (_MOST_DRIFT, 2 * _MOST_DRIFT))
        return Guide(
            self._base + 1,
            tone,
            expanded(highlight, tone.shape),
            self._veil(tone, constants) * (1 - expanded(movement, tone.shape)),
            _filled(self._depth.planes[0], ramp(detail, _KNOWN_DEPTH)),
            blank,
            np.minimum(drift, _MOST_DRIFT**2) * (1 - 0.9 * ramp(detail, _DETAILED)),
            movement,
        )

    def _highlight(self, clip: float) -> Floats:
        # A highlight is as crisp in its own frame as any disc that it makes in others. A frame that
        # is darker for another reason, by blur or because something moved, has no such edge.
        lacking = np.exp(np.minimum(self._best_peak - self._dark_peak.planes[0], 10)) * _LEAST_PEAK
        is_clipped = ramp(cv2.blur(peaks(self._brightest), (3, 3)) / clip, _CLIPPED)
        return np.asarray(is_clipped / (1 + lacking**4), np.float32)

    def _movement(self) -> Floats:
        apart = (self._top_greys[0] - self._top_greys[1]) * np.isfinite(self._top_ratings[1])
        return ramp(np.sqrt(cv2.GaussianBlur(np.square(apart), (13, 13), 2)), _MOVED)

    def _veil(self, tone: Floats, constants: Constants) -> Floats:
        """Where a place is darker than its surround, and far smoother than a texture beside it."""
        texture = cv2.erode(self._best_detail, disc(_TEXTURE_RADIUS))
        texture = cv2.dilate(texture, disc(_TEXTURE_RADIUS + _VEIL_REACH))
        own = constants.veil_fade * self._best_detail + _FAINTEST_TEXTURE * self._noise
        is_smoother = 1 - 1 / (1 + np.square(cv2.GaussianBlur(texture, (7, 7), 1) / own))
        wide = np.asarray(cv2.GaussianBlur(reduced(reduced(tone)), (13, 13), 1.9), np.float32)
        surround, near = expanded(wide, tone.shape), cv2.GaussianBlur(tone, (9, 9), 1.2)
        is_shaded = ramp(np.log((surround + TOE) / (near + TOE)), _SHADED)
        return is_shaded * expanded(np.asarray(is_smoother, np.float32), tone.shape)


def _filled(values: Floats, known: Floats) -> Floats:
    """`values` as far as they are `known`, from 0 to 1; elsewhere those of ever wider windows."""
    if values.size == 1:
        return values
    # The small share makes the plain mean stand in where nothing at all is known.
    weights = known + np.float32(1e-6)
    wider = _filled(reduced(values * weights) / reduced(weights), np.minimum(2 * reduced(known), 1))
    around = expanded(wider, values.shape)
    return around + known * (values - around)
