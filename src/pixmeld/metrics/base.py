"""What a metric is, and how a set of them is evaluated."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pixmeld.core.errors import PixmeldWarning, UsageError
from pixmeld.core.source import ArraySource
from pixmeld.core.values import DataRange, Range
from pixmeld.metrics.loading import Inputs
from pixmeld.metrics.picture import Case, Undefined

Needs = Literal["nothing", "sources", "two sources", "reference"]


@dataclass(frozen=True)
class Metric:
    """A measure of a fusion. Call it with arrays, as `score`, to get its value alone."""

    name: str
    summary: str
    higher_is_better: bool
    bounds: Range
    """For two sources. A sum over the sources grows with their number."""
    citation: str
    needs: Needs
    """Besides the fused image: "nothing", "sources", "two sources" or "reference"."""
    _measure: Callable[[Case], float] = field(repr=False)

    def __call__(
        self,
        fused: ArrayLike,
        sources: Iterable[ArrayLike] = (),
        *,
        reference: ArrayLike | None = None,
        data_range: DataRange = None,
    ) -> float:
        inputs = array_inputs(sources, reference, data_range)
        case, notes = inputs.case(ArraySource(fused, "the fused image"))
        return evaluate(case, [self], notes).reported()[self.name]

    def _lacks(self, source_count: int, has_reference: bool) -> bool:
        return {
            "nothing": False,
            "sources": source_count == 0,
            "two sources": source_count != 2,
            "reference": not has_reference,
        }[self.needs]


def metric(
    better: Literal["higher", "lower"], bounds: Range, citation: str, *, needs: Needs = "sources"
) -> Callable[[Callable[[Case], float]], Metric]:
    """Declare a function as the metric of its name; its docstring's first line is the summary."""

    def declare(measure: Callable[[Case], float]) -> Metric:
        summary = (measure.__doc__ or "").partition("\n")[0]
        return Metric(
            measure.__name__, summary, better == "higher", bounds, citation, needs, measure
        )

    return declare


@dataclass(frozen=True)
class Scores:
    values: dict[str, float]
    reasons: dict[str, str]
    """Why a value is NaN."""
    notes: tuple[str, ...]

    def warnings(self) -> list[str]:
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in self.reasons.items():
            names_by_reason.setdefault(reason, []).append(name)
        undefined = [f"no {', '.join(names)}: {why}" for why, names in names_by_reason.items()]
        return [*self.notes, *undefined]

    def reported(self) -> dict[str, float]:
        """The values, after warning the caller of the public function that calls this."""
        for message in self.warnings():
            warnings.warn(message, PixmeldWarning, stacklevel=3)
        return self.values


def array_inputs(
    sources: Iterable[ArrayLike], reference: ArrayLike | None, data_range: DataRange
) -> Inputs:
    if isinstance(sources, np.ndarray) and (
        sources.ndim < 3 or (sources.ndim == 3 and sources.shape[2] <= 4 < len(sources))
    ):
        raise UsageError("give the sources as a list of images, or one image as reference=")
    return Inputs(
        [ArraySource(source, f"source {i}") for i, source in enumerate(sources, 1)],
        None if reference is None else ArraySource(reference, "the reference"),
        data_range,
    )


def require_inputs(chosen: Sequence[Metric], source_count: int, has_reference: bool) -> None:
    for one in chosen:
        if one.needs == "reference" and not has_reference:
            raise UsageError(f"{one.name} needs a reference image")
        if one.needs.endswith("sources") and source_count == 0:
            raise UsageError(f"{one.name} needs the sources")


def evaluate(case: Case, chosen: Sequence[Metric], notes: Iterable[str] = ()) -> Scores:
    count, has_reference = len(case.sources), case.given_reference is not None
    require_inputs(chosen, count, has_reference)
    values, reasons = {}, {}
    for one in chosen:
        try:
            if one._lacks(count, has_reference):
                raise Undefined(f"defined for two sources, not {count}")
            values[one.name] = float(one._measure(case))
            if math.isnan(values[one.name]):
                raise Undefined("the values lie too far outside the data range")
        except Undefined as reason:
            values[one.name], reasons[one.name] = math.nan, str(reason)
    return Scores(values, reasons, tuple(notes))
