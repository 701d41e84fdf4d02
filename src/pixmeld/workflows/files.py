"""From files to a file: prepare the stack, fuse it whole or in tiles, and write the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from pixmeld import io
from pixmeld.core import messages
from pixmeld.core.alignment import KINDS
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.core.stack import Stack
from pixmeld.core.values import DataRange, parse_range
from pixmeld.io.folders import counts_as_frame
from pixmeld.io.views import Views, are_stacks, views_of
from pixmeld.methods.registry import method_string, parse_method
from pixmeld.parallel.tile_grid import DEFAULT_SIDE, choose_tile
from pixmeld.pipeline.job import Job, check_color, method_for
from pixmeld.pipeline.prepare import check_mode, is_auto, prepare
from pixmeld.pipeline.result import result_of
from pixmeld.workflows.source_maps import map_renderer

_SCENES = {"focus": "a focus stack", "exposure": "an exposure bracket"}


@dataclass(frozen=True)
class FileSettings:
    """The options that `fuse`, `batch` and `video` share. A wrong one is refused at once."""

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
        check_mode(self.align)


class Outcome(NamedTuple):
    """What was fused into a file, and how."""

    method: str
    """The method string, with the choices that were left open now made."""
    stack: Stack
    messages: tuple[str, ...]
    """Warnings and notes: see `core.messages`."""
    outputs: tuple[Path, ...] = ()
    """For a hyperstack, the file of each stage position. `stack` is then the first view's."""
    names: tuple[str, ...] = ()
    """For a hyperstack, the sources that were used in all its views."""
    skipped: int = 0
    """For a hyperstack, how many sources were skipped in all its views."""

    def summary(self) -> str:
        """What was done, in a few words."""
        stack = self.stack
        used = len(self.names) or len(stack)
        skipped = self.skipped or len(stack.originals) - len(stack)
        frames = f"{used} frames" + f" ({skipped} skipped)" * (skipped > 0)
        moved = stack.alignment is not None and stack.alignment.moves
        return f"fused {frames}, {'aligned' if moved else 'without aligning'}, by {self.method}"


def choice_notes(settings: FileSettings, stack: Stack) -> tuple[str, ...]:
    """Under `auto`, a note on what it chose."""
    if not is_auto(parse_method(settings.method)):
        return ()
    if stack.grids:
        return (messages.Note(f"auto chose {stack.kind}: {stack.names[0]} is the pan"),)
    if method_for(stack, parse_method("auto")).name == "thermogram":
        return (messages.Note("auto chose thermogram for a radiometric file (or: -m multimodal)"),)
    others = " or ".join(f"-m {kind}" for kind in KINDS if kind != stack.kind)
    looks = _SCENES.get(str(stack.kind), "different sensors")
    return (
        messages.Note(f"auto chose {stack.kind}: these look like {looks} (override: {others})"),
    )


def fuse_files(
    inputs: Sequence[str | Path | Source],
    output: Path,
    settings: FileSettings,
    *,
    source_map: Path | None = None,
    scheduler: str | None = None,
    one_scene: bool = False,
    frame: int | None = None,
) -> Outcome:
    """Fuse one scene into `output`; with a `scheduler`, in tiles on that Dask cluster.

    With `one_scene`, the caller has already settled that the inputs are not several scenes.
    `frame` is the number, from 1, of the source whose frame the output takes.
    """
    with messages.collecting() as about_files, io.own_outputs():
        sources = io.open_sources(inputs)
        check_outputs(output, source_map, sources, settings.quality)
        if are_stacks(views := views_of(sources)):
            outcome = _fuse_views(views, output, settings, source_map, scheduler, frame)
        else:
            outcome = _fuse(sources, output, settings, source_map, scheduler, one_scene, frame)
    folders = {Path(given).resolve() for given in inputs if not isinstance(given, Source)}
    about_files += [
        f"{path} lies among the sources, and would count as one in another run on that folder"
        for path in (output, source_map)
        if path and path.parent.resolve() in folders and counts_as_frame(path)
    ]
    told = *outcome.messages, *about_files, *choice_notes(settings, outcome.stack)
    return outcome._replace(messages=told)


def _fuse_views(
    views: Views,
    output: Path,
    settings: FileSettings,
    source_map: Path | None,
    scheduler: str | None,
    frame: int | None,
) -> Outcome:
    """Fuse a hyperstack's views, all by the method that the first settles."""
    from pixmeld.workflows.hyperstacks import fuse_views

    first: list[Outcome] = []
    names: list[str] = []
    skipped: list[int] = []

    def fuse(sources: Sequence[Source], path: Path, map_path: Path | None) -> Sequence[str]:
        own = replace(settings, method=first[0].method) if first else settings
        outcome = _fuse(sources, path, own, map_path, scheduler, one_scene=True, frame=frame)
        first[:] = first or [outcome]
        names.extend(outcome.stack.names)
        skipped.append(len(sources) - len(outcome.stack))
        return outcome.messages

    outputs = tuple(fuse_views(views, output, source_map, fuse))
    return first[0]._replace(messages=(), outputs=outputs, names=tuple(names), skipped=sum(skipped))


def _fuse(
    sources: Sequence[Source],
    output: Path,
    settings: FileSettings,
    source_map: Path | None,
    scheduler: str | None,
    one_scene: bool,
    frame: int | None,
) -> Outcome:
    method, color, quality = parse_method(settings.method), settings.color, settings.quality
    tile = choose_tile(sources, settings.tile) or (DEFAULT_SIDE if scheduler else None)
    stack = prepare(
        sources,
        method,
        align=settings.align,
        data_range=settings.data_range,
        may_tile=settings.tile != 0,
        one_scene=one_scene,
        frame=frame,
    )
    map_output = (
        (source_map, map_renderer(source_map, len(stack.originals))) if source_map else None
    )
    if tile:
        from pixmeld.parallel.tiles import fuse_tiles

        job, told = fuse_tiles(
            stack,
            output,
            method,
            tile=tile,
            color=color,
            quality=quality,
            scheduler=scheduler,
            source_map=map_output,
        )
        return Outcome(method_string(job.method), stack, told)

    job = Job.prepare(stack, method, color)
    io.check_output(output, (), job.header(stack), data_range=stack.data_range, quality=quality)
    result = result_of(stack, job, want_map=map_output is not None)
    result.save(output, quality=quality)
    if map_output and result.source_map is not None:
        io.write(map_output[0], map_output[1](result.source_map))
    return Outcome(result.method, stack, result.warnings + result.notes)


def check_outputs(
    output: Path, source_map: Path | None, sources: Sequence[Source], quality: int | None
) -> None:
    """Raise before the work what writing the result and its source map would raise after it."""
    io.check_output(output, sources, quality=quality)
    if source_map:
        io.check_output(source_map, sources)
        if source_map.resolve() == output.resolve():
            raise PixmeldError(f"{output} is named as both the output and the source map")
