"""The `Result` of a fusion, which saves and shows itself."""

import math
import os
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld import io
from pixmeld.core import progress
from pixmeld.core.arrays import Array, Floats, Window, size_text
from pixmeld.core.display import for_screen
from pixmeld.core.messages import notes_in, warnings_in
from pixmeld.core.source import ArraySource, Cropped, Source
from pixmeld.core.stack import Stack
from pixmeld.core.values import Range
from pixmeld.io.band_metadata import sharpened_like
from pixmeld.methods.registry import method_string
from pixmeld.pipeline.job import Job, Plans

_NOTEBOOK_PIXELS = 1_000_000


class _Origin(NamedTuple):
    """What a result needs of its stack to be written or shown. It holds no decoded file."""

    originals: tuple[Source, ...]
    used: list[Source]
    data_range: Range
    has_alpha: bool
    channel_axis: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fused image and how it came about. In a notebook it displays itself.

    Attributes:
        image: The fused picture, as `fuse` returns it.
        source_map: Which source each pixel came from, counting skipped ones; `focus` gives
            fractions.
        method: The method string that was used, with the choices that were left open now made.
        warnings: What was skipped, and what makes the picture doubtful.
        notes: What else was done, which needs no attention.
        confidence: How far `source_map` can be trusted at each pixel, from 0 (a guess) to 1
            (measured there). Only `focus` can tell; other methods give `None`.
    """

    image: Array
    source_map: Floats | None
    method: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    confidence: Floats | None = field(default=None, kw_only=True)
    _origin: _Origin = field(kw_only=True)

    def save(self, path: str | os.PathLike[str], *, quality: int | None = None) -> None:
        """Write the image with its sources' metadata, as `pixmeld fuse` does.

        Args:
            path: The file, which may not be one of the sources. Its suffix picks the format.
            quality: 1 to 100, for the lossy formats.
        """
        origin = self._origin
        io.check_output(path, origin.originals, quality=quality)
        with io.own_outputs():
            io.write(
                path,
                io.mark_no_data(self._channels_last(), origin.used),
                like=origin.used,
                quality=quality,
                data_range=origin.data_range,
                alpha=origin.has_alpha,
            )

    def __repr__(self) -> str:
        count = len(self.warnings)
        doubts = f", {count} warning{'s' * (count > 1)}" if count else ""
        size = size_text(self._channels_last().shape)
        return f"<Result of {self.method}: {size} {self.image.dtype}{doubts}>"

    def _repr_png_(self) -> bytes:
        image = ArraySource(self._channels_last(), "the result", alpha=self._origin.has_alpha)
        pixels = for_screen(image.load(), self._origin.data_range)[0]
        scale = min(1, math.sqrt(_NOTEBOOK_PIXELS / math.prod(image.header.shape)))
        size = [math.ceil(side * scale) for side in image.header.shape[::-1]]
        small = cv2.resize(pixels[..., ::-1], size, interpolation=cv2.INTER_AREA)
        return cv2.imencode(".png", small)[1].tobytes()

    def _channels_last(self) -> Array:
        axis = self._origin.channel_axis
        return self.image if axis is None else np.moveaxis(self.image, axis, 2)


def result_of(
    stack: Stack, job: Job, plans: Plans | None = None, *, want_map: bool = False
) -> Result:
    """Run a job on the whole of its stack. `plans` keeps buffers from one call to the next."""
    image, source_map, messages, confidence = job.run(stack, plans, want_map=want_map)
    # Every method's progress ends alike, though some take the frames in a single step.
    progress.counter("Finishing", 1)(1)
    axis = next((s.channel_axis for s in stack.sources if s.channel_axis is not None), None)
    messages = stack.messages + messages
    # The caller's arrays have nothing to lend, and must not be kept alive.
    originals = stack.originals if any(source.path for source in stack.originals) else ()
    used = [originals[position] for position in stack.positions] if originals else []
    if used and stack.alignment:
        warps = (stack.alignment.warps[position] for position in stack.positions)
        used = [warp.applied(source) for warp, source in zip(warps, used, strict=True) if warp]
    if stack.grids and (used or stack.no_data is not None):
        used = sharpened_like(stack)
    return Result(
        image if axis is None else np.ascontiguousarray(np.moveaxis(image, 2, axis)),
        source_map,
        method_string(job.method),
        warnings_in(messages),
        notes_in(messages),
        confidence=confidence,
        _origin=_Origin(originals, used, stack.data_range, job.header(stack).has_alpha, axis),
    )


def lenders(result: Result) -> list[Source]:
    """The sources whose metadata `result` keeps; none if they were all arrays."""
    return result._origin.used


def with_image(result: Result, image: Array, window: Window) -> Result:
    """`result` with other pixels of the same layout, channels last, and cropped to `window`."""
    origin, shape = result._origin, image.shape[:2]
    if image[window].shape[:2] != shape:
        origin = origin._replace(used=[Cropped(source, window) for source in origin.used])
    source_map, confidence = (
        None if plane is None else plane[window] for plane in (result.source_map, result.confidence)
    )
    return replace(
        result, image=image[window], source_map=source_map, confidence=confidence, _origin=origin
    )
