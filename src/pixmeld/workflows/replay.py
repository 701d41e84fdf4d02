"""From a project to its picture. The studio and `pixmeld fuse` both go this way, and so agree."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pixmeld import io
from pixmeld.core import messages
from pixmeld.core.arrays import Floats, Window, size_text, whole_window
from pixmeld.core.errors import PixmeldError
from pixmeld.core.frame import Frame
from pixmeld.core.source import ArraySource, Raster, Source
from pixmeld.core.stack import Stack
from pixmeld.core.values import Range
from pixmeld.methods.base import Method, Statistics
from pixmeld.methods.registry import default_method, parse_method
from pixmeld.pipeline import memory
from pixmeld.pipeline.job import Job
from pixmeld.pipeline.prepare import prepare
from pixmeld.pipeline.result import Result, result_of, with_image
from pixmeld.workflows.files import Outcome, check_outputs
from pixmeld.workflows.project import Project, Recipe, load
from pixmeld.workflows.source_maps import map_renderer
from pixmeld.workflows.strokes import Paint, painted_blocks

ONE_CAMERA = ("focus", "exposure")
"""The kinds of scene that are prepared alike whatever their method's options."""


class Fusion(NamedTuple):
    """One result of a project, before any stroke."""

    result: Result
    raster: Raster
    """The same pixels, with the alpha set apart."""
    data_range: Range
    frame_ranges: dict[int, Range]
    """For each frame in it, the stored values that the method took for black and white."""
    matches: dict[int, Callable[[Floats], Floats]]
    """For each, what the method did to its tones."""

    def paint(self, stack: Stack, position: int, raster: Raster) -> Paint:
        """Pixels of an aligned frame, read as this fusion read them. One left out is as it is."""
        own = stack.ranges[stack.positions.index(position)]
        frame = Frame.of_raster(raster, self.frame_ranges.get(position, own))
        return Paint(frame, self.matches[position]) if position in self.matches else Paint(frame)


def open_frames(paths: Sequence[Path]) -> list[Source]:
    """The frames in a project's files. A name is never taken for a folder or a pattern."""
    for path in paths:
        if not path.is_file():
            raise PixmeldError(f"{path} is missing; a project must keep its place beside its files")
    return io.open_sources(paths)


def aligning_method(project: Project) -> Method:
    """The method that the frames are prepared for. A general one takes them as `auto` would."""
    method = parse_method(project.recipe.method)
    if not (method.is_task or method.scene_kind):
        return default_method("auto")
    return default_method(method.name) if method.scene_kind in ONE_CAMERA else method


def prepare_project(project: Project, frames: Sequence[Source]) -> Stack:
    """Align all the frames, ticked or not, so that every result and stroke shares one grid."""
    if not memory.fits_in_memory(frames):
        raise PixmeldError(
            f"{frames[0].name} is too large to work on whole; pixmeld fuse takes it in tiles"
        )
    method, points = aligning_method(project), project.points or None
    return prepare(frames, method, align=project.align, points=points, one_scene=True)


def fuse_recipe(
    stack: Stack, recipe: Recipe, *, sixteen_bits: bool = False, want_map: bool = True
) -> Fusion:
    """Fuse the frames that `recipe` keeps. With `sixteen_bits`, 8-bit frames give 16 bits."""
    for position in recipe.without:
        _require_frame(stack, position)
    kept = [index for index, at in enumerate(stack.positions) if at not in recipe.without]
    if len(kept) < min(2, len(stack)):
        raise PixmeldError("fusion needs at least two frames; leave fewer out")
    stack = stack.select(kept) if recipe.without else stack
    if sixteen_bits and can_deepen(stack):
        stack = replace(stack, dtype=np.dtype(np.uint16), data_range=(0.0, 65535.0))
    job = Job.prepare(stack, parse_method(recipe.method), recipe.color)
    result = replace(result_of(stack, job, want_map=want_map), confidence=None)
    raster = ArraySource(result.image, "the result", alpha=job.header(stack).has_alpha).load()
    ranges = dict(zip(stack.positions, job.stretch.ranges or stack.ranges, strict=True))
    matches: dict[int, Callable[[Floats], Floats]] = {
        position: partial(_matched, job.statistics, index)
        for index, position in enumerate(stack.positions)
    }
    return Fusion(result, raster, stack.data_range, ranges, matches)


def _matched(statistics: Sequence[Statistics], index: int, values: Floats) -> Floats:
    """A frame's values as the method matched them. It has `statistics` for all bands or each."""
    if len(statistics) == 1:
        return statistics[0].matched(index, values)
    bands = np.broadcast_to(values, (*values.shape[:2], len(statistics)))
    return np.dstack([own.matched(index, bands[..., [n]]) for n, own in enumerate(statistics)])


