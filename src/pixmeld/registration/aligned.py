"""The outcome of aligning."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from pixmeld.core.arrays import Array, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import ArraySource, Source
from pixmeld.registration.layout import FEATHERS, Layout
from pixmeld.registration.warping import Warp, Warped


class Aligned(Sequence[Array]):
    """Aligned images, as `pixmeld.align` returns them. It keeps warps, not pixels.

    Indexing reads a source and resamples it. Where a source does not reach, its array repeats
    the edge; pass the whole object to `pixmeld.fuse`, and those parts stay out of the result.
    """

    warnings: list[str]
    """What was skipped, and what could not be aligned."""
    skipped: list[int]
    """The places, among the sources given, of those that this sequence leaves out."""

    def __init__(
        self, items: Sequence[Source], layout: Layout, warps: Sequence[Warp] | None = None
    ) -> None:
        self._items, self._layout = list(items), layout
        self.warnings = list(layout.warnings)
        self.skipped = [i for i, matrix in enumerate(layout.matrices) if matrix is None]
        kept = [pair for pair in zip(items, layout.matrices, strict=True) if pair[1] is not None]
        self._warps = warps or [
            Warp(np.array(matrix), item.header.shape, layout.shape, FEATHERS[layout.kind])
            for item, matrix in kept
        ]
        self._sources = [
            Warped(item, warp) if warp.moves else item
            for (item, _), warp in zip(kept, self._warps, strict=True)
        ]

    @property
    def matrices(self) -> list[Array]:
        """For each image, the 3×3 matrix that takes its source's (x, y, 1) to the output's."""
        return [warp.matrix.copy() for warp in self._warps]

    def apply(self, frames: Iterable[ArrayLike | Source]) -> "Aligned":
        """The same warps on other arrays, of the same sizes and in the same order.

        Nothing is estimated, so a live loop can call it on every set of frames from a fixed rig.
        """
        items = [
            frame if isinstance(frame, Source) else ArraySource(frame, f"source {number}")
            for number, frame in enumerate(frames, 1)
        ]
        found, expected = ([s.header.shape for s in group] for group in (items, self._items))
        if found != expected:
            raise PixmeldError(
                f"the alignment is for sources of {', '.join(map(size_text, expected))}, "
                f"not {', '.join(map(size_text, found)) or 'none'}"
            )
        return Aligned(items, replace(self._layout, warnings=[]), self._reused_warps)

    @functools.cached_property
    def _reused_warps(self) -> list[Warp]:
        return [replace(warp, reused=True) for warp in self._warps]

    def __len__(self) -> int:
        return len(self._sources)

    @overload
    def __getitem__(self, index: int) -> Array: ...
    @overload
    def __getitem__(self, index: slice) -> "Aligned": ...
    def __getitem__(self, index: int | slice) -> "Array | Aligned":
        if not isinstance(index, slice):
            return self._sources[index].load().as_array()
        kept = [item for i, item in enumerate(self._items) if i not in self.skipped]
        return Aligned(kept[index], replace(self._layout, matrices=self.matrices[index]))

    def __repr__(self) -> str:
        moved = sum(warp.moves for warp in self._warps)
        return f"<Aligned: {len(self)} images of {size_text(self._layout.shape)}, {moved} moved>"
