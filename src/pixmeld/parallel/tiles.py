"""Fuses files tile by tile, so that memory does not depend on their size."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld import io
from pixmeld.core import progress
from pixmeld.core.arrays import Array, Floats, Shape, Window, round_up, size_text
from pixmeld.core.cache import Cached
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Header, Source
from pixmeld.core.stack import Stack
from pixmeld.core.threads import thread_count
from pixmeld.io.atomic import temporary_beside
from pixmeld.io.band_metadata import sharpened_like
from pixmeld.io.geo import with_no_data
from pixmeld.io.inheritance import inherited
from pixmeld.io.piecewise import Sink, piecewise_output, require_piecewise
from pixmeld.io.spool import Spooled
from pixmeld.methods.base import Method
from pixmeld.methods.registry import method_string
from pixmeld.parallel.executors import run_tasks
from pixmeld.parallel.tile_grid import Tile, lay_out, tiling_of
from pixmeld.pipeline.job import Job
from pixmeld.pipeline.memory import usable_memory, working_bytes

MapRenderer = Callable[[Floats], Array]
"""Makes the image that is stored of a source map, pixel by pixel. It must pickle."""

_LARGEST_BLOCK, _SMALLEST_BLOCK = 256, 16
# For the tiles in progress on one machine. Further cores share the arithmetic of these.
_BUDGET_BYTES = 1 << 30
# Pansharpening does most of its work on the coarse grid, and so needs this many times less memory.
_SHARPENING_THRIFT = 3
# The allocator maps much larger arrays afresh each time, which takes longer than filling them.
_SHARPENED_TILE_BYTES = 24 << 20
_per_thread = threading.local()


def fuse_tiles(
    stack: Stack,
    output: Path,
    method: Method,
    *,
    tile: int,
    color: str | None = None,
    quality: int | None = None,
    scheduler: str | None = None,
    source_map: tuple[Path, MapRenderer] | None = None,
) -> tuple[Job, tuple[str, ...]]:
    """Write the fusion of `stack` to `output`, in tiles of about `tile` pixels a side.

    Returns the job that was run, and the warnings and notes.
    """
    sources, notes = stack.sources, dict.fromkeys(stack.messages)
    like = sharpened_like(stack) if stack.grids else sources
    for path in (output, *(source_map or ())[:1]):
        require_piecewise(path, sources[0].header)
    with ExitStack() as cleanup:
        stack = stack.reading(_windowed(sources, output, cleanup, shared=bool(scheduler)))
        job = Job.prepare(stack, method, color, in_tiles=True)
        header = job.header(stack)
        tiles, block = _tiles(job, header, tile)
        io.check_output(output, sources, header, data_range=stack.data_range, quality=quality)
        sinks: list[Sink] = []
        if source_map:
            pixel = np.atleast_3d(source_map[1](np.zeros((1, 1), np.float32)))
            map_header = Header(header.shape, pixel.shape[2], pixel.dtype)
            sinks.append(cleanup.enter_context(piecewise_output(source_map[0], map_header, block)))
        sink = piecewise_output(
            output,
            header,
            block,
            like=like,
            # Deflate would take as long as sharpening does. GDAL leaves it out too.
            compress=not job.capabilities.sharpens,
            sample=_middle(stack),
            quality=quality,
            data_range=stack.data_range,
        )
        sinks.insert(0, cleanup.enter_context(sink))
        task = _Task(
            job,
            stack,
            None if job.capabilities.sharpens else inherited(like, header).no_data,
            source_map[1] if source_map else None,
            tuple(each.encode for each in sinks),
        )
        jobs = None if scheduler else _how_many_at_once(job, tiles[0].shape, header.channels)
        results = run_tasks(task, tiles, scheduler=scheduler, jobs=jobs, ordered=False)
        notes |= dict.fromkeys(job.messages)
        with closing(results):
            for parts, warnings in progress.track(results, "Fusing tiles", len(tiles)):
                for each, part in zip(sinks, parts, strict=True):
                    each.add(part)
                notes |= dict.fromkeys(warnings)
    return job, tuple(notes)


def _tiles(job: Job, header: Header, side: int) -> tuple[list[Tile], int]:
    """The largest first, and the side of the output's own tiles, which divides theirs."""
    tiling, shape = tiling_of(job), header.shape
    if job.capabilities.sharpens:
        pixels = _SHARPENED_TILE_BYTES // (header.channels * header.dtype.itemsize)
        side = min(side, max(1, math.isqrt(pixels) // _LARGEST_BLOCK) * _LARGEST_BLOCK)
    # Tiles narrower than their margin would multiply the work and save little memory.
    side = max(side, tiling.margin, _SMALLEST_BLOCK)
    block = min(_LARGEST_BLOCK, 1 << (side.bit_length() - 1))
    tiles = lay_out(shape, round_up(side, block), tiling)
    # Tiles of one shape follow each other, so that they share a plan.
    return sorted(tiles, key=lambda tile: tile.shape, reverse=True), block


def _how_many_at_once(job: Job, context: Shape, bands: int) -> int:
    needed, usable = working_bytes(context, bands), usable_memory()
    if job.capabilities.sharpens:
        needed //= _SHARPENING_THRIFT
    if needed > usable:
        raise PixmeldError(
            f"a tile of {method_string(job.method)} is {size_text(context)} with its margin, "
            "too large for memory; give a smaller --tile, fewer levels or another method"
        )
    return max(1, min(thread_count(), int(min(_BUDGET_BYTES, usable) // needed)))


@dataclass(frozen=True)
class _Task:
    job: Job
    stack: Stack
    no_data: float | None
    render_map: MapRenderer | None
    encoders: tuple[Callable[[Array, Window], Any], ...]

    def __call__(self, tile: Tile) -> tuple[list[Any], tuple[str, ...]]:
        context = self.stack.window(tile.context)
        plans = vars(_per_thread).setdefault("plans", {})
        result = self.job.run(context, plans, want_map=self.render_map is not None)
        image = np.atleast_3d(result.image)
        if self.no_data is not None:
            channels = self.job.header(context).channels
            image = with_no_data(image, channels, context.sources, self.no_data)
        images = [image[tile.inner]]
        if self.render_map and result.source_map is not None:
            images.append(np.atleast_3d(self.render_map(result.source_map[tile.inner].copy())))
        pairs = zip(self.encoders, images, strict=True)
        return [encode(each, tile.window) for encode, each in pairs], result.messages


def _windowed(
    sources: Sequence[Cached], output: Path, cleanup: ExitStack, *, shared: bool
) -> list[Source]:
    """Sources whose windows are cheap. Others are unpacked beside the output, for all workers."""
    if not shared and all(source.keeps_frame or source.in_memory for source in sources):
        return list(sources)
    packed = [
        source
        for source in sources
        if not (source.reads_windows or (source.in_memory and not shared))
    ]
    unpacked: dict[Source, Source] = {
        source: Spooled(source, cleanup.enter_context(temporary_beside(output)))
        for source in progress.track(packed, "Unpacking", len(packed))
    }
    return [unpacked.get(source, source) for source in sources]


def _middle(stack: Stack) -> Array:
    """Pixels that should compress about as well as the result."""
    deepest = max(stack.sources, key=lambda source: source.header.dtype.itemsize)
    rows, columns = (slice(n // 2, min(n, n // 2 + _LARGEST_BLOCK)) for n in deepest.header.shape)
    return deepest.load_window((rows, columns)).pixels
