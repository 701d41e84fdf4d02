"""Fusion and alignment from Python: `fuse`, `explain`, `Fuser` and `align`."""

import threading
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import cast

from numpy.typing import ArrayLike

from pixmeld import io
from pixmeld.core import messages
from pixmeld.core.alignment import Aligned
from pixmeld.core.arrays import Array
from pixmeld.core.errors import UsageError
from pixmeld.core.progress import Listener, listening
from pixmeld.core.values import DataRange
from pixmeld.io.arrays import has_dask_arrays
from pixmeld.methods.base import Method
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline import idle_plans
from pixmeld.pipeline.job import Job, check_color
from pixmeld.pipeline.prepare import Inputs, StrPath, prepare
from pixmeld.pipeline.result import Result, result_of
from pixmeld.pipeline.stream import Stream


def fuse(
    sources: Inputs,
    method: str | Method = "auto",
    *,
    align: StrPath = "none",
    color: str | None = None,
    data_range: DataRange = None,
    alpha: bool = True,
    channel_axis: int | None = None,
    progress: Listener | None = None,
) -> Array:
    """Fuse two or more images of one scene into one.

    Args:
        sources: Arrays, paths, or what `align` returns. A path may be a file, a folder, a
            multi-page TIFF or a glob. Dask arrays give a lazy Dask array.
        method: `"name"`, `"name:key=value,..."` or a `Multiscale`.
        align: `"auto"` aligns as the command does: for the task methods, and only where it helps.
            Any other mode of `align`, or the path of a saved alignment, always applies.
        color: `"shared"` decides on luminance for every channel; `"luma"` fuses luminance and
            keeps the colour of the sources that have some; `"independent"` goes band by band.
            By default the method picks.
        data_range: The value of white, or `(black, white)`. By default integers span their
            type's range, and floats 0..1 if they lie there, otherwise their common range.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels, in the sources and the result:
            0 for channels first. By default the last, or the one that xarray's names point to.
        progress: A function of `(stage, done, total)`, called on this thread as the work goes on.
            An exception from it cancels the work.

    Returns:
        An array of the sources' size and widest type. Whatever was skipped, or makes the picture
        doubtful, is reported as a `PixmeldWarning`.

    >>> import numpy as np
    >>> fuse([np.zeros((1, 2), np.uint8), np.full((1, 2), 100, np.uint8)], "average")
    array([[50, 50]], dtype=uint8)
    """
    if has_dask_arrays(sources):
        from pixmeld.parallel.dask_arrays import fuse_lazily

        io.require_list(sources)
        if align != "none":
            raise UsageError("Dask arrays cannot be aligned lazily; compute them first")
        lazy = fuse_lazily(sources, parse_method(method), color, data_range, alpha, channel_axis)
        return cast(Array, lazy)
    result = _fuse(sources, method, align, color, data_range, alpha, channel_axis, progress, False)
    messages.issue(result.warnings)
    return result.image


def explain(
    sources: Inputs,
    method: str | Method = "auto",
    *,
    align: StrPath = "none",
    color: str | None = None,
    data_range: DataRange = None,
    alpha: bool = True,
    channel_axis: int | None = None,
    progress: Listener | None = None,
) -> Result:
    """Fuse as `fuse` does, and also tell how the picture came about.

    Args:
        sources: Arrays, paths, or what `align` returns.
        method: `"name"`, `"name:key=value,..."` or a `Multiscale`.
        align: `"auto"` to align as the command does, another mode, or a saved alignment.
        color: `"shared"`, `"luma"` or `"independent"`; by default the method picks.
        data_range: The value of white, or `(black, white)`, if not those of the type.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels; by default the last.
        progress: A function of `(stage, done, total)`. An exception from it cancels the work.

    Returns:
        A `Result`, with the `image`, its `source_map`, the `method` in full, and the `warnings`,
        which are not issued. `Result.save` writes it with its sources' metadata.
    """
    return _fuse(sources, method, align, color, data_range, alpha, channel_axis, progress, True)


