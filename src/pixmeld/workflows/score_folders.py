"""Scores a folder of results, of one method or of several, against the scenes of the same names."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pixmeld import io
from pixmeld.core import progress
from pixmeld.core.errors import PixmeldError
from pixmeld.core.values import DataRange, parse_range
from pixmeld.metrics.base import Scores
from pixmeld.metrics.catalog import Names, choose
from pixmeld.workflows.grouping import as_fused
from pixmeld.workflows.scene_folders import NamedImages, Scene, find_scenes
from pixmeld.workflows.scoring import Scorer, mean_scores

ONLY_METHOD = ""
"""The name of the method whose results lie in the folder under their scenes' own names."""

_Results = dict[str, dict[str, tuple[NamedImages, str]]]
"""By method and scene: the folder that holds the result, and its name there."""


@dataclass(frozen=True)
class FolderScores:
    """What a folder of results scored."""

    methods: dict[str, dict[str, Scores]]
    """By method, and then by scene."""
    failures: dict[str, str]
    """Why a result has no scores, by its `label`."""
    warnings: list[str]

    def means(self) -> dict[str, dict[str, float]]:
        """Each method's means, over the scenes in which every method has that metric."""
        rows: dict[str, list[dict[str, float]]] = {method: [] for method in self.methods}
        for scene in self.common_scenes():
            values = [scenes[scene].values for scenes in self.methods.values()]
            undefined = {name: math.nan for row in values for name in row if math.isnan(row[name])}
            for method, row in zip(rows, values, strict=True):
                rows[method].append(row | undefined)
        return {method: mean_scores(own) for method, own in rows.items()}

    def common_scenes(self) -> list[str]:
        """The scenes for which every method has scores."""
        first, *others = self.methods.values()
        return [scene for scene in first if all(scene in other for other in others)]


def label(method: str, scene: str) -> str:
    """How messages refer to one result."""
    return f"{method}, {scene}" if method else scene


def score_folder(
    folder: Path,
    sources: Sequence[Path],
    metrics: Names,
    references: Path | None,
    data_range: DataRange,
    convention: str | None = None,
) -> FolderScores:
    """Score each result against the scene, and the reference, that has its name.

    `folder` holds a result for each scene, or a folder for each method, or files named
    `scene_METHOD`.
    """
    choose(metrics, len(sources), references is not None, convention)
    parse_range(data_range)
    if references and not references.is_dir():
        raise PixmeldError(f"{references} is not a folder, which a folder of results needs")
    ideals = NamedImages(references) if references else None
    results, scenes = _matched(folder, sources, ideals)
    outcome = FolderScores({method: {} for method in results}, {}, [])
    names = dict.fromkeys(name for own in results.values() for name in own)
    for name in progress.track(names, "Scoring", len(names)):
        scene, scorer = scenes.get(name, Scene(name, (), "no sources have this name")), None
        for method in (method for method in results if name in results[method]):
            home, stem = results[method][name]
            try:
                if scene.problem:
                    raise PixmeldError(scene.problem)
                ideal = ideals and ideals.only(name)
                scorer = scorer or Scorer(scene.sources, metrics, ideal, data_range, convention)
                outcome.methods[method][name] = scorer(home.only(stem))
            except PixmeldError as error:
                outcome.failures[label(method, name)] = str(error)
    for method, own in results.items():
        if missing := [name for name in scenes if name not in own]:
            outcome.warnings.append(
                f"{method or folder} has no result for {len(missing)} of {len(scenes)} scenes, "
                f"such as {missing[0]}"
            )
    if len(results) > 1 and (common := len(outcome.common_scenes())) < len(names):
        outcome.warnings.append(f"the means are of the {common} scenes that every method has")
    return outcome


def _matched(
    folder: Path, sources: Sequence[Path], ideals: NamedImages | None
) -> tuple[_Results, dict[str, Scene]]:
    """The results, and the scenes in whichever layout gives them the results' names."""
    own = NamedImages(folder)
    inner = [path for path in folder.iterdir() if path.is_dir() and not path.name.startswith(".")]
    inputs = {path.resolve() for path in (*sources, *([ideals.folder] if ideals else []))}
    homes = [NamedImages(p) for p in sorted(inner, key=io.natural_key) if p.resolve() not in inputs]
    if not any(home.paths for home in (own, *homes)):
        raise PixmeldError(own.problem)
    for layout in ("scenes", "parallel"):
        if sources:
            found = find_scenes(sources, layout, folder)[0]
            # A batch may have split a folder into several scenes.
            scenes = {s.name: s for s in (as_fused(found, own) if layout == "scenes" else found)}
        else:
            names = list(own.paths) or [name for home in homes for name in home.paths]
            if ideals and ideals.paths.keys().isdisjoint(names):
                names = list(ideals.paths)
            scenes = {name: Scene(name, ()) for name in names}
        if results := _results(own, homes, scenes):
            return results, scenes
    raise PixmeldError(f"no image of {folder} has the name of any source or scene")


def _results(own: NamedImages, homes: Sequence[NamedImages], scenes: dict[str, Scene]) -> _Results:
    if scenes.keys() & own.paths:
        return {ONLY_METHOD: {name: (own, name) for name in own.paths}}
    results: _Results = {
        home.folder.name: {name: (home, name) for name in home.paths}
        for home in homes
        if scenes.keys() & home.paths
    }
    for home in (own, *(home for home in homes if home.folder.name not in results)):
        for stem in home.paths:
            # Both names may hold underscores, so the longest scene that fits is taken.
            ends = (at for at in reversed(range(len(stem) - 1)) if stem[at] == "_")
            if end := next((at for at in ends if stem[:at] in scenes), 0):
                results.setdefault(stem[end + 1 :], {})[stem[:end]] = home, stem
    return results
