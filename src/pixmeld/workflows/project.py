"""The project file, `NAME.pixmeld.json`: one scene's sources, and all that was done to them."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pixmeld import registration
from pixmeld.core import strict_json
from pixmeld.core.errors import PixmeldError, unknown
from pixmeld.io.guards import blaming, opened
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.job import check_color

FORMAT, VERSION = "pixmeld-project", 1
SUFFIX = ".pixmeld.json"

MOST_STROKES = 10_000
MOST_POINTS = 1_000_000
"""In the paths of all strokes together."""
MOST_STROKE_POINTS = 4000
LARGEST_RADIUS = 2000
_MOST_MATCHES = 100
_FARTHEST = 10_000_000
"""In pixels: no coordinate of a real picture is greater."""
_LARGEST_FILE = 64 << 20
"""In bytes: more than the limits above allow."""


class Recipe(NamedTuple):
    """How one result is fused from the project's aligned frames."""

    method: str = "auto"
    color: str | None = None
    without: tuple[int, ...] = ()
    """The frames that are left out, counted from 0."""


class Stroke(NamedTuple):
    """One pull of the brush, in the pixels of the uncropped result."""

    source: int | Recipe | None
    """What is painted in: a frame, counted from 0; another result; or `None` to erase."""
    path: tuple[tuple[float, float], ...]
    """Each point's x and y. The centre of the top left pixel is (0.5, 0.5)."""
    radius: float
    hardness: float
    """The share of the radius that is painted at full strength."""
    opacity: float


class Export(NamedTuple):
    """How the result is written."""

    suffix: str = ".tif"
    """The format that the studio writes. The command follows its output's name instead."""
    sixteen_bits: bool = False
    """Whether 8-bit sources give a 16-bit result."""
    quality: int | None = None
    crop: tuple[int, int, int, int] | None = None
    """Left, top, width and height."""
    depth_map: bool = False
    """Whether the studio also writes the source map."""


@dataclass(frozen=True)
class Project:
    """Everything that decides an exported picture. It holds no pixels."""

    sources: tuple[Path, ...]
    """The files, by absolute paths. Each page of a file is one frame."""
    align: str = "auto"
    points: tuple[tuple[float, ...], ...] = ()
    """Matching points to align by: for each, its x and y in every frame."""
    size: tuple[int, int] | None = None
    """The width and height of the result that the strokes were painted on."""
    recipe: Recipe = field(default_factory=Recipe)
    results: tuple[Recipe, ...] = ()
    """Those fused so far, oldest first. Every result that a stroke paints from is among them."""
    strokes: tuple[Stroke, ...] = ()
    export: Export = field(default_factory=Export)
    hidden: bool = False
    """Whether its scene has since been split or joined, so that the studio does not list it."""

    @property
    def needed(self) -> list[Recipe]:
        """The results that the picture is made of: its own, and then those painted in."""
        painted = (stroke.source for stroke in self.strokes if isinstance(stroke.source, Recipe))
        return list(dict.fromkeys([self.recipe, *painted]))


def dump(project: Project, folder: Path) -> str:
    """The text of a project file that lies in `folder`, with a line for each source and stroke."""
    results = list(dict.fromkeys([*project.results, *project.needed[1:]]))

    def stroke_fields(stroke: Stroke) -> dict[str, object]:
        fields = stroke._asdict()
        source = fields.pop("source")
        if isinstance(source, Recipe):
            return {"result": results.index(source), **fields}
        return {"erase": True, **fields} if source is None else {"frame": source, **fields}

    def lines(items: Iterable[object]) -> str:
        rows = ",\n".join(f"    {json.dumps(item)}" for item in items)
        return f"[\n{rows}\n  ]" if rows else "[]"

    head = {"format": FORMAT, "version": VERSION, **project.recipe._asdict()}
    head |= {"align": project.align, "points": project.points, "size": project.size}
    head |= {"export": project.export._asdict(), "hidden": project.hidden}
    texts = {key: json.dumps(value) for key, value in head.items()}
    texts["sources"] = lines(_relative(path, folder) for path in project.sources)
    texts["results"] = lines(recipe._asdict() for recipe in results)
    texts["strokes"] = lines(map(stroke_fields, project.strokes))
    return "{\n" + ",\n".join(f'  "{key}": {text}' for key, text in texts.items()) + "\n}\n"


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, os.path.realpath(folder))).as_posix()
    except ValueError:
        # On Windows no relative path leads to another drive.
        return path.as_posix()


