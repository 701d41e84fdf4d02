"""Where each source lies in the output, and `Aligned`, in which users hold that."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from pixmeld.core.arrays import Array, Shape, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.messages import warnings_in
from pixmeld.core.source import ArraySource, Source

KINDS = ("focus", "exposure", "multimodal")
"""The kinds of scene, each named after the task method that fuses it."""
Kind = Literal["focus", "exposure", "multimodal"]


class Warp(Protocol):
    """Takes one source into the output's frame. `registration` makes them."""

    @property
    def matrix(self) -> Array:
        """From the source's (x, y, 1) to the output's."""

    @property
    def moves(self) -> bool:
        """Whether it changes the source at all."""

    def applied(self, source: Source) -> Source:
        """`source` as it lies in the output, resampled when it is read."""

    def for_reuse(self) -> Self:
        """A copy that keeps whatever serves one frame after another."""


@dataclass(frozen=True)
class Alignment:
    """The outcome of aligning a scene. It holds no pixels."""

    kind: str
    """One of `KINDS`, which decides how gently a source ends."""
    shape: Shape
    """Of the output."""
    warps: tuple[Warp | None, ...]
    """For each source that was given; `None` for one that is skipped."""
    messages: tuple[str, ...] = ()

    @property
    def positions(self) -> list[int]:
        """The places, among the sources given, of those that are not skipped."""
        return [position for position, warp in enumerate(self.warps) if warp]

    @property
    def moves(self) -> bool:
        """Whether some source is resampled."""
        return any(warp.moves for warp in self.warps if warp)

    def applied(self, sources: Sequence[Source]) -> list[Source]:
        """The sources as they lie in the output, without those that are skipped."""
        return [warp.applied(s) for s, warp in zip(sources, self.warps, strict=True) if warp]


class Aligned(Sequence[Array]):
    """Aligned images, as `pixmeld.align` returns them. It keeps warps, not pixels.

    Indexing reads a source and resamples it. Where a source does not reach, its array repeats
    the edge. Pass the whole object to `fuse`, `score`, `compare` or `write(like=...)`: those parts
    then stay out of the result, and the kind of scene and the files' metadata carry over.

    Attributes:
        warnings: What was skipped, and what could not be aligned.
        skipped: The places, among the sources given, of those that this sequence leaves out.
    """

    warnings: list[str]
    skipped: list[int]

    def __init__(
        self, originals: Sequence[Source], alignment: Alignment, kind: str | None = None
    ) -> None:
        self._originals, self._alignment, self._kind = tuple(originals), alignment, kind
        self.warnings = list(warnings_in(alignment.messages))
        self.skipped = [position for position, warp in enumerate(alignment.warps) if not warp]

    @property
    def matrices(self) -> list[Array]:
        """For each image, the 3×3 matrix that takes its source's (x, y, 1) to the output's."""
        return [warp.matrix.copy() for warp in self._alignment.warps if warp]

    def apply(self, frames: Iterable[ArrayLike | Source]) -> "Aligned":
        """The same warps on other images from a fixed rig. Nothing is estimated, so it is quick.

        Args:
            frames: Arrays of the same sizes, in the same order, as the sources that were aligned.
        """
        frames = list(frames)
        models = [*self._originals, *self._originals[-1:] * len(frames)]
        sources = [
            frame if isinstance(frame, Source) else _source_like(model, frame, f"source {number}")
            for number, (frame, model) in enumerate(zip(frames, models, strict=False), 1)
        ]
        found, expected = ([s.header.shape for s in group] for group in (sources, self._originals))
        if found != expected:
            raise PixmeldError(
                f"the alignment is for sources of {', '.join(map(size_text, expected))}, "
                f"not {', '.join(map(size_text, found)) or 'none'}"
            )
        return Aligned(sources, self._for_reuse, self._kind)

    @functools.cached_property
    def _for_reuse(self) -> Alignment:
        warps = tuple(warp and warp.for_reuse() for warp in self._alignment.warps)
        return replace(self._alignment, warps=warps, messages=())

    @functools.cached_property
    def _sources(self) -> list[Source]:
        return self._alignment.applied(self._originals)

    def __len__(self) -> int:
        return len(self._originals) - len(self.skipped)

    @overload
    def __getitem__(self, index: int) -> Array: ...
    @overload
    def __getitem__(self, index: slice) -> "Aligned": ...
    def __getitem__(self, index: int | slice) -> "Array | Aligned":
        if not isinstance(index, slice):
            source = self._sources[index]
            image, axis = source.load().as_array(), source.channel_axis
            return image if axis in (None, 2) else np.moveaxis(np.atleast_3d(image), 2, axis or 0)
        kept = self._alignment.positions[index]
        alignment = replace(self._alignment, warps=tuple(self._alignment.warps[i] for i in kept))
        return Aligned([self._originals[i] for i in kept], alignment, self._kind)

    def __repr__(self) -> str:
        moved = sum(warp.moves for warp in self._alignment.warps if warp)
        return f"<Aligned: {len(self)} images of {size_text(self._alignment.shape)}, {moved} moved>"


def unwrap(aligned: Aligned) -> tuple[tuple[Source, ...], Alignment, str | None]:
    """The sources as they were given, their alignment, and the kind of scene if it is known."""
    return aligned._originals, aligned._alignment, aligned._kind


def _source_like(model: Source, array: ArrayLike, name: str) -> Source:
    """`array`, read as `model` was."""
    alpha = model.header.has_alpha or model.header.channels not in (2, 4)
    return ArraySource(array, name, alpha=alpha, channel_axis=model.channel_axis)