class Fuser:
    """`fuse` for a camera loop: it keeps plans and buffers, and steadies the brightness.

    Task methods follow the statistics of recent frames, and `auto` chooses once. Each call
    returns a new array. Calls from several threads take turns.

    Args:
        method: `"name"`, `"name:key=value,..."` or a `Multiscale`.
        color: `"shared"`, `"luma"` or `"independent"`; by default the method picks.
        data_range: The value of white, or `(black, white)`, if not those of the type.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels; by default the last.
    """

    def __init__(
        self,
        method: str | Method = "auto",
        *,
        color: str | None = None,
        data_range: DataRange = None,
        alpha: bool = True,
        channel_axis: int | None = None,
    ) -> None:
        self._stream = Stream(
            parse_method(method), color, data_range, alpha=alpha, channel_axis=channel_axis
        )
        self._lock = threading.Lock()

    def __call__(self, sources: Inputs) -> Array:
        """Fuse the next frames.

        Args:
            sources: Arrays or paths of one size, or what `Aligned.apply` makes of a rig's frames.
        """
        with self._lock:
            result = self._stream.fuse(sources)
        messages.issue(result.warnings)
        return result.image

    def reset(self) -> None:
        """Forget earlier frames, as after a cut to another scene."""
        with self._lock:
            self._stream.reset()


def align(
    sources: Inputs,
    mode: StrPath = "auto",
    *,
    kind: str | None = None,
    points: ArrayLike | None = None,
    save: StrPath | None = None,
    alpha: bool = True,
    channel_axis: int | None = None,
    progress: Listener | None = None,
) -> Aligned:
    """Bring images of one scene into one frame, to a fraction of a pixel.

    Args:
        sources: Arrays or paths, as for `fuse`. Those of different sensors may differ in size,
            and take the frame of the largest.
        mode: `auto`, which leaves aligned sources untouched, `none`, `translation`, `similarity`,
            `affine`, `homography`, `flow` for a subject that sways, or the path of a saved
            alignment.
        kind: `focus`, `exposure` or `multimodal`. By default the pixels tell. `auto` later fuses
            the result as this kind.
        points: Matching points to use in place of the pixels. Each is its x and y in every source,
            so `(x1, y1, x2, y2)` for a pair.
        save: A JSON file to write, for use as `mode` on other frames from the same rig.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels; by default the last.
        progress: A function of `(stage, done, total)`. An exception from it cancels the work.

    Returns:
        A lazy sequence of arrays that `fuse` accepts. Check its `warnings`: a source that cannot
        be aligned is named there, and never warped on a guess.
    """
    from pixmeld.workflows.aligning import align_sources

    with listening(progress):
        return align_sources(
            sources,
            mode,
            kind=kind,
            points=points,
            save=None if save is None else Path(save),
            alpha=alpha,
            channel_axis=channel_axis,
        )


def _fuse(
    sources: Inputs,
    method: str | Method,
    align: StrPath,
    color: str | None,
    data_range: DataRange,
    alpha: bool,
    channel_axis: int | None,
    progress: Listener | None,
    want_map: bool,
) -> Result:
    # Before the method is looked at, since in fuse(a, b) that is the second image.
    io.require_list(sources)
    parsed = parse_method(method)
    check_color(color)
    # A user's own parts may have changed since the last call.
    kept = idle_plans.borrowed() if isinstance(method, str) else nullcontext()
    with listening(progress), messages.collecting() as about_files, kept as plans:
        stack = prepare(
            sources,
            parsed,
            align=align,
            data_range=data_range,
            alpha=alpha,
            channel_axis=channel_axis,
        )
        result = result_of(stack, Job.prepare(stack, parsed, color), plans, want_map=want_map)
    return replace(
        result,
        warnings=messages.warnings_in(about_files) + result.warnings,
        notes=messages.notes_in(about_files) + result.notes,
    )
