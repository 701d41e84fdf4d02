"""The studio's state as the page is told it. The page is given names to show, and ids to send."""

import os
import re
import shlex
import zlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld import color, registration
from pixmeld.core.messages import notes_in, warnings_in
from pixmeld.core.options import spell
from pixmeld.core.source import Source
from pixmeld.io import formats
from pixmeld.methods.base import Method
from pixmeld.methods.registry import NAMES, default_method, parse_method
from pixmeld.studio.model import Studio
from pixmeld.studio.scene import Scene, result_id
from pixmeld.studio.tiles import TILE_SIDE
from pixmeld.studio.workbench import Fused, depth_colors
from pixmeld.workflows.project import LARGEST_RADIUS, MOST_STROKE_POINTS, Export, Recipe
from pixmeld.workflows.replay import can_deepen, is_aligned

Json = dict[str, Any]
_LOSSY = (formats.JPEG, formats.WEBP, formats.JPEG_XL, formats.AVIF)
"""The formats that take a quality."""
_MOST_PROBLEMS = 50
_MOST_FILES_NAMED = 4
"""In a plain command. With more, the project file is the shorter way to say it."""


@cache
def catalog() -> Json:
    """What there is to choose from, taken from the library's own declarations."""
    methods = map(default_method, NAMES)
    return {
        "methods": [{"name": m.name, "summary": m.summary, "task": m.is_task} for m in methods],
        "alignments": list(registration.MODES),
        "colors": list(color.POLICIES),
        "formats": [
            {"name": kind.name, "suffix": suffix, "deep": kind.bits > 8, "lossy": kind in _LOSSY}
            for suffix, kind in export_formats().items()
        ],
        "tileSide": TILE_SIDE,
        "largestRadius": LARGEST_RADIUS,
        "mostStrokePoints": MOST_STROKE_POINTS,
    }


def export_formats() -> dict[str, formats.Format]:
    """The formats that can be exported, by their usual suffix."""
    kinds = [formats.TIFF, *(kind for kind in formats.ALL if kind.writable)]
    return {kind.suffixes.split()[0]: kind for kind in kinds}


def state(studio: Studio, opened: Scene | None) -> Json:
    """Every scene in brief, and the `opened` one in full."""
    with studio.lock:
        return {
            "revision": studio.revision,
            "folder": str(studio.folders.root),
            "output": str(studio.folders.output),
            "searching": studio.searching,
            "problems": list(map(studio.folders.shortened, studio.problems[:_MOST_PROBLEMS])),
            "scenes": [_row(studio, scene) for scene in studio.scenes],
            "scene": opened and _row(studio, opened) | _details(opened),
        }


def _row(studio: Studio, scene: Scene) -> Json:
    task = next(iter(studio.tasks.of(scene)), None)
    return {
        "id": scene.id,
        "name": scene.name,
        "files": [path.name for path in scene.project.sources],
        "frameCount": len(scene.frames or scene.project.sources),
        "method": scene.project.recipe.method,
        "kind": scene.kind,
        "strokes": len(scene.project.strokes),
        "task": task
        and {
            "stage": "Stopping" if task.cancelled else task.stage,
            "done": task.done,
            "total": None if task.cancelled else task.total,
            "exports": task.exports,
        },
        "error": scene.error and studio.folders.shortened(scene.error),
        "exported": scene.exported,
        "exportMessages": [
            # The studio has no such flag.
            studio.folders.shortened(message).partition("; --force")[0]
            for message in warnings_in(scene.export_messages)
        ],
        "thumbnail": scene.thumbnail and zlib.crc32(scene.thumbnail),
    }


def _details(scene: Scene) -> Json:
    project, workbench = scene.project, scene.workbench_for(scene.project)
    results = workbench.results if workbench else {}
    fused = results.get(project.recipe)
    told = workbench.stack.messages if workbench else ()
    if fused:
        told = *fused.fusion.result.warnings, *fused.fusion.result.notes
    frames = workbench.stack.originals if workbench else scene.frames or ()
    method = parse_method(project.recipe.method)
    if method.name == "auto" and scene.kind:
        method = default_method(scene.kind)
    return {
        "methodName": parse_method(project.recipe.method).name,
        "options": _options(method),
        "color": project.recipe.color,
        "align": project.align,
        "points": project.points,
        "workbench": workbench
        and {
            "serial": workbench.serial,
            "size": workbench.stack.shape[::-1],
            "eightBits": can_deepen(workbench.stack),
            "type": workbench.stack.dtype.name,
        },
        "frames": [_frame(scene, frames, at, fused, told) for at in range(len(frames))],
        "result": result_id(project.recipe),
        "results": [
            {
                "id": result_id(recipe),
                "method": scene.kind if recipe.method == "auto" and scene.kind else recipe.method,
                "detail": _recipe_detail(recipe, len(frames)),
                "ready": recipe in results,
            }
            for recipe in project.results
        ],
        "paintsReady": all(recipe in results for recipe in project.needed[1:]),
        "strokeChanges": scene.stroke_changes,
        "canRedo": bool(scene.undone),
        "warnings": list(map(scene.folders.shortened, warnings_in(told))),
        "notes": list(map(scene.folders.shortened, notes_in(told))),
        "export": project.export._asdict(),
        "command": _command(scene),
    }