def can_deepen(stack: Stack) -> bool:
    """Whether the result has 8 bits, and could have 16. Sharpened bands keep their units."""
    return stack.dtype == np.uint8 and not stack.grids


def is_aligned(stack: Stack, position: int) -> bool:
    """Whether a frame lies pixel for pixel on the result: not one that was skipped, nor a band."""
    return position in stack.positions and not stack.grids


def _require_frame(stack: Stack, position: int) -> None:
    if position >= len(stack.originals):
        last = len(stack.originals) - 1
        raise PixmeldError(f"the project names frame {position}, but its frames are 0 to {last}")


def paint_of(
    stack: Stack,
    fusion: Fusion,
    fusion_of: Callable[[Recipe], Fusion],
    read: Callable[[int], Raster],
    source: int | Recipe,
) -> Paint:
    """The picture that a stroke from `source` lays on `fusion`.

    Args:
        stack: The project's frames.
        fusion: The result that is painted on.
        fusion_of: Gives another result.
        read: Gives the pixels of one of `stack.sources`, by its index.
        source: A stroke's source.
    """
    if isinstance(source, Recipe):
        other = fusion_of(source)
        return Paint(Frame.of_raster(other.raster, other.data_range))
    _require_frame(stack, source)
    if not is_aligned(stack, source):
        name = stack.originals[source].name
        raise PixmeldError(f"a stroke paints from {name}, which is not aligned with the result")
    return fusion.paint(stack, source, read(stack.positions.index(source)))


def write_project(
    project: Project,
    stack: Stack,
    fusion_of: Callable[[Recipe], Fusion],
    output: Path,
    *,
    source_map: Path | None = None,
    quality: int | None = None,
) -> Result:
    """Paint the strokes into the project's result, crop it, and write it.

    Args:
        project: What to make.
        stack: Its frames, from `prepare_project`.
        fusion_of: Gives each result that is needed.
        output: The picture's file.
        source_map: A file for the source map, which is cropped alike and shows no strokes.
        quality: For the lossy formats, in place of the project's.
    """
    window = _crop_window(project, stack)
    if project.strokes and project.size and project.size != stack.shape[::-1]:
        messages.reporter()(
            f"the strokes were painted on a result of {size_text(project.size[::-1])}, but this "
            f"one is {size_text(stack.shape)}; check where they lie"
        )
    fusion = fusion_of(project.recipe)
    image, pixels = fusion.result.image, fusion.raster.pixels
    if project.strokes:
        image = image.copy()
        paint = partial(paint_of, stack, fusion, fusion_of, lambda i: stack.sources[i].load())
        for block, painted in painted_blocks(pixels, fusion.data_range, project.strokes, paint):
            np.atleast_3d(image)[block][..., : pixels.shape[2]] = painted
    result = with_image(fusion.result, image, window)
    with io.own_outputs():
        result.save(output, quality=quality or project.export.quality)
        if source_map and result.source_map is not None:
            io.write(source_map, map_renderer(source_map, len(stack.originals))(result.source_map))
    return result


def _crop_window(project: Project, stack: Stack) -> Window:
    if project.export.crop is None:
        return whole_window(stack.shape)
    left, top, width, height = project.export.crop
    if top + height > stack.shape[0] or left + width > stack.shape[1]:
        raise PixmeldError(
            f"the crop of {width}×{height} at {left},{top} reaches beyond the result, "
            f"which is {size_text(stack.shape)}"
        )
    return slice(top, top + height), slice(left, left + width)


def fuse_project(
    path: Path, output: Path, *, source_map: Path | None = None, quality: int | None = None
) -> Outcome:
    """Replay a project file into `output`. The other arguments are as for `write_project`."""
    project = load(path)

    @cache
    def fusion_of(recipe: Recipe) -> Fusion:
        want_map = source_map is not None and recipe == project.recipe
        deep = project.export.sixteen_bits
        return fuse_recipe(stack, recipe, sixteen_bits=deep, want_map=want_map)

    try:
        frames = open_frames(project.sources)
        check_outputs(output, source_map, frames, quality)
        stack = prepare_project(project, frames)
        result = write_project(
            project, stack, fusion_of, output, source_map=source_map, quality=quality
        )
    except PixmeldError as error:
        raise type(error)(f"{path}: {error}") from error
    used = [i for i, at in enumerate(stack.positions) if at not in project.recipe.without]
    cropped = stack.select(used).window(_crop_window(project, stack))
    stack = replace(cropped, originals=stack.originals, alignment=stack.alignment)
    return Outcome(result.method, stack, result.warnings + result.notes)
