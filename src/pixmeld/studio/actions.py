"""What the page may ask for, by name. Each action checks its JSON, and then tells the `Studio`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pixmeld.core.errors import PixmeldError, unknown
from pixmeld.methods.registry import default_method, method_string, parse_method
from pixmeld.studio.describe import export_formats
from pixmeld.studio.model import Studio
from pixmeld.studio.scene import Scene
from pixmeld.workflows import project as project_file
from pixmeld.workflows.project import Export, whole_number

Body = dict[str, Any]


def _fuse(studio: Studio, scene: Scene, body: Body) -> None:
    others = [scene.recipe_of(body["result"])] if "result" in body else []
    studio.fuse(scene, *others)


def _set_recipe(studio: Studio, scene: Scene, body: Body) -> None:
    """Change any of the method, the colour policy and the frames that are left out."""
    old = scene.project.recipe
    recipe = project_file.parse_recipe(old._asdict() | {"without": list(old.without)} | body)
    if scene.frames and recipe.without:
        whole_number(recipe.without[-1], "a frame", 0, len(scene.frames) - 1)
    studio.set_up(scene, replace(scene.project, recipe=recipe))


def _set_option(studio: Studio, scene: Scene, body: Body) -> None:
    method = parse_method(scene.project.recipe.method)
    if method.name == "auto" and scene.kind:
        method = default_method(scene.kind)
    key, options = str(body.get("key")), method.declared_options()
    if key not in options:
        raise unknown(f"{method.name} option", key, options)
    method = method.with_options({key: options[key][0].parse(str(body.get("value")))})
    _set_recipe(studio, scene, {"method": method_string(method)})


def _set_alignment(studio: Studio, scene: Scene, body: Body) -> None:
    align = project_file.parse_align(body.get("align", scene.project.align))
    points = project_file.parse_points(body["points"]) if "points" in body else scene.project.points
    studio.set_up(scene, replace(scene.project, align=align, points=points * (align != "none")))


def _use_result(studio: Studio, scene: Scene, body: Body) -> None:
    studio.set_up(scene, replace(scene.project, recipe=scene.recipe_of(body.get("result"))))


def _stroke(studio: Studio, scene: Scene, body: Body) -> None:
    results = (scene.recipe_of(body["result"]),) if "result" in body else ()
    fields = body | {"result": 0} if results else body
    studio.add_stroke(scene, project_file.parse_stroke(fields, results))


def _export_settings(body: Body) -> Export:
    settings = project_file.parse_export(body)
    if settings.suffix not in export_formats():
        raise unknown("format", settings.suffix, export_formats())
    return settings


def _split(studio: Studio, scene: Scene, body: Body) -> None:
    if (count := len(scene.project.sources)) < 2:
        raise PixmeldError("a scene of one file cannot be split")
    studio.split_before(scene, whole_number(body.get("before"), "the file", 1, count - 1))


ON_SCENE: dict[str, Callable[[Studio, Scene, Body], object]] = {
    "fuse": _fuse,
    "cancel": lambda studio, scene, _: studio.tasks.cancel(scene),
    "recipe": _set_recipe,
    "option": _set_option,
    "alignment": _set_alignment,
    "use-result": _use_result,
    "stroke": _stroke,
    "undo": lambda studio, scene, _: studio.undo(scene),
    "redo": lambda studio, scene, _: studio.redo(scene),
    "export-settings": lambda _, scene, body: scene.change(
        replace(scene.project, export=_export_settings(body))
    ),
    "export": lambda studio, scene, _: studio.export(scene),
    "split": _split,
    "join": lambda studio, scene, _: studio.join_next(scene),
}
ON_ALL: dict[str, Callable[[Studio], object]] = {
    "fuse-all": Studio.export_all,
    "cancel-all": lambda studio: studio.tasks.cancel(),
}
