"""Scores images given as arrays or paths, and folders of results."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pixmeld import io
from pixmeld.core import progress
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.core.values import DataRange, parse_range
from pixmeld.io.inheritance import in_space_of
from pixmeld.metrics.base import Scores, evaluate
from pixmeld.metrics.catalog import Names, choose
from pixmeld.metrics.loading import Inputs
from pixmeld.pipeline.prepare import prepare
from pixmeld.workflows.grouping import as_fused
from pixmeld.workflows.scene_folders import NamedImages, Scene, find_scenes


def score(
    fused: Any,
    sources: Iterable[Any] | str | os.PathLike[str] = (),
    *,
    metrics: Names = None,
    reference: Any = None,
    data_range: DataRange = None,
    alpha: bool = True,
    channel_axis: int | None = None,
) -> dict[str, float]:
    """Score a fused image against its sources, a reference, or both.

    Args:
        fused: An array or a path.
        sources: Arrays or paths of the same size, or what `align` returns.
        metrics: Names from `pixmeld.metrics.METRICS`. By default, all that the images allow.
        reference: The ideal result, where one is known.
        data_range: The value of white, or `(black, white)`, if not those of the type.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels; by default the last.

    Returns:
        Each metric's value by its name. One that is undefined for these images is NaN, and a
        `PixmeldWarning` says why.

    >>> import numpy as np
    >>> black, grey = np.zeros((2, 2), np.uint8), np.full((2, 2), 10, np.uint8)
    >>> score(grey, [black, grey], metrics=["distortion", "mse"], reference=black)
    {'distortion': 5.0, 'mse': 100.0}
    """
    return score_images(
        fused, sources, metrics, reference, data_range, alpha=alpha, channel_axis=channel_axis
    ).reported()


def score_images(
    fused: Any,
    sources: Any,
    metrics: Names,
    reference: Any = None,
    data_range: DataRange = None,
    *,
    alpha: bool = True,
    channel_axis: int | None = None,
) -> Scores:
    """As `score`, with the warnings returned rather than issued."""
    io.require_list(sources)
    sources = list(sources) if isinstance(sources, Iterator) else sources
    used: Sequence[Source] = ()
    if not isinstance(sources, Sized) or len(sources):
        used = prepare(sources, alpha=alpha, channel_axis=channel_axis, for_scoring=True).sources
    chosen = choose(metrics, len(used), reference is not None)
    open_image = partial(io.open_image, alpha=alpha, channel_axis=channel_axis)
    result = in_space_of(open_image(fused, "the fused image"), used)
    ideal = None if reference is None else in_space_of(open_image(reference, "the reference"), used)
    case, notes = Inputs(used, ideal, data_range).case(result)
    return evaluate(case, chosen, notes)


@dataclass(frozen=True)
class FolderScores:
    """The scores of each scene by its name, and why the others have none."""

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
    folders = find_scenes(sources, "scenes", fused.folder)[0]
    scenes = {scene.name: scene for scene in as_fused(folders, fused)}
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
