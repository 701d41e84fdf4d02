"""Scores images that are given as arrays or paths."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import Any

from pixmeld import io
from pixmeld.core.source import Source
from pixmeld.core.values import DataRange
from pixmeld.io.inheritance import in_space_of
from pixmeld.metrics.base import Scores, evaluate
from pixmeld.metrics.catalog import Names, choose
from pixmeld.metrics.loading import Inputs
from pixmeld.pipeline.prepare import prepare


def score(
    fused: Any,
    sources: Iterable[Any] | str | os.PathLike[str] = (),
    *,
    metrics: Names = None,
    reference: Any = None,
    data_range: DataRange = None,
    alpha: bool = True,
    channel_axis: int | None = None,
    convention: str | None = None,
) -> dict[str, float]:
    """Score a fused image against its sources, a reference, or both.

    Args:
        fused: An array or a path.
        sources: Arrays or paths of the same size, or what `align` returns.
        metrics: Names from `pixmeld.metrics.METRICS`, or their usual spellings such as `EN` and
            `SD`. By default, all that the images allow.
        reference: The ideal result, where one is known.
        data_range: The value of white, or `(black, white)`, if not those of the type.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels; by default the last.
        convention: `"vifb"` computes the metrics as the VIFB and MEFB benchmarks do, so that the
            values can stand beside their tables.

    Returns:
        Each metric's value by its name. One that is undefined for these images is NaN, and a
        `PixmeldWarning` says why.

    >>> import numpy as np
    >>> black, grey = np.zeros((2, 2), np.uint8), np.full((2, 2), 10, np.uint8)
    >>> score(grey, [black, grey], metrics=["distortion", "mse"], reference=black)
    {'distortion': 5.0, 'mse': 100.0}
    """
    scorer = Scorer(sources, metrics, reference, data_range, convention, alpha, channel_axis)
    return scorer(fused).reported()


class Scorer:
    """Scores any number of results against one scene. The arguments are those of `score`."""

    def __init__(
        self,
        sources: Any,
        metrics: Names,
        reference: Any = None,
        data_range: DataRange = None,
        convention: str | None = None,
        alpha: bool = True,
        channel_axis: int | None = None,
    ) -> None:
        io.require_list(sources)
        sources = list(sources) if isinstance(sources, Iterator) else sources
        used: Sequence[Source] = ()
        if not isinstance(sources, Sized) or len(sources):
            used = prepare(
                sources, alpha=alpha, channel_axis=channel_axis, for_scoring=True
            ).sources
        self._chosen = choose(metrics, len(used), reference is not None, convention)
        self._sources, self._alpha, self._channel_axis = used, alpha, channel_axis
        ideal = None if reference is None else self._open(reference, "the reference")
        self._inputs = Inputs(used, ideal, data_range)

    def __call__(self, fused: Any) -> Scores:
        """The scores of an array or a file, with the warnings returned rather than issued."""
        case, notes = self._inputs.case(self._open(fused, "the fused image"))
        return evaluate(case, self._chosen, notes)

    def _open(self, image: Any, name: str) -> Source:
        opened = io.open_image(image, name, alpha=self._alpha, channel_axis=self._channel_axis)
        return in_space_of(opened, self._sources)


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
