"""Finds what moved between a bracket's frames, and decides which frame each such region shows."""

import math
import zlib
from functools import cache, reduce
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import Array
from pixmeld.core.source import FEW_SOURCES
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.tasks.exposure.repainting import Patch
from pixmeld.methods.tasks.exposure.tones import Thumbnail, disagreement, painting_curves

_CERTAIN, _POSSIBLE = 18, 5
"""Disagreements in grey levels. A region needs some of the first, and spreads over the second."""
_FEWEST_CERTAIN = 20
"""In pixels of a preview. Fewer are a glint or a hot pixel."""
_CERTAIN_AGAIN = 10
"""Takes the place of `_CERTAIN` where the video frame before had movement."""
_REACH = 1 / 100
"""As a share of the picture's mean side: how far a region is grown, for the faint rim of a thing
that moved. Gaps of a few times this are closed, for the parts that match their background."""
_BLOWN = 240
"""Above this grey level a frame cannot stand in for a darker one."""
_EXPOSURE_COST = np.interp(range(256), (0, 16, 64, 128, 215, 250), (2, 0.8, 0.25, 0, 0, 1.5))
"""For each grey level: noise rises towards black, and detail ends near white."""
_SWITCHING_COST = 0.25
"""How much better exposed another frame must be before a video's region changes over to it."""
_OTHER_MOMENT_COST = 0.4
"""And before a region shows another frame than most do: its own must be largely black or white."""
_SHORTEST_SIDE = 128
"""In pixels: no thumbnail is reduced below this."""
STILL = -1
"""In place of a reference frame, where nothing moved."""


class Movement(NamedTuple):
    """What was found on the previews. Frames are counted from dark to bright."""

    order: tuple[int, ...]
    """The index in the stack of each frame."""
    thumbnails: tuple[Thumbnail, ...]
    factor: int
    """How many pixels of a frame one of a thumbnail spans."""
    disagreements: tuple[Array, ...]
    """Of each frame with the next, in grey levels."""
    wraps: bool
    """Whether the left and right edges meet."""

    def references(self, previous: Array | None = None) -> Array:
        """For each pixel, the frame whose moment it shows, or `STILL`.

        `previous` is the same of the video frame before, to which this keeps if it can.
        """
        worst = reduce(np.maximum, self.disagreements)
        certain = worst > _CERTAIN
        if previous is not None:
            certain |= (previous != STILL) & (worst > _CERTAIN_AGAIN)
        references = np.full(certain.shape, STILL, np.int16)
        if np.count_nonzero(certain) < _FEWEST_CERTAIN:
            return references
        possible = worst > _POSSIBLE
        # Turned until the edges meet in the quietest column, so that no region is cut in two.
        turn = self._quietest_column(possible) if self.wraps else 0
        certain, possible = (np.roll(mask, -turn, 1) for mask in (certain, possible))
        count, regions = _regions(certain, possible, self._reach)
        if count == 1:
            return references
        regions = np.roll(regions, turn, 1)
        moved = regions > 0
        labels = regions[moved]
        costs = np.array([np.bincount(labels, _cost(t, moved), count) for t in self.thumbnails])
        if previous is not None and (previous != STILL).any():
            usual = np.bincount(previous[previous != STILL]).argmax()
            before = np.where(previous == STILL, usual, previous)[moved]
            for frame, cost in enumerate(costs):
                cost += _SWITCHING_COST * np.bincount(labels, before != frame, count)
        # What left one region may have entered another, so all show one moment if they can.
        others = np.arange(len(costs)) != costs.sum(axis=1).argmin()
        costs[others] += _OTHER_MOMENT_COST * np.bincount(labels, minlength=count)
        costs[others[:, None] & self._lone_dissent(moved, labels, count)] = np.inf
        references[moved] = costs.argmin(axis=0)[labels]
        return references

    def _lone_dissent(self, moved: Array, labels: Array, count: int) -> Array:
        """Frames × regions: whether all other frames agree, so that this one shows a passer-by."""
        pairs = np.array(
            [np.bincount(labels, d[moved] > _CERTAIN, count) for d in self.disagreements]
        )
        padded = np.pad(pairs, [(1, 1), (0, 0)])
        return np.asarray(pairs.sum(axis=0) - padded[:-1] - padded[1:] < _FEWEST_CERTAIN)

    def patches(self, references: Array) -> tuple[Patch, ...]:
        """What to repaint, so that every frame shows the moment of `references`.

        Working outwards from the reference, a frame keeps what agrees with its donor, and there
        becomes the donor of the frames beyond it. So each pixel comes from the nearest exposure
        that shows the right thing.
        """
        still = references == STILL
        if still.all():
            return ()
        frames = range(len(self.thumbnails))
        donors = [references.copy() for _ in frames]
        for step in (-1, 1):
            donor = references.copy()
            for frame in frames[::step]:
                beyond = ~still & (references * step < frame * step)
                if beyond.any():
                    donor[beyond & ~self._differs(frame, donor, beyond, still)] = frame
                donors[frame][beyond] = donor[beyond]
        return tuple(
            self._patch(frame, other, donor == other, still)
            for frame, donor in enumerate(donors)
            for other in _frames_in(donor[~still])
            if other != frame
        )

    def _differs(self, frame: int, donors: Array, where: Array, still: Array) -> Array:
        """Where `frame` may show something else than its donors, which are all to one side."""
        own = self.thumbnails[frame]
        differs, clipped = np.zeros((2, *still.shape), bool)
        for donor in _frames_in(donors[where]):
            other, part = self.thumbnails[donor], where & (donors == donor)
            differs |= part & (disagreement(other, own, still) > _POSSIBLE)
            clipped |= part & (~other.shown | (donor > frame) & (other.brightest > _BLOWN))
        # A faint ghost may hide in the gaps, but a blown-out donor is worse than that risk.
        near = cv2.dilate(differs.view(np.uint8), _square(self._feather + 2)) > 0
        return np.asarray(np.where(clipped, near, near | (_closed(differs, self._reach) > 0)))

    def _patch(self, frame: int, donor: int, mask: Array, still: Array) -> Patch:
        radius = self._feather
        opacity = np.pad(mask, [(0, 0), (radius, radius)], "wrap" if self.wraps else "edge")
        opacity = cv2.GaussianBlur(opacity * np.uint8(255), (2 * radius + 1,) * 2, 0)
        curves = painting_curves(self.thumbnails[donor], self.thumbnails[frame], still)
        indices = self.order[frame], self.order[donor]
        return Patch(*indices, opacity[:, radius:-radius], self.factor, *curves)

    @property
    def _reach(self) -> int:
        return max(2, round(_REACH * math.sqrt(self.disagreements[0].size)))

    @property
    def _feather(self) -> int:
        return self._reach // 2

    def _quietest_column(self, possible: Array) -> int:
        side = 8 * self._reach
        counts = np.pad(possible.sum(axis=0), side, "wrap")
        return int(np.convolve(counts, np.bartlett(2 * side + 1), "valid").argmin())


