"""The fusion of Dask arrays, as a Dask array."""

import importlib
import math
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pixmeld import scene
from pixmeld.core.arrays import Array, Window, round_up
from pixmeld.core.errors import PixmeldError, PixmeldWarning, UsageError
from pixmeld.core.source import ArraySource, Header, Raster, Source
from pixmeld.core.stack import Stack, require_compatible
from pixmeld.core.values import UNIT, DataRange, parse_range, widest_type
from pixmeld.methods.base import Method, Stretch, Tiling
from pixmeld.methods.registry import default_method, method_string
from pixmeld.parallel.tile_grid import DEFAULT_SIDE, Tile, choose_tile, lay_out, tiling_of
from pixmeld.pipeline.job import Job, check_color

_STRIP_BYTES = 128 << 20
_SMALLEST_SIDE = 256

_Crop = tuple[list[slice], ...]
"""What to take of each row of chunks, and of each column."""


class _Chunked(Source):
    """A Dask array. Only the task that gathers statistics reads it this way."""

    def __init__(self, array: Any, name: str, *, alpha: bool) -> None:
        if np.isnan(array.shape).any():
            raise UsageError(f"{name} is of unknown size; call its compute_chunk_sizes() first")
        self.name, self._alpha = name, alpha
        self.header = _blank(array, name, alpha).header
        if np.ma.isMaskedArray(array._meta):
            self.header = replace(self.header, partial=True)
        self.array = array.rechunk({2: -1}) if array.ndim == 3 else array

    @property
    def blank(self) -> Source:
        return _blank(self.array, self.name, self._alpha)

    def load(self) -> Raster:
        return self.load_window((slice(None), slice(None)))

    def load_window(self, window: Window) -> Raster:
        return ArraySource(self.array[window].compute(), self.name, alpha=self._alpha).load()

    def strips(self) -> Iterator[Raster]:
        height, chunk = self.header.shape[0], self.array.chunksize[0]
        rows = max(1, _STRIP_BYTES * height // self.header.nbytes)
        rows = rows // chunk * chunk or rows
        for top in range(0, height, rows):
            yield self.load_window((slice(top, top + rows), slice(None)))

    def chunks_under(self, window: Window) -> tuple[list[list[object]], _Crop]:
        """The keys of the chunks that `window` touches, row by row."""
        rows, columns = (
            {
                index: slice(max(span.start, start) - start, min(span.stop, stop) - start)
                for index, (start, stop) in enumerate(pairwise(accumulate(sizes, initial=0)))
                if start < span.stop and span.start < stop
            }
            for span, sizes in zip(window, self.array.chunks, strict=False)
        )
        band = (0,) * (self.array.ndim - 2)
        keys: list[list[object]] = [[(self.array.name, y, x, *band) for x in columns] for y in rows]
        return keys, (list(rows.values()), list(columns.values()))


def _blank(array: Any, name: str, alpha: bool) -> Source:
    """Of the same form, but black, and taking no memory."""
    black = np.broadcast_to(np.zeros((), array.dtype.newbyteorder("=")), array.shape)
    return ArraySource(black, name, alpha=alpha)


def has_dask_arrays(inputs: object) -> bool:
    """Whether `inputs` is a Dask array of stacked sources, or a list with a Dask array in it."""
    arrays = sys.modules.get("dask.array")
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    return arrays is not None and any(isinstance(item, arrays.Array) for item in items)


def fuse_lazily(
    inputs: Any, method: Method, color: str | None, data_range: DataRange, *, alpha: bool
) -> Any:
    """One task gathers the statistics; then a task per tile reads the chunks around it."""
    arrays = importlib.import_module("dask.array")
    graphs = importlib.import_module("dask.highlevelgraph")
    check_color(color)
    parse_range(data_range)
    items = [
        _Chunked(_as_dask(item, arrays), f"source {i}", alpha=alpha)
        for i, item in enumerate(inputs, 1)
    ]
    require_compatible(items)
    header, reach = _foresee(items, method)
    chunk = min(max(item.array.chunksize[:2]) for item in items)
    side = round_up(max(min(chunk, DEFAULT_SIDE), _SMALLEST_SIDE, 2 * reach.margin), reach.period)
    count = header.channels + header.has_alpha
    bands = [(count,)] if count > 1 or any(item.array.ndim == 3 for item in items) else []

    name = f"fuse-{uuid.uuid4().hex}"
    statistics = f"survey-{name}"
    layer: dict[object, object] = {
        statistics: (partial(_prepare, items, method, color, data_range, reach),)
    }
    for tile in lay_out(header.shape, side, reach):
        keys, crops = zip(*(item.chunks_under(tile.context) for item in items), strict=True)
        index = [span.start // side for span in tile.window] + [0] * len(bands)
        layer[name, *index] = (partial(_fuse_tile, tile, crops, alpha), statistics, *keys)
    graph = graphs.HighLevelGraph.from_collections(name, layer, [item.array for item in items])
    chunks = [tuple(min(side, n - start) for start in range(0, n, side)) for n in header.shape]
    return arrays.Array(graph, name, (*chunks, *bands), header.dtype)


def _as_dask(item: object, arrays: Any) -> Any:
    if isinstance(item, np.ndarray):
        return arrays.from_array(item, chunks=DEFAULT_SIDE, name=False, asarray=False)
    if not isinstance(item, arrays.Array):
        raise UsageError(f"Dask arrays can be fused only with arrays, not {type(item).__name__}")
    return item


def _foresee(items: Sequence[_Chunked], method: Method) -> tuple[Header, Tiling]:
    """The result's header and the tiles' margin, from the shapes alone."""
    blank = Stack(
        sources=tuple(item.blank for item in items),
        ranges=(UNIT,) * len(items),
        colored=tuple(item.header.channels > 1 for item in items),
        partial=False,
        covered=True,
        holes=False,
        finite=True,
        dtype=widest_type(item.header.dtype for item in items),
        data_range=UNIT,
    )
    # What `auto` will pick is not known yet, so the margin has room for any that can be tiled.
    methods = map(default_method, scene.KINDS) if method.name == "auto" else [method]
    jobs = [Job(each.resolve(blank), "", Stretch(), ()) for each in methods]
    tilings = [tiling for job in jobs if (tiling := job.tiling())]
    if not tilings:
        too_large = choose_tile(items, None)
        tilings = [tiling_of(jobs[0]) if too_large else Tiling(max(blank.shape))]
    period = math.lcm(*(tiling.period for tiling in tilings))
    return jobs[0].header(blank), Tiling(max(tiling.margin for tiling in tilings), period)


def _prepare(
    items: Sequence[_Chunked],
    method: Method,
    color: str | None,
    data_range: DataRange,
    reach: Tiling,
) -> tuple[Job, Stack]:
    sources = Stack.of(items, data_range)
    job = Job.prepare(sources, method, color, in_tiles=True)
    tiling = reach if reach.margin >= max(sources.shape) else tiling_of(job)
    if tiling.margin > reach.margin or reach.period % tiling.period:
        raise PixmeldError(
            f"on these Dask arrays, give the method in full: {method_string(job.method)!r}"
        )
    for message in job.messages:
        warnings.warn(message, PixmeldWarning, stacklevel=1)
    return job, replace(sources, sources=())


def _fuse_tile(
    tile: Tile,
    crops: Sequence[_Crop],
    alpha: bool,
    prepared: tuple[Job, Stack],
    *grids: list[list[Array]],
) -> Array:
    job, sources = prepared
    items = tuple(
        ArraySource(_joined(grid, crop), f"source {number}", alpha=alpha)
        for number, (grid, crop) in enumerate(zip(grids, crops, strict=True), 1)
    )
    return job.run(replace(sources, sources=items)).image[tile.inner].copy()


def _joined(grid: list[list[Array]], crop: _Crop) -> Array:
    is_masked = any(np.ma.isMaskedArray(chunk) for row in grid for chunk in row)
    join: Callable[..., Array] = np.ma.concatenate if is_masked else np.concatenate
    rows = [
        join([chunk[y, x] for chunk, x in zip(row, crop[1], strict=True)], axis=1)
        for row, y in zip(grid, crop[0], strict=True)
    ]
    return join(rows)