def _options(method: Method) -> list[Json]:
    defaults = default_method(method.name).declared_options()
    return [
        {
            "key": key,
            "help": declared.help,
            "kind": declared.kind.__name__,
            "within": declared.within and [n if np.isfinite(n) else None for n in declared.within],
            "choices": declared.choices and list(declared.choices),
            "odd": declared.odd,
            "automatic": declared.automatic and defaults.get(key, (None, None))[1] is None,
            "value": spell(value),
        }
        for key, (declared, value) in method.declared_options().items()
    ]


def _frame(
    scene: Scene,
    frames: Sequence[Source],
    position: int,
    fused: Fused | None,
    told: tuple[str, ...],
) -> Json:
    source, workbench = frames[position], scene.workbench_for(scene.project)
    # "page 1" is not "page 12".
    named = re.compile(rf"{re.escape(source.name)}(?!\w)")
    about = filter(named.search, warnings_in(told))
    name = Path(source.name).name
    if len(scene.project.sources) == 1:
        # Pages differ at the end of their names, which a narrow list would cut off.
        name = name.removeprefix(f"{scene.project.sources[0].name} ")
        name = name[1:-1] if name[0] + name[-1] == "()" else name
    return {
        "name": name,
        "size": source.header.shape[::-1],
        "ticked": position not in scene.project.recipe.without,
        "skipped": bool(workbench and position not in workbench.stack.positions),
        "aligned": bool(workbench and is_aligned(workbench.stack, position)),
        "share": fused and fused.shares[position],
        "color": _frame_colors(len(frames))[position],
        "warnings": [
            scene.folders.shortened(
                message.removeprefix(f"skipped {source.name}: it is ").removeprefix(
                    f"{source.name} "
                )
            )
            for message in about
        ],
    }


@cache
def _frame_colors(count: int) -> list[str]:
    colors = depth_colors(np.arange(count, dtype=np.float32)[None], count)[0]
    return [f"#{each.tobytes().hex()}" for each in colors]


def _recipe_detail(recipe: Recipe, count: int) -> str:
    """Which frames it is made of, counted from 1 as the list shows them."""
    kept = [number for number in range(1, count + 1) if number - 1 not in recipe.without]
    if not recipe.without:
        frames = "all frames"
    elif kept and kept[-1] - kept[0] < len(kept) and len(recipe.without) > 1:
        frames = f"frames {kept[0]}–{kept[-1]}"
    elif len(recipe.without) <= 3:
        frames = f"without {', '.join(str(position + 1) for position in recipe.without)}"
    else:
        frames = f"{len(kept)} of {count} frames"
    return f"{frames}, {recipe.color} colour" if recipe.color else frames


def _command(scene: Scene) -> str:
    """What makes the export's pixels: a plain command if one can, else that of the project."""
    project, recipe = scene.project, scene.project.recipe
    output = ["-o", _typed(scene.folders.output / f"{scene.name}{project.export.suffix}")]
    is_plain = (
        not (project.strokes or project.points or recipe.without)
        and project.export == Export(project.export.suffix)
        and parse_method(recipe.method).is_task
        and (scene.fills_folder or len(project.sources) <= _MOST_FILES_NAMED)
    )
    if scene.is_saved and not is_plain:
        return shlex.join(["pixmeld", "fuse", _typed(scene.path), *output])
    paths = [project.sources[0].parent] if scene.fills_folder else project.sources
    words = ["pixmeld", "fuse", *map(_typed, paths), *output]
    words += ["-m", recipe.method] if recipe.method != "auto" else []
    words += ["--align", project.align] if project.align != "auto" else []
    return shlex.join(words + (["--color", recipe.color] if recipe.color else []))


def _typed(path: Path) -> str:
    """A path as it would be typed where the studio was started."""
    here = Path.cwd()
    text = str(path.relative_to(here) if path.is_relative_to(here) else path)
    return f"{os.curdir}{os.sep}{text}" if text.startswith("-") else text
