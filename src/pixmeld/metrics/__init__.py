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

from pixmeld.core.source import ArraySource
from pixmeld.core.values import DataRange
from pixmeld.metrics.base import Metric, array_inputs, evaluate
from pixmeld.metrics.catalog import METRICS, Names, choose

__all__ = ["METRICS", "Metric", "score"]


def score(
    fused: ArrayLike,
    sources: Iterable[ArrayLike] = (),
    *,
    metrics: Names = None,
    reference: ArrayLike | None = None,
    data_range: DataRange = None,
) -> dict[str, float]:
    """Score arrays. `pixmeld.score` is the same, and takes paths too.

    Without `metrics`, gives every metric that the images allow. One that is undefined for them
    is NaN, and a `PixmeldWarning` says why.
    """
    inputs = array_inputs(sources, reference, data_range)
    case, notes = inputs.case(ArraySource(fused, "the fused image"))
    chosen = choose(metrics, len(case.sources), reference is not None)
    return evaluate(case, chosen, notes).reported()


def __getattr__(name: str) -> Metric:
    if name not in METRICS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return METRICS[name]


def __dir__() -> list[str]:
    return [*__all__, *METRICS]
