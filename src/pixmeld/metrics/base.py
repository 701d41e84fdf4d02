"""What a metric is, and how a set of them is evaluated."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, SupportsIndex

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
    """A measure of a fusion. Call it with arrays to get its value; `help` shows its formula.

    Attributes:
        name: Its name in `metrics=`, in tables and in `pixmeld.metrics`.
        summary: What it measures, in one line.
        higher_is_better: Whether a greater value means a better fusion.
        bounds: Its least and greatest value for two sources. A sum over the sources grows with
            their number.
        citation: The authors, title and year of its definition.
        needs: What it takes besides the fused image: "nothing", "sources", "two sources" or
            "reference".
    """

    name: str
    summary: str
    higher_is_better: bool
    bounds: Range
    citation: str
    needs: Needs
    _measure: Callable[[Case], float] = field(repr=False)

    def __call__(
        self,
        fused: ArrayLike,
        sources: Iterable[ArrayLike] = (),
        *,
        reference: ArrayLike | None = None,
        data_range: DataRange = None,
        alpha: bool = True,
        channel_axis: int | None = None,
    ) -> float:
        """Score one fused image by this metric.

        Args:
            fused: The image to judge: height × width, or height × width × channels.
            sources: The images that it was made from, each of the same height and width.
            reference: The ideal result, of the same height and width.
            data_range: The stored values that mean black and white; by default, the type's.
            alpha: Whether the last of two or four channels is transparency, not a band.
            channel_axis: Which axis of a 3-D array holds its channels; by default the last.

        Returns:
            The value; NaN, with a `PixmeldWarning` that says why, if these images have none.
        """
        case, notes = array_case(fused, sources, reference, data_range, alpha, channel_axis)
        return evaluate(case, [self], notes).reported()[self.name]

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Pickle a declared metric by name, since it has taken its function's place."""
        declared = getattr(inspect.getmodule(self), self.name, None) is self
        return self.name if declared else super().__reduce_ex__(protocol)


def measure_of(one: Metric) -> Callable[[Case], float]:
    """The function that computes a metric."""
    return one._measure


def measured_by(one: Metric, measure: Callable[[Case], float]) -> Metric:
    """A metric of the same name that `measure` computes, for another convention."""
    return replace(one, _measure=measure)


def applies(one: Metric, source_count: int, has_reference: bool) -> bool:
    """Whether a metric is defined for so many sources, with or without a reference."""
    return {
        "nothing": True,
        "sources": source_count > 0,
        "two sources": source_count == 2,
        "reference": has_reference,
    }[one.needs]


def metric(
    better: Literal["higher", "lower"], bounds: Range, citation: str, *, needs: Needs = "sources"
) -> Callable[[Callable[[Case], float]], Metric]:
    """Declare a function of a `Case` as the metric of its name.

    The first line of its docstring is the summary. The rest gives the formula, for `help`.

    Args:
        better: Whether a "higher" or a "lower" value is the better.
        bounds: The least and greatest value, for two sources.
        citation: The authors, title and year of the definition.
        needs: What the function reads besides the fused image.
    """

    def declare(measure: Callable[[Case], float]) -> Metric:
        name, description = measure.__name__, inspect.getdoc(measure) or ""
        summary = description.partition("\n")[0]
        made = Metric(name, summary, better == "higher", bounds, citation, needs, measure)
        page = _help_page(made, description)
        vars(made).update(__doc__=page, __name__=name, __module__=measure.__module__)
        return made

    return declare


_HELP_PAGE = """{one.name}{signature}

{description}

F is the fused image{symbols}.
Values are on the scale of 0..255, and colour counts as its luminance unless said otherwise.

Range: {one.bounds[0]:g} to {one.bounds[1]:g}{range_note}. {better} is better.
Citation: {one.citation}.

{arguments}

>>> import numpy as np
>>> from pixmeld import metrics
>>> a, b = np.random.default_rng(0).integers(0, 256, (2, 64, 64), np.uint8)
>>> value = metrics.{one.name}(np.maximum(a, b){example})
"""


def _help_page(one: Metric, description: str) -> str:
    """Return what `help` shows for a metric: its own description, and what all have in common."""
    symbols, range_note, example = {
        "nothing": ("; no other is needed", "", ""),
        "reference": (" and R the reference, which is needed", "", ", reference=a"),
    }.get(one.needs, (" and S a source; the sources are needed", " for two sources", ", [a, b]"))
    parameters = inspect.signature(one).parameters.values()
    return _HELP_PAGE.format(
        one=one,
        signature=inspect.Signature([p.replace(annotation=p.empty) for p in parameters]),
        description=description,
        symbols=symbols,
        range_note=range_note,
        better="Higher" if one.higher_is_better else "Lower",
        arguments=(inspect.getdoc(Metric.__call__) or "").partition("\n\n")[2],
        example=example,
    )


@dataclass(frozen=True)
class Scores:
    """The values of several metrics for one fused image, with what to tell the user of them."""

    values: dict[str, float]
    reasons: dict[str, str]
    """Why a value is NaN."""
    notes: tuple[str, ...]

    def warnings(self) -> list[str]:
        """Return the notes, and one message for each reason that left metrics undefined."""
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


def array_case(
    fused: ArrayLike,
    sources: Iterable[ArrayLike],
    reference: ArrayLike | None,
    data_range: DataRange,
    alpha: bool,
    channel_axis: int | None,
) -> tuple[Case, list[str]]:
    """The case of a caller's arrays, and what the user should know of how it was made."""
    if isinstance(sources, np.ndarray) and (
        sources.ndim < 3 or (sources.ndim == 3 and sources.shape[2] <= 4 < len(sources))
    ):
        raise UsageError("give the sources as a list of images, or one image as reference=")
    opened = partial(ArraySource, alpha=alpha, channel_axis=channel_axis)
    inputs = Inputs(
        [opened(source, f"source {i}") for i, source in enumerate(sources, 1)],
        None if reference is None else opened(reference, "the reference"),
        data_range,
    )
    return inputs.case(opened(fused, "the fused image"))


def require_inputs(chosen: Sequence[Metric], source_count: int, has_reference: bool) -> None:
    """Raise `UsageError` if a metric needs sources or a reference that were not given."""
    for one in chosen:
        if one.needs == "reference" and not has_reference:
            raise UsageError(f"{one.name} needs a reference image")
        if one.needs.endswith("sources") and source_count == 0:
            raise UsageError(f"{one.name} needs the sources")


def evaluate(case: Case, chosen: Sequence[Metric], notes: Iterable[str] = ()) -> Scores:
    """Compute the `chosen` metrics. One that is undefined for the case is NaN, with its reason."""
    count, has_reference = len(case.sources), case.given_reference is not None
    require_inputs(chosen, count, has_reference)
    values, reasons = {}, {}
    for one in chosen:
        try:
            if not applies(one, count, has_reference):
                raise Undefined(f"defined for two sources, not {count}")
            values[one.name] = float(one._measure(case))
            if math.isnan(values[one.name]):
                raise Undefined("the values lie too far outside the data range")
        except Undefined as reason:
            values[one.name], reasons[one.name] = math.nan, str(reason)
    return Scores(values, reasons, tuple(notes))