def find_movement(stack: Stack, *, wraps: bool) -> Movement:
    """Compare each frame's preview with that of the next brighter one."""
    factor = sampling.preview_factor(stack.shape)
    # All thumbnails are held at once, so those of a long bracket are smaller.
    step = math.ceil(math.sqrt(len(stack) / FEW_SOURCES))
    step = max(1, min(step, min(stack.shape) // (factor * _SHORTEST_SIDE)))
    thumbnails = parallel_map(
        lambda i: Thumbnail(stack.preview(i), stack.channels, step), range(len(stack)), at_once=4
    )
    # The checksum breaks ties, so that the order of the sources does not.
    keys = [(t.level, [zlib.crc32(plane.data) for plane in t.planes]) for t in thumbnails]
    order = sorted(range(len(stack)), key=keys.__getitem__)
    thumbnails = [thumbnails[index] for index in order]
    found = parallel_map(lambda pair: _compared(*pair), pairwise(thumbnails), at_once=4)
    return Movement(tuple(order), tuple(thumbnails), factor * step, tuple(found), wraps)


def _compared(darker: Thumbnail, brighter: Thumbnail) -> Array:
    """Their disagreement. What moved bends the tone curves, so they are fitted again without it."""
    found = disagreement(darker, brighter, np.ones_like(darker.shown))
    if found.max() <= _CERTAIN_AGAIN:
        return found
    return disagreement(darker, brighter, cv2.dilate(found, _square(3)) <= 2 * _POSSIBLE)


def _regions(certain: Array, possible: Array, reach: int) -> tuple[int, Array]:
    """How many labels there are, and each pixel's: 0 if it is still, else that of its region."""
    joined = cv2.dilate((possible | certain).view(np.uint8), _square(reach // 2))
    count, labels = cv2.connectedComponents(joined)
    is_moving = np.bincount(labels[certain], minlength=count) >= _FEWEST_CERTAIN
    count, labels = cv2.connectedComponents(
        _closed(is_moving.take(np.asarray(labels, np.int32)), reach)
    )
    return count, labels


def _closed(mask: Array, reach: int) -> Array:
    """`mask` as 0 and 1, grown by `reach`, and without gaps of up to six times that."""
    return cv2.erode(cv2.dilate(mask.view(np.uint8), _square(3 * reach)), _square(2 * reach))


def _cost(thumbnail: Thumbnail, where: Array) -> Array:
    """How badly these pixels are exposed. One that the frame does not show is worse than any."""
    return np.where(thumbnail.shown[where], _EXPOSURE_COST.take(thumbnail.brightest[where]), 3)


def _frames_in(frames: Array) -> list[int]:
    return list(np.flatnonzero(np.bincount(frames)).tolist())


@cache
def _square(radius: int) -> Array:
    return np.ones((2 * radius + 1,) * 2, np.uint8)
