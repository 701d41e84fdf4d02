"""Scores images given as arrays or paths, and folders of results."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pixmeld import io
from pixmeld.core import progress
from pixmeld.core.errors import PixmeldError
from pixmeld.core.values import DataRange, parse_range
from pixmeld.metrics.base import Scores, evaluate
from pixmeld.metrics.catalog import Names, choose
from pixmeld.metrics.loading import Inputs
from pixmeld.workflows.scene_folders import NamedImages, Scene, find_scenes


def score(
    fused: Any,
    sources: Iterable[Any] | str | os.PathLike[str] = (),
    *,
    metrics: Names = None,
    reference: Any = None,
    data_range: DataRange = None,
) -> dict[str, float]:
    """Score a fused image against its sources, a reference, or both.

    Args:
        fused: An array or a path.
        sources: Arrays or paths, as for `fuse`, of the same size.
        metrics: Names from `pixmeld.metrics.METRICS`. By default, all that the images allow.
        reference: The ideal result, where one is known.
        data_range: The value of white, or `(black, white)`, as for `fuse`.

    Returns:
        Each metric's value by its name. One that is undefined for these images is NaN, and a
        `PixmeldWarning` says why.

    >>> import numpy as np
    >>> black, grey = np.zeros((2, 2), np.uint8), np.full((2, 2), 10, np.uint8)
    >>> score(grey, [black, grey], metrics=["distortion", "mse"], reference=black)
    {'distortion': 5.0, 'mse': 100.0}
    """
    return score_images(fused, sources, metrics, reference, data_range).reported()


def score_images(
    fused: Any, sources: Any, metrics: Names, reference: Any = None, data_range: DataRange = None
) -> Scores:
    items = io.open_sources(sources)
    chosen = choose(metrics, len(items), reference is not None)
    result = io.open_image(fused, "the fused image")
    ideal = None if reference is None else io.open_image(reference, "the reference")
    case, notes = Inputs(items, ideal, data_range).case(result)
    return evaluate(case, chosen, notes)


@dataclass(frozen=True)
class FolderScores:
    scenes: dict[str, Scores]
    failures: dict[str, str]
    notes: list[str]


def score_folder(
    results: Path,
    sources: Sequence[Path],
    metrics: Names,
    references: Path | None,
    data_range: DataRange,
) -> FolderScores:
    """Score each image of `results` against the scene, and the reference, that has its name."""
    choose(metrics, len(sources), references is not None)
    parse_range(data_range)
    fused = NamedImages(results)
    if not fused.paths:
        raise PixmeldError(fused.problem)
    if references and not references.is_dir():
        raise PixmeldError(f"{references} is not a folder, which a folder of results needs")
    ideals = references and NamedImages(references)
    scenes = _scenes_for(fused, sources) if sources else {n: Scene(n, ()) for n in fused.paths}
    outcome = FolderScores({}, {}, [])
    for name in progress.track(fused.paths, "Scoring", len(fused.paths)):
        scene = scenes.get(name, Scene(name, (), "no sources have this name"))
        try:
            if scene.problem:
                raise PixmeldError(scene.problem)
            outcome.scenes[name] = score_images(
                fused.only(name), scene.sources, metrics, ideals and ideals.only(name), data_range
            )
        except PixmeldError as error:
            outcome.failures[name] = str(error)
    if missing := [name for name in scenes if name not in fused.paths]:
        outcome.notes.append(
            f"{results} has no result for {len(missing)} of {len(scenes)} scenes, "
            f"such as {missing[0]}"
        )
    return outcome


def _scenes_for(fused: NamedImages, sources: Sequence[Path]) -> dict[str, Scene]:
    """In the layout whose scenes have the names of the results."""
    scenes = {scene.name: scene for scene in find_scenes(sources, "scenes", fused.folder)[0]}
    if scenes.keys().isdisjoint(fused.paths):
        scenes = {scene.name: scene for scene in find_scenes(sources, "parallel", fused.folder)[0]}
    if scenes.keys().isdisjoint(fused.paths):
        raise PixmeldError(f"no image of {fused.folder} has the name of any source or scene")
    return scenes


def mean_scores(rows: Iterable[dict[str, float]]) -> dict[str, float]:
    """Each metric's mean over the rows in which it is defined."""
    columns: dict[str, list[float]] = {}
    for row in rows:
        for name, value in row.items():
            columns.setdefault(name, []).extend([] if math.isnan(value) else [value])
    return {name: sum(found) / len(found) if found else math.nan for name, found in columns.items()}


def for_json(values: dict[str, float]) -> dict[str, float | None]:
    """JSON has neither NaN nor infinity."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def spell_score(value: float) -> str:
    """As tables show it: with four or five digits."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else str(value)
    return f"{value:.{1 if abs(value) >= 100 else 2 if abs(value) >= 10 else 4}f}"
