"""The fusion of Dask arrays, as a Dask array."""

import importlib
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pixmeld.core import messages
from pixmeld.core.alignment import KINDS
from pixmeld.core.arrays import Array, Window, round_up
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.grids import PANSHARPEN, Grid
from pixmeld.core.inspection import Findings
from pixmeld.core.source import ArraySource, Header, Raster, Source, check_channel_axis
from pixmeld.core.stack import Stack, require_compatible, require_several
from pixmeld.core.values import DataRange, parse_range
from pixmeld.methods.base import Method, Stretch, Tiling
from pixmeld.methods.registry import default_method, method_string
from pixmeld.methods.tasks.thermal_repair import Repaired
from pixmeld.parallel.tile_grid import DEFAULT_SIDE, Tile, choose_tile, lay_out, tiling_of
from pixmeld.pipeline.job import Job, check_color
from pixmeld.pipeline.pan_scene import pan_stack
from pixmeld.pipeline.prepare import is_auto, prepare

_STRIP_BYTES = 128 << 20
_SMALLEST_SIDE = 256

_Crop = tuple[list[slice], ...]
"""What to take of each row of chunks, and of each column."""
_Prepared = tuple[Job, Stack, dict[int, Raster]]
"""With the pixels of each source that was repaired, by position: its chunks no longer hold them."""


class _Chunked(Source):
    """A Dask array. Only the task that gathers statistics reads it this way."""

    reads_windows = True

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


def fuse_lazily(
    inputs: Any,
    method: Method,
    color: str | None,
    data_range: DataRange,
    alpha: bool,
    channel_axis: int | None,
) -> Any:
    """A Dask array of the fusion, of which nothing is computed yet.

    One task gathers the statistics; then a task per tile reads the chunks around it.
    """
    arrays = importlib.import_module("dask.array")
    graphs = importlib.import_module("dask.highlevelgraph")
    check_color(color)
    parse_range(data_range)
    axis, given = check_channel_axis(channel_axis), [_as_dask(source, arrays) for source in inputs]
    # Pansharpening has no transparency: a last channel is a band.
    alpha = alpha and method.scene_kind != PANSHARPEN
    sources = [
        _Chunked(
            np.moveaxis(array, axis, 2) if array.ndim == 3 else array, f"source {i}", alpha=alpha
        )
        for i, array in enumerate(given, 1)
    ]
    require_several(sources)
    blank = _blank_stack(sources, method)
    header, reach = _foresee(blank, method)
    used = [sources[at] for at in blank.positions]
    chunk = min(max(s.array.chunksize[:2]) for s in used if s.header.shape == header.shape)
    side = round_up(max(min(chunk, DEFAULT_SIDE), _SMALLEST_SIDE, 2 * reach.margin), reach.period)
    count = header.channels + header.has_alpha
    bands = [(count,)] if count > 1 or any(source.array.ndim == 3 for source in sources) else []

    name = f"fuse-{uuid.uuid4().hex}"
    statistics = f"survey-{name}"
    layer: dict[object, object] = {
        statistics: (partial(_prepare, sources, method, color, data_range, reach),)
    }
    for tile in lay_out(header.shape, side, reach):
        windows, placed = blank.under(tile.context, [source.header.shape for source in used])
        needed = dict(zip(blank.positions, windows, strict=True))
        keys, crops = zip(*(s.chunks_under(needed[i]) for i, s in enumerate(sources)), strict=True)
        index = [span.start // side for span in tile.window] + [0] * len(bands)
        layer[name, *index] = (
            partial(_fuse_tile, tile, crops, placed.grids, alpha),
            statistics,
            *keys,
        )
    graph = graphs.HighLevelGraph.from_collections(
        name, layer, [source.array for source in sources]
    )
    chunks = [tuple(min(side, n - start) for start in range(0, n, side)) for n in header.shape]
    fused = arrays.Array(graph, name, (*chunks, *bands), header.dtype)
    return np.moveaxis(fused, 2, axis) if bands else fused


def _as_dask(source: object, arrays: Any) -> Any:
    if isinstance(source, np.ndarray):
        return arrays.from_array(source, chunks=DEFAULT_SIDE, name=False, asarray=False)
    if not isinstance(source, arrays.Array):
        raise UsageError(f"Dask arrays can be fused only with arrays, not {type(source).__name__}")
    return source


def _blank_stack(sources: Sequence[_Chunked], method: Method) -> Stack:
    """What the shapes alone tell of the stack that `prepare` will make."""
    blanks = [source.blank for source in sources]
    findings = [Findings.of_header(blank.header) for blank in blanks]
    if method.scene_kind == PANSHARPEN:
        return pan_stack(blanks, findings=findings)
    require_compatible(sources)
    return Stack.of(blanks, findings=findings)


def _foresee(blank: Stack, method: Method) -> tuple[Header, Tiling]:
    """The result's header and the tiles' margin."""
    # What `auto` will pick is not known yet, so the margin has room for any that can be tiled.
    methods = map(default_method, KINDS) if is_auto(method) else [method]
    jobs = [Job(each.resolve(blank), "", Stretch(), ()) for each in methods]
    tilings = [tiling for job in jobs if (tiling := job.tiling())]
    if not tilings:
        too_large = choose_tile(blank.sources, None)
        tilings = [tiling_of(jobs[0]) if too_large else Tiling(max(blank.shape))]
    period = math.lcm(*(tiling.period for tiling in tilings))
    return jobs[0].header(blank), Tiling(max(tiling.margin for tiling in tilings), period)


def _prepare(
    sources: Sequence[_Chunked],
    method: Method,
    color: str | None,
    data_range: DataRange,
    reach: Tiling,
) -> _Prepared:
    stack = prepare(sources, method, data_range=data_range)
    job = Job.prepare(stack, method, color, in_tiles=True)
    tiling = reach if reach.margin >= max(stack.shape) else tiling_of(job)
    if tiling.margin > reach.margin or reach.period % tiling.period:
        raise PixmeldError(
            f"on these Dask arrays, give the method in full: {method_string(job.method)!r}"
        )
    messages.issue(stack.messages + job.messages, stacklevel=2)
    pairs = zip(stack.positions, stack.sources, strict=True)
    return job, stack.reading([]), {at: s.load() for at, s in pairs if isinstance(s, Repaired)}


def _fuse_tile(
    tile: Tile,
    crops: Sequence[_Crop],
    grids: tuple[Grid, ...],
    alpha: bool,
    prepared: _Prepared,
    *chunks: list[list[Array]],
) -> Array:
    job, stack, repaired = prepared
    pieces: list[Source] = [
        ArraySource(_joined(chunks[at], crops[at]), f"source {at + 1}", alpha=alpha)
        for at in stack.positions
    ]
    for index, at in enumerate(stack.positions):
        if at in repaired:
            pieces[index] = Repaired(pieces[index], repaired[at][tile.context])
    corner = tile.context[0].start, tile.context[1].start
    return (
        job.run(replace(stack.reading(pieces), grids=grids, corner=corner)).image[tile.inner].copy()
    )


def _joined(chunks: list[list[Array]], crop: _Crop) -> Array:
    is_masked = any(np.ma.isMaskedArray(chunk) for row in chunks for chunk in row)
    join: Callable[..., Array] = np.ma.concatenate if is_masked else np.concatenate
    rows = [
        join([chunk[y, x] for chunk, x in zip(row, crop[1], strict=True)], axis=1)
        for row, y in zip(chunks, crop[0], strict=True)
    ]
    return join(rows)
