"""One scene's pixels: its aligned frames, its results, and the retouched picture."""

import itertools
import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import Array
from pixmeld.core.display import screen_range
from pixmeld.core.source import Header, Raster, Source
from pixmeld.core.stack import Stack
from pixmeld.core.values import Range, common_range, type_range
from pixmeld.io.inheritance import inherited
from pixmeld.io.metadata import Metadata
from pixmeld.studio.tiles import Picture, RasterCache, Unavailable
from pixmeld.workflows.project import Project, Recipe, Stroke
from pixmeld.workflows.replay import Fusion, fuse_recipe, is_aligned, paint_of
from pixmeld.workflows.source_maps import map_renderer
from pixmeld.workflows.strokes import blocks_under, painted_blocks

RESULT_BYTES = 300 << 20
"""For a scene's results. Beyond it the oldest go, to be fused again when they are asked for."""
_SAMPLED_PIXELS = 250_000
"""Enough to tell a picture's range, or each frame's share of it."""
_serials = itertools.count(1)


class Fused:
    """A result that is at hand, with what the page shows of it."""

    def __init__(self, fusion: Fusion, stack: Stack, shared_range: Range | None) -> None:
        source_map = fusion.result.source_map
        assert source_map is not None
        self.fusion, self.source_map, self._count = fusion, source_map, len(stack.originals)
        self.nbytes = fusion.result.image.nbytes + source_map.nbytes
        self.frames = np.array(sorted(fusion.frame_ranges))
        counts = np.bincount(self._nearest(_sample(source_map)).ravel(), minlength=self._count)
        self.shares: list[float] = (counts / counts.sum()).round(4).tolist()
        pixels = fusion.raster.pixels
        header = Header(stack.shape, pixels.shape[2], pixels.dtype)
        shown = shared_range or screen_range(_sampled(fusion.raster), fusion.data_range)
        self.picture = Picture(fusion.raster, shown, inherited(stack.sources, header))

    def frame_at(self, x: int, y: int) -> int:
        """The frame that a pixel mostly came from."""
        return int(self._nearest(self.source_map[y, x]))

    def depth(self) -> Raster:
        """The source map in colour."""
        return Raster(np.ascontiguousarray(depth_colors(self.source_map, self._count)))

    def _nearest(self, places: Array) -> Array:
        """Between two frames the map has fractions, which must not name one that is left out."""
        nearest: Array = self.frames[
            np.searchsorted((self.frames[1:] + self.frames[:-1]) / 2, places)
        ]
        return nearest


def depth_colors(source_map: Array, count: int) -> Array:
    """The colours in which a map of `count` frames is shown: those of `--source-map x.jpg`."""
    return map_renderer(Path("depth.jpg"), max(count, 2))(source_map)


