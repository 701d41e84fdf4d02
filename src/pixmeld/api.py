"""Fusion from Python: `fuse`, `explain` and `Fuser`."""

import os
import sys
import threading
import warnings
from collections.abc import Iterable
from typing import Any, cast

from pixmeld import io
from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldWarning
from pixmeld.core.stack import Stack
from pixmeld.core.values import DataRange, parse_range
from pixmeld.methods.base import Method
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.job import Job, Plans, Result, check_color
from pixmeld.pipeline.stream import Stream

Inputs = Iterable[Any] | str | os.PathLike[str]
"""Arrays or paths. A path may also be a folder, a multi-page TIFF or a glob."""

# Up to this many pixels, the last plan is kept: a loop over `fuse` then allocates little.
_KEPT_PLAN_PIXELS = 2_500_000
_idle_plans: list[Plans] = []


def fuse(
    sources: Inputs,
    method: str | Method = "auto",
    *,
    color: str | None = None,
    data_range: DataRange = None,
    alpha: bool = True,
) -> Array:
    """Fuse two or more aligned images of one size into one.

    Args:
        sources: Arrays (height × width, or channels last), paths, or what `align` returns.
            Dask arrays give a lazy Dask array.
        method: `"name"`, `"name:key=value,..."` or a `Multiscale`.
        color: `"shared"` decides on luminance for every channel; `"luma"` fuses luminance and
            keeps the colour of the sources that have some; `"independent"` goes band by band.
            By default the method picks.
        data_range: The value of white, or `(black, white)`. By default integers span their
            type's range, and floats 0..1 if they lie there, otherwise their common range.
        alpha: Whether the last of two or four channels of an array is transparency, not a band.

    Returns:
        An array of the sources' size and widest type. Whatever was skipped or adjusted is
        reported as a `PixmeldWarning`.

    >>> import numpy as np
    >>> fuse([np.zeros((1, 2), np.uint8), np.full((1, 2), 100, np.uint8)], "average")
    array([[50, 50]], dtype=uint8)
    """
    # Before the method is looked at, since in fuse(a, b) that is the second image.
    io.require_list(sources)
    if "dask.array" in sys.modules:
        from pixmeld.parallel import dask_arrays

        if dask_arrays.has_dask_arrays(sources):
            parsed = parse_method(method)
            return cast(
                Array, dask_arrays.fuse_lazily(sources, parsed, color, data_range, alpha=alpha)
            )
    result = _fuse(sources, method, color, data_range, alpha, want_map=False)
    _warn(result.warnings)
    return result.image


def explain(
    sources: Inputs,
    method: str | Method = "auto",
    *,
    color: str | None = None,
    data_range: DataRange = None,
    alpha: bool = True,
) -> Result:
    """As `fuse`, but returns the `image` with its `source_map`, `method` and `warnings`."""
    io.require_list(sources)
    return _fuse(sources, method, color, data_range, alpha, want_map=True)


class Fuser:
    """`fuse` for a camera loop: it keeps plans and buffers, and steadies the brightness.

    Task methods follow the statistics of recent frames, and `auto` chooses once. Each call
    returns a new array. Calls from several threads take turns.
    """

    def __init__(
        self,
        method: str | Method = "auto",
        *,
        color: str | None = None,
        data_range: DataRange = None,
        alpha: bool = True,
    ) -> None:
        check_color(color)
        parse_range(data_range)
        self._stream = Stream(parse_method(method), color)
        self._data_range, self._alpha = data_range, alpha
        self._lock = threading.Lock()

    def __call__(self, sources: Inputs) -> Array:
        opened, _ = _open(sources, self._data_range, self._alpha)
        with self._lock:
            result = self._stream.fuse(opened)
        _warn(result.warnings)
        return result.image

    def reset(self) -> None:
        """Forget earlier frames, as after a cut to another scene."""
        with self._lock:
            self._stream.reset()


def _open(inputs: Inputs, data_range: DataRange, alpha: bool) -> tuple[Stack, tuple[str, ...]]:
    """The sources, and the warnings of the alignment that made them, if one did."""
    notes: tuple[str, ...] = ()
    # Looked up, not imported: if alignment was never loaded, these are not its result.
    alignment = sys.modules.get("pixmeld.registration.aligned")
    if alignment and isinstance(inputs, alignment.Aligned):
        items, notes = inputs._sources, tuple(inputs.warnings)
    else:
        items = io.open_sources(inputs, alpha=alpha)
        io.require_same_grid(items)
    return Stack.of(items, data_range), notes


def _fuse(
    inputs: Inputs,
    method: str | Method,
    color: str | None,
    data_range: DataRange,
    alpha: bool,
    *,
    want_map: bool,
) -> Result:
    parsed = parse_method(method)
    check_color(color)
    sources, earlier = _open(inputs, data_range, alpha)
    job = Job.prepare(sources, parsed, color)
    # A user's own parts may have changed since the last call.
    if not isinstance(method, str) or sources.shape[0] * sources.shape[1] > _KEPT_PLAN_PIXELS:
        result = job.run(sources, want_map=want_map)
    else:
        try:
            plans = _idle_plans.pop()
        except IndexError:
            plans = {}
        result = job.run(sources, plans, want_map=want_map)
        _idle_plans[:] = [plans]
    return Result(result.image, result.source_map, result.method, earlier + result.warnings)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, PixmeldWarning, stacklevel=3)
