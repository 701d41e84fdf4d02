"""Replaces what moved in one frame by the same place in another, at the first one's exposure."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape, Window, window_shape, window_within
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.tasks.exposure.blending import Shot

_BLOCK = (128, 512)
"""Rows and columns that are repainted at a time, so that the work stays in the cache."""
_GRAIN = 2
"""In grey levels: about the noise of a camera's picture. Brightening a donor must not add to it."""
_GRAIN_KEPT = 0.5
"""The share of it that a patch may keep: several frames average their noise, but copies do not."""
_RADIUS = 2
"""In pixels, of the blur that tells grain from shading."""
_MARGIN = 2 * _RADIUS
"""How many pixels around a block the grain's filter reads: it blurs twice."""
_MURKY = 16
"""Below this grey level, a JPEG's colour is more and more an error, which must not be raised."""
_COLOR_FADING = np.clip(1 - np.arange(256)[None] / _MURKY, 0, 1)
_LEVELS = np.linspace(0, 1, 256)


class Patch(NamedTuple):
    """The part of one frame that another stands in for. Frames are indices into the stack."""

    frame: int
    donor: int
    opacity: Array
    """From 0 to 255, over the whole picture, reduced by `factor`."""
    factor: int
    curves: Floats
    """Channels × 256: the frame's grey level for each of the donor's."""
    shoulder: Floats
    """1 × 256: the grey levels to add to all channels, for each level of the donor's least one."""

    def painted(self, donor: Frame, like: Frame) -> Floats:
        """A block of the donor at the frame's exposure, in the stored values of `like`."""
        per_level = 1 / 255 / like.gain
        toned = _toned(donor, self.curves * per_level - like.offset / like.gain)
        _remove_grain(toned, _toned(donor, self._excess_grain() * per_level))
        channels = np.moveaxis(donor.pixels, 2, 0)
        if self.shoulder.max() > 1:
            # Smoothed, since so steep a curve would turn noise into speckle.
            least = replace(donor, pixels=_smoothed(reduce(np.minimum, channels)[..., None]))
            toned += _for_each_channel(_toned(least, self.shoulder * per_level), toned.shape[2])
        if len(channels) == 3 and self.curves[:, _MURKY].mean() > _MURKY:
            greatest = replace(donor, pixels=reduce(np.maximum, channels)[..., None])
            if (fading := _toned(greatest, _COLOR_FADING)).any():
                grey = _for_each_channel(cv2.cvtColor(toned, cv2.COLOR_RGB2GRAY), 3)
                toned += (grey - toned) * _for_each_channel(fading, 3)
        return toned

    def _excess_grain(self) -> Array:
        """As `curves`: the noise to remove after them, which follows their slope."""
        slopes = cv2.dilate(
            np.gradient(self.curves, axis=1), np.ones((1, 4 * _GRAIN + 1), np.uint8)
        )
        return np.asarray(_GRAIN * np.maximum(slopes - _GRAIN_KEPT, 0))

    def cells_under(self, window: Window) -> Array:
        """The opacities that a window of the whole picture is interpolated from."""
        rows, columns = (
            np.clip(np.arange(s.start // self.factor - 1, s.stop // self.factor + 2), 0, size - 1)
            for s, size in zip(window, self.opacity.shape, strict=True)
        )
        band: Array = self.opacity[rows[0] : rows[-1] + 1].take(columns, 1)
        return np.asarray(band.take(rows - rows[0], 0))

    def opacity_in(self, window: Window) -> Floats:
        """On 0..1 and at full size, in a window of the whole picture."""
        cells = self.cells_under(window) * np.float32(1 / 255)
        enlarged = np.asarray(cv2.resize(cells, None, fx=self.factor, fy=self.factor), np.float32)
        top, left = (side.start % self.factor + self.factor for side in window)
        height, width = window_shape(window)
        return enlarged[top : top + height, left : left + width]


class Repainter:
    """Gives the frames of a stack, or of a tile of it, with their patches painted in."""

    def __init__(self, stack: Stack, patches: Sequence[Patch], *, want_map: bool) -> None:
        self._stack, self._patches, self._want_map = stack, patches, want_map
        self._blocks = list(_blocks(stack.shape))
        self._donated: dict[int, dict[int, Frame]] = {}

    def __iter__(self) -> Iterator[Shot]:
        return (self._repainted(index, frame) for index, frame in enumerate(self._stack))

    def _repainted(self, index: int, frame: Frame) -> Shot:
        patches = [(p, self._blocks_of(p.donor)) for p in self._patches if p.frame == index]
        if not any(blocks for _, blocks in patches):
            return Shot(frame, index)
        pixels = np.broadcast_to(frame.pixels, (*frame.shape, self._stack.channels)).copy()
        source_map = np.full(frame.shape, index, np.float32) if self._want_map else None

        def paint(number: int) -> None:
            block, own, painted = self._blocks[number], None, None
            for patch, donated in patches:
                if number not in donated or not self._touches(patch, block):
                    continue
                if own is None or painted is None:
                    own = pixels[block].astype(np.float32)
                    painted = own.copy()
                donor = donated[number]
                inner = window_within(block, _with_margin(block))
                opacity = patch.opacity_in(self._in_whole(block))
                if donor.coverage is not None:
                    opacity *= donor.opacity()[inner]
                change = patch.painted(donor, frame)[inner] - own
                change *= _for_each_channel(opacity, own.shape[2])
                painted += change
                if source_map is not None:
                    source_map[block] += opacity * (patch.donor - index)
            if painted is not None:
                pixels[block] = _stored(painted, pixels.dtype)

        parallel_map(paint, range(len(self._blocks)))
        repainted = Frame(pixels, frame.gain, frame.offset, frame.coverage)
        return Shot(repainted, index if source_map is None else source_map)

    def _blocks_of(self, donor: int) -> dict[int, Frame]:
        """By their numbers, the blocks that a frame lends to any other. The rest is not kept."""
        if donor not in self._donated:
            patches = [patch for patch in self._patches if patch.donor == donor]
            blocks = enumerate(self._blocks)
            lent = [(n, b) for n, b in blocks if any(self._touches(p, b) for p in patches)]
            frame = self._stack[donor] if lent else None
            copy = not self._stack.sources[donor].in_memory
            self._donated[donor] = {n: _cut(frame, b, copy=copy) for n, b in lent if frame}
        return self._donated[donor]

    def _touches(self, patch: Patch, block: Window) -> bool:
        return bool(patch.cells_under(self._in_whole(block)).any())

    def _in_whole(self, block: Window) -> Window:
        top, left = self._stack.corner
        return window_within(block, (slice(-top, 0), slice(-left, 0)))


def _blocks(shape: Shape) -> Iterator[Window]:
    rows, columns = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, _BLOCK, strict=True)
    )
    return ((row, column) for row in rows for column in columns)