def load(path: Path) -> Project:
    """Read a project file. None of its sources is opened yet."""
    with blaming(str(path)), opened(path) as reader:
        data = reader.head(_LARGEST_FILE + 1)
    try:
        if len(data) > _LARGEST_FILE:
            raise PixmeldError("it is too large to be a project file")
        return _project(_document(data), Path(os.path.realpath(path)).parent)
    except PixmeldError as error:
        raise PixmeldError(f"{path}: {error}") from None


def _document(data: bytes) -> dict[str, Any]:
    document = strict_json.loads(data, "it ")
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise PixmeldError("it is not a project file; pixmeld studio writes them")
    version = whole_number(document.pop("version", None), '"version"', 1, _FARTHEST)
    if version != VERSION:
        raise PixmeldError(f"it is of version {version}; this pixmeld reads version {VERSION}")
    return document


def _project(document: dict[str, Any], folder: Path) -> Project:
    own = ("sources", "align", "points", "size", "results", "strokes", "export", "hidden")
    fields = _fields(document, "the project", (*own, *Recipe._fields))
    names = _list(fields.get("sources"), '"sources"')
    if not names or not all(isinstance(name, str) and name and "\0" not in name for name in names):
        raise PixmeldError('"sources" must be a list of file names')
    results = tuple(map(parse_recipe, _list(fields.get("results", []), '"results"')))
    strokes = []
    for number, entry in enumerate(_list(fields.get("strokes", []), '"strokes"'), 1):
        try:
            strokes.append(parse_stroke(entry, results))
        except PixmeldError as error:
            raise PixmeldError(f"in stroke {number}, {error}") from None
    require_room(strokes)
    size = None
    if "size" in fields:
        width, height = _list(fields["size"], '"size"', 2)
        size = _length(width, '"size"', 1), _length(height, '"size"', 1)
    return Project(
        tuple(Path(os.path.normpath(folder / name)) for name in names),
        parse_align(fields.get("align", "auto")),
        parse_points(fields.get("points", [])),
        size,
        parse_recipe({key: fields[key] for key in Recipe._fields if key in fields}),
        results,
        tuple(strokes),
        parse_export(fields.get("export", {})),
        _flag(fields.get("hidden", False), '"hidden"'),
    )


def parse_recipe(entry: object) -> Recipe:
    """A recipe from its JSON object. Like the other parsers, it also checks what the page sends."""
    fields = _fields(entry, "a result", Recipe._fields)
    method = _text(fields.get("method", "auto"), '"method"')
    color = _text(fields["color"], '"color"') if "color" in fields else None
    parse_method(method)
    check_color(color)
    without = {_length(n, '"without"', 0) for n in _list(fields.get("without", []), '"without"')}
    return Recipe(method, color, tuple(sorted(without)))


def parse_align(mode: object) -> str:
    """An alignment mode. A project cannot name an alignment file."""
    if not isinstance(mode, str) or mode not in registration.MODES:
        raise unknown("alignment mode", mode, registration.MODES)
    return mode


def parse_points(entry: object) -> tuple[tuple[float, ...], ...]:
    """Matching points from their JSON list."""
    rows = _list(entry, '"points"')
    if len(rows) > _MOST_MATCHES:
        raise PixmeldError(f"there can be at most {_MOST_MATCHES} matching points")
    return tuple(tuple(_coordinate(n) for n in _list(row, "a matching point")) for row in rows)