class Workbench:
    """The pictures of one alignment of a scene. Another alignment gets another workbench."""

    def __init__(
        self, stack: Stack, prepared_for: Project, file_versions: object, cache: RasterCache
    ) -> None:
        self.stack, self.prepared_for, self._cache = stack, prepared_for, cache
        self.file_versions = file_versions
        """Of the sources when they were opened. Once that differs, they must be opened again."""
        self.serial = next(_serials)
        self.results: dict[Recipe, Fused] = {}
        """Oldest first. It is replaced, never changed, so any thread may read it."""
        self._canvas: tuple[Fused, Array, tuple[Stroke, ...]] | None = None
        self._painting = threading.Lock()

    def fuse(self, recipe: Recipe, keep: Sequence[Recipe]) -> Fused:
        """The result of `recipe`, fused unless it is at hand. Others may go, but not `keep`."""
        results = dict(self.results)
        fused = results.pop(recipe, None)
        fused = fused or Fused(fuse_recipe(self.stack, recipe), self.stack, self._shared_range)
        spare = [old for old in results if old not in keep]
        results[recipe] = fused
        while spare and sum(each.nbytes for each in results.values()) > RESULT_BYTES:
            del results[spare.pop(0)]
        self.results = results
        return fused

    def result(self, recipe: Recipe) -> Fused:
        """A result that is at hand."""
        if fused := self.results.get(recipe):
            return fused
        raise Unavailable

    def depth(self, recipe: Recipe) -> Picture:
        """The source map of a result."""
        raster = self._cache.get((self.serial, recipe), self.result(recipe).depth)
        return Picture(raster, (0, 255), Metadata())

    def frame(self, position: int, level: int) -> Picture:
        """An aligned frame, with at least the detail that tiles of `level` need."""
        if not is_aligned(self.stack, position):
            raise Unavailable
        stack, index = self.stack, self.stack.positions.index(position)
        source, factor = stack.sources[index], sampling.preview_factor(stack.shape)
        preview = self._cache.get((self.serial, index, "preview"), source.preview)
        shown = self._shared_range or screen_range(_sampled(preview), stack.ranges[index])
        # A preview's means may be of another type, which would be stretched differently.
        if source.header.dtype == np.uint8:
            shown = stack.ranges[index]
        metadata = inherited([source], source.header)
        if 1 << level >= factor:
            return Picture(preview, shown, metadata, factor)
        return Picture(self._read(index), shown, metadata)

    def paint(self, recipe: Recipe, position: int, level: int) -> Picture:
        """An aligned frame as the brush would lay it on a result."""
        fused = self.result(recipe)

        def laid(part: Raster) -> Raster:
            frame, match = fused.fusion.paint(self.stack, position, part)
            return Raster(match(frame.values()), None, frame.coverage)

        black, white = fused.fusion.data_range
        low, high = ((end - black) / (white - black) for end in fused.picture.screen_range)
        return replace(self.frame(position, level), screen_range=(low, high), adjust=laid)

    def retouched_tile(
        self, recipe: Recipe, strokes: tuple[Stroke, ...], place: tuple[int, int, int]
    ) -> bytes:
        """The tile at a level, column and row of a result with `strokes` painted in."""
        fused = self.result(recipe)
        with self._painting:
            return self._retouched(fused, strokes).tile(*place)

    def _retouched(self, fused: Fused, strokes: tuple[Stroke, ...]) -> Picture:
        """Bring the canvas up to date, repainting only under the strokes that came or went."""
        if not strokes:
            self._canvas = None
            return fused.picture
        fusion = fused.fusion
        if self._canvas is None or self._canvas[0] is not fused:
            self._canvas = fused, fusion.raster.pixels.copy(), ()
        _, pixels, laid = self._canvas
        if strokes is not laid:
            same = sum(1 for _ in itertools.takewhile(bool, map(tuple.__eq__, laid, strokes)))
            blocks = blocks_under(laid[same:] + strokes[same:], self.stack.shape)
            paint = partial(
                paint_of, self.stack, fusion, lambda r: self.result(r).fusion, self._read
            )
            below = fusion.raster.pixels
            for window, block in painted_blocks(below, fusion.data_range, strokes, paint, blocks):
                pixels[window] = block
            self._canvas = fused, pixels, strokes
        return replace(fused.picture, raster=replace(fusion.raster, pixels=pixels))

    def _read(self, index: int) -> Raster:
        return self._cache.get((self.serial, index), self.stack.sources[index].load)

    @cached_property
    def _shared_range(self) -> Range | None:
        """One range for all pictures of a focus stack, so that stepping through it is steady."""
        stack = self.stack
        if stack.kind != "focus" or len(set(stack.ranges)) > 1:
            return None
        if stack.dtype == np.uint8:
            return stack.data_range
        found = [_sampled(source.preview()).extremes() for source in stack.sources]
        low, high = min(low for low, _ in found), max(high for _, high in found)
        return screen_range(Raster(np.array([[[low], [high]]])), stack.data_range)


def original(source: Source, level: int, cache: RasterCache) -> Picture:
    """A frame as it is in its file, with at least the detail that tiles of `level` need."""
    # Codecs reduce by up to eight as they decode.
    factor = min(1 << level, 8, 1 << (min(source.header.shape).bit_length() - 1))
    raster = cache.get((source, factor), partial(sampling.reduced, source, factor))
    sample, dtype = _sampled(raster), source.header.dtype
    own = type_range(dtype) or common_range([sample.extremes()])
    shown = own if dtype == np.uint8 else screen_range(sample, own)
    return Picture(raster, shown, inherited([source], source.header), factor)


def _sample(plane: Array) -> Array:
    step = _sample_step(plane)
    return plane[::step, ::step]


def _sampled(raster: Raster) -> Raster:
    step = _sample_step(raster.pixels)
    return raster[::step, ::step]


def _sample_step(pixels: Array) -> int:
    return math.ceil(math.sqrt(pixels.shape[0] * pixels.shape[1] / _SAMPLED_PIXELS))