def _for_each_channel(plane: Array, channels: int) -> Array:
    """NumPy broadcasts slowly along so short an axis."""
    return np.atleast_3d(cv2.merge([plane] * 3) if channels == 3 else plane)


def _with_margin(block: Window) -> Window:
    rows, columns = (slice(max(side.start - _MARGIN, 0), side.stop + _MARGIN) for side in block)
    return rows, columns


def _smoothed(image: Array) -> Array:
    return cv2.GaussianBlur(image, (2 * _RADIUS + 1,) * 2, 0).reshape(image.shape)


def _remove_grain(image: Floats, grain: Floats) -> None:
    """Take noise of deviation `grain` out of the finest detail of `image`, and keep its edges.

    This is the filter of Lee, "Digital image enhancement and noise filtering by use of local
    statistics", 1980: the share of the detail's local variance that noise explains is removed.
    """
    detail = image - _smoothed(image)
    channels = image.shape[2]
    variance = _smoothed(reduce(np.add, np.moveaxis(detail * detail, 2, 0)) / np.float32(channels))
    noise = np.square(grain, out=grain)
    whole = np.maximum(_for_each_channel(variance + np.float32(1e-20), channels), noise)
    image -= detail * noise / whole


def _cut(frame: Frame, block: Window, *, copy: bool) -> Frame:
    """A block with its margin. A copy does not keep the whole frame alive."""
    window, take = _with_margin(block), np.array if copy else np.asarray
    coverage = None if frame.coverage is None else take(frame.coverage[window])
    return Frame(take(frame.pixels[window]), frame.gain, frame.offset, coverage)


def _toned(donor: Frame, curves: Array) -> Floats:
    """Height × width × channels: `donor` through a curve of 256 points for each channel."""
    shape = (*donor.shape, len(curves))
    if donor.pixels.shape == shape and donor.pixels.dtype == np.uint8 and len(curves) <= 4:
        levels = np.arange(256) * donor.gain + donor.offset
        table = np.dstack([np.interp(levels, _LEVELS, curve) for curve in curves])
        return np.asarray(cv2.LUT(donor.pixels, table.astype(np.float32)), np.float32).reshape(
            shape
        )
    places = np.clip(np.broadcast_to(donor.values(), shape), 0, 1) * np.float32(255)
    below = places.astype(np.int32)
    places -= below
    below += 256 * np.arange(len(curves), dtype=np.int32)
    slopes = np.diff(curves, append=curves[:, -1:])
    return np.asarray(curves.take(below) + slopes.take(below) * places, np.float32)


def _stored(values: Floats, dtype: np.dtype[np.generic]) -> Floats:
    """`values` ready to be cast to `dtype`, in place."""
    if dtype.kind == "u":
        values += np.float32(0.5)
        np.clip(values, 0, np.iinfo(dtype.name).max, out=values)
    return values
