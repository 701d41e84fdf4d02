"""Measures of a fusion, as the literature defines them.

`METRICS` maps each name to its `Metric`, which is also an attribute of this package:

>>> import numpy as np
>>> from pixmeld import metrics
>>> stripes = np.tile(np.uint8([0, 255]), (8, 4))
>>> metrics.entropy(stripes), metrics.entropy.higher_is_better
(1.0, True)
"""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from pixmeld.core.values import DataRange
from pixmeld.metrics.base import Metric, array_case, evaluate
from pixmeld.metrics.catalog import METRICS, Names, choose

__all__ = ["METRICS", "Metric", "score"]


def score(
    fused: ArrayLike,
    sources: Iterable[ArrayLike] = (),
    *,
    metrics: Names = None,
    reference: ArrayLike | None = None,
    data_range: DataRange = None,
    alpha: bool = True,
    channel_axis: int | None = None,
    convention: str | None = None,
) -> dict[str, float]:
    """Score arrays. `pixmeld.score` is the same, and takes paths too.

    Args:
        fused: The image to judge.
        sources: The images that it was made from, each of the same height and width.
        metrics: Names from `METRICS`. By default, all that the images allow.
        reference: The ideal result, where one is known.
        data_range: The value of white, or `(black, white)`, if not those of the type.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels; by default the last.
        convention: `"vifb"` computes the metrics as the VIFB and MEFB benchmarks do.

    Returns:
        Each metric's value by its name. One that is undefined for these images is NaN, and a
        `PixmeldWarning` says why.
    """
    case, notes = array_case(fused, sources, reference, data_range, alpha, channel_axis)
    chosen = choose(metrics, len(case.sources), reference is not None, convention)
    return evaluate(case, chosen, notes).reported()


def __getattr__(name: str) -> Metric:
    if name not in METRICS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return METRICS[name]


def __dir__() -> list[str]:
    return [*__all__, *METRICS]