def parse_stroke(entry: object, results: tuple[Recipe, ...]) -> Stroke:
    """A stroke from its JSON object, whose "result" counts among `results`."""
    kinds = ("frame", "result", "erase")
    fields = _fields(entry, "a stroke", (*kinds, *Stroke._fields[1:]))
    if sum(kind in fields for kind in kinds) != 1 or fields.get("erase", True) is not True:
        raise PixmeldError('give one of "frame", "result" or "erase": true')
    source: int | Recipe | None = None
    if "frame" in fields:
        source = _length(fields["frame"], '"frame"', 0)
    elif "result" in fields:
        if not results:
            raise PixmeldError('"result" is given, but there are no "results"')
        source = results[whole_number(fields["result"], '"result"', 0, len(results) - 1)]
    points = [_list(point, "a point", 2) for point in _list(fields.get("path"), '"path"')]
    if not 0 < len(points) <= MOST_STROKE_POINTS:
        raise PixmeldError(f'"path" must have from 1 to {MOST_STROKE_POINTS} points')
    return Stroke(
        source,
        tuple((_coordinate(x), _coordinate(y)) for x, y in points),
        _number(fields.get("radius"), '"radius"', 0.5, LARGEST_RADIUS),
        _number(fields.get("hardness"), '"hardness"', 0, 1),
        _number(fields.get("opacity"), '"opacity"', 0, 1),
    )


def require_room(strokes: Iterable[Stroke]) -> None:
    """Refuse more strokes than a project may hold."""
    lengths = [len(stroke.path) for stroke in strokes]
    if len(lengths) > MOST_STROKES or sum(lengths) > MOST_POINTS:
        raise PixmeldError(
            f"a project holds at most {MOST_STROKES:,} strokes, of {MOST_POINTS:,} points in all"
        )


def parse_export(entry: object) -> Export:
    """The export's settings from their JSON object."""
    fields = _fields(entry, '"export"', Export._fields)
    suffix = _text(fields.get("suffix", ".tif"), '"suffix"')
    if suffix[:1] != "." or not suffix[1:].isalnum():
        raise PixmeldError(f'"suffix" must be an ending such as ".tif", not {suffix!r:.40}')
    crop = None
    if "crop" in fields:
        box = _list(fields["crop"], '"crop"', 4)
        left, top, width, height = (_length(n, '"crop"', i // 2) for i, n in enumerate(box))
        crop = left, top, width, height
    return Export(
        suffix,
        _flag(fields.get("sixteen_bits", False), '"sixteen_bits"'),
        whole_number(fields["quality"], '"quality"', 1, 100) if "quality" in fields else None,
        crop,
        _flag(fields.get("depth_map", False), '"depth_map"'),
    )


def _fields(entry: object, label: str, known: tuple[str, ...]) -> dict[str, Any]:
    """An object's fields that are not null. A misspelt one would change the picture in silence."""
    if not isinstance(entry, dict):
        raise PixmeldError(f"{label} must be an object, not {_shown(entry)}")
    for key in entry:
        if key not in known:
            raise unknown("field", key[:40], known)
    return {key: value for key, value in entry.items() if value is not None}


def _list(value: object, label: str, length: int | None = None) -> list[Any]:
    if not isinstance(value, list) or length not in (None, len(value)):
        kind = "a list" if length is None else f"a list of {length} numbers"
        raise PixmeldError(f"{label} must be {kind}, not {_shown(value)}")
    return value


def _text(value: object, label: str) -> str:
    if not isinstance(value, str):
        raise PixmeldError(f"{label} must be text, not {_shown(value)}")
    return value


def _flag(value: object, label: str) -> bool:
    if not isinstance(value, bool):
        raise PixmeldError(f"{label} must be true or false, not {_shown(value)}")
    return value


def _number(value: object, label: str, low: float, high: float, kind: str = "number") -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise PixmeldError(f"{label} must be a {kind} from {low} to {high}, not {_shown(value)}")
    return value


def whole_number(value: object, label: str, low: int, high: int) -> int:
    """A JSON value as a whole number from `low` to `high`, or an error that calls it `label`."""
    if _number(value, label, low, high, "whole number") % 1:
        raise PixmeldError(f"{label} must be a whole number, not {value}")
    return int(_number(value, label, low, high))


def _length(value: object, label: str, low: int) -> int:
    return whole_number(value, label, low, _FARTHEST)


def _coordinate(value: object) -> float:
    return _number(value, "a coordinate", -_FARTHEST, _FARTHEST)


def _shown(value: object) -> str:
    return json.dumps(value)[:40]
