"""From files to a file: open, choose, align, fuse whole or in tiles, and write."""

import ctypes
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pixmeld import io, scene
from pixmeld.core import messages
from pixmeld.core.arrays import Shape
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import FEW_SOURCES, Source, keep_if_few
from pixmeld.core.stack import Stack, require_several
from pixmeld.core.values import DataRange, parse_range
from pixmeld.methods.base import Method
from pixmeld.methods.registry import default_method, method_string, parse_method
from pixmeld.parallel.tile_grid import DEFAULT_SIDE, choose_tile
from pixmeld.pipeline import aligning
from pixmeld.pipeline.job import Job, check_color
from pixmeld.workflows.source_maps import painter

_SCENES = {"focus": "a focus stack", "exposure": "an exposure bracket"}


@dataclass(frozen=True)
class FileSettings:
    method: str = "auto"
    align: str = "auto"
    color: str | None = None
    data_range: DataRange = None
    tile: int | None = None
    quality: int | None = None

    def __post_init__(self) -> None:
        parse_method(self.method)
        check_color(self.color)
        parse_range(self.data_range)
        aligning.check_mode(self.align)


class Outcome(NamedTuple):
    method: str
    choice: str | None
    """What `auto` chose, as a line for the user."""
    aligned: list[Source]
    """The sources as they were fused."""
    warnings: tuple[str, ...]

    @property
    def sources(self) -> list[str]:
        return [item.name for item in self.aligned]

    @property
    def shape(self) -> Shape:
        return self.aligned[0].header.shape


def chosen(method: Method, items: Sequence[Source]) -> tuple[Method, str | None]:
    """The method that `auto` stands for, before alignment, and a line that says so."""
    if method.name != "auto":
        return method, None
    kind = scene.classify(items)
    others = " or ".join(f"-m {name}" for name in scene.KINDS if name != kind)
    looks = _SCENES.get(kind, "different sensors")
    return default_method(kind), f"auto chose {kind}: these look like {looks} (override: {others})"


def scene_kind(method: Method) -> str | None:
    """What a method tells about its sources, for their alignment."""
    if not method.is_task or method.name == "auto":
        return None
    return method.name if method.name in scene.KINDS else "multimodal"


def fuse_files(
    inputs: Sequence[str | Path | Source],
    output: Path,
    settings: FileSettings,
    *,
    source_map: Path | None = None,
    scheduler: str | None = None,
) -> Outcome:
    with messages.collecting() as notes:
        outcome = _fuse_files(inputs, output, settings, source_map, scheduler)
    folders = {Path(given).resolve() for given in inputs if not isinstance(given, Source)}
    notes += [
        f"{path} lies among the sources, and would count as one in another run on that folder"
        for path in (output, source_map)
        if path and path.parent.resolve() in folders
    ]
    return outcome._replace(warnings=(*outcome.warnings, *notes))


def _fuse_files(
    inputs: Sequence[str | Path | Source],
    output: Path,
    settings: FileSettings,
    source_map: Path | None,
    scheduler: str | None,
) -> Outcome:
    items = originals = io.open_sources(inputs)
    require_several(items)
    _check_outputs(output, source_map, items, settings)
    tile = choose_tile(items, settings.tile) or (DEFAULT_SIDE if scheduler else None)
    too_large = settings.tile != 0 and choose_tile(items, None) is not None
    items = keep_if_few(items)
    method, choice = chosen(parse_method(settings.method), items)

    places, notes = list(range(len(items))), tuple[str, ...]()
    asked = settings.align not in ("auto", "none")
    if not asked:
        io.require_same_grid(originals)
    may_help = settings.align == "auto" and method.is_task and not io.is_georeferenced(originals)
    if may_help and too_large:
        notes = ("sources this large are fused as they are; to align them, name an --align mode",)
    elif asked or may_help:
        aligned = aligning.align(items, settings.align, kind=scene_kind(method))
        items, notes = aligned._sources, tuple(aligned.warnings)
        places = [place for place in places if place not in aligned.skipped]
        if len(items) > FEW_SOURCES:
            _release_free_memory()
    paint = (source_map, painter(source_map, places, len(originals))) if source_map else None

    if tile:
        from pixmeld.parallel.tiles import fuse_tiles

        tiled = fuse_tiles(
            items,
            output,
            method,
            tile=tile,
            color=settings.color,
            data_range=settings.data_range,
            quality=settings.quality,
            scheduler=scheduler,
            source_map=paint,
        )
        return Outcome(method_string(tiled.job.method), choice, items, notes + tiled.warnings)

    sources = Stack.of(items, settings.data_range)
    job = Job.prepare(sources, method, settings.color)
    header = job.header(sources)
    io.check_output(
        output, originals, header, data_range=sources.data_range, quality=settings.quality
    )
    result = job.run(sources, want_map=paint is not None)
    io.write(
        output,
        io.mark_no_data(result.image, items),
        like=[originals[place] for place in places],
        quality=settings.quality,
        data_range=sources.data_range,
        alpha=header.has_alpha,
    )
    if paint and result.source_map is not None:
        io.write(paint[0], paint[1](result.source_map))
    return Outcome(result.method, choice, list(sources.sources), notes + result.warnings)


def _release_free_memory() -> None:
    """glibc keeps what alignment freed, hundreds of MB at 24 MP, and fusion cannot reuse it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _check_outputs(
    output: Path, source_map: Path | None, items: Sequence[Source], settings: FileSettings
) -> None:
    io.check_output(output, items, quality=settings.quality)
    if source_map:
        io.check_output(source_map, items)
        if source_map.resolve() == output.resolve():
            raise PixmeldError(f"{output} is named as both the output and the source map")
