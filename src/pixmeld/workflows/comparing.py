"""Runs several methods on one prepared scene, and scores what they make."""

import math
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from pixmeld import io
from pixmeld.core import progress
from pixmeld.core.arrays import size_text
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.source import ArraySource, Cropped, Source
from pixmeld.core.values import DataRange, parse_range
from pixmeld.io.inheritance import in_space_of
from pixmeld.methods.base import Method
from pixmeld.methods.registry import method_string, parse_method
from pixmeld.metrics.base import evaluate
from pixmeld.metrics.catalog import Names, choose
from pixmeld.metrics.loading import Inputs, require_one_size
from pixmeld.pipeline.job import Job, check_color
from pixmeld.pipeline.prepare import is_auto, prepare
from pixmeld.pipeline.result import Result, result_of

Methods = Iterable[str | Method] | str | Method | None

_USUAL_RIVALS = ("laplacian-pyramid", "dtcwt")
_USUAL_METRICS = ("psnr", "ssim", "qabf", "nabf", "qcb", "qcv", "vif", "scd", "mi", "entropy", "sf")
_MOST_PIXELS_SCORED = 60_000_000
"""Over all the sources, which scoring holds in memory together."""


class Trial(NamedTuple):
    """One method's result on the scene."""

    result: Result
    image: Source
    """The same picture, to be read as the sources are."""
    scores: dict[str, float]
    seconds: float


class Contest:
    """One scene, prepared once for all the methods, or their scores could not be compared."""

    methods: dict[str, Method]
    """By label, with the plain average last."""
    messages: list[str]
    """The warnings and notes so far."""

    def __init__(
        self,
        inputs: Any,
        methods: Methods,
        *,
        reference: Any,
        metrics: Names,
        align: str,
        color: str | None,
        data_range: DataRange,
        alpha: bool = True,
        channel_axis: int | None = None,
    ) -> None:
        # Before the methods are looked at, since in compare(a, b) that is the second image.
        io.require_list(inputs)
        check_color(color)
        self.color, self.data_range = color, parse_range(data_range)
        named = _by_label("auto" if methods is None else methods)
        self.reference = None
        if reference is not None:
            self.reference = io.open_image(
                reference, "the reference", alpha=alpha, channel_axis=channel_axis
            )
        self.stack = stack = prepare(
            inputs,
            max(named.values(), key=lambda method: (is_auto(method), method.is_task)),
            # A reference fixes the frame, which aligning would change.
            align="none" if self.reference and align == "auto" else align,
            data_range=data_range,
            alpha=alpha,
            channel_axis=channel_axis,
        )
        if stack.grids:
            raise PixmeldError(
                "compare cannot show a pan with coarser bands; fuse them by each method, and "
                "score the results against a reference with sam, ergas and q2n"
            )
        self.reference = self.reference and in_space_of(self.reference, stack.sources)
        self.methods = _by_label([str(stack.kind), *_USUAL_RIVALS]) if methods is None else named
        self.methods["average"] = self.methods.pop("average", parse_method("average"))
        self.messages = list(stack.messages)
        allowed = choose(metrics, len(stack), self.reference is not None)
        self._metrics = [m for m in allowed if metrics is not None or m.name in _USUAL_METRICS]
        self._prepare_scoring()

    def trial(self, label: str) -> Trial:
        """Fuse the scene by one of `methods`, and score and time that."""
        stack, method = self.stack, self.methods[label]
        with progress.listening(None):
            try:
                job = Job.prepare(stack, method, self.color)
                result = result_of(stack, job, want_map=True)
                # Timed on a second run, which has neither the map to make nor modules to load.
                start = time.perf_counter()
                pixels, _, messages, _ = Job.prepare(stack, method, self.color).run(stack)
                seconds = time.perf_counter() - start
            except PixmeldError as error:
                raise type(error)(f"{label}: {error}") from error
        self.messages += [type(message)(f"{label}: {message}") for message in messages]
        image = ArraySource(pixels, "the result", alpha=job.header(stack).has_alpha)
        return Trial(result, image, self.scores(image, explain_nan=True), seconds)

    def scores(self, image: Source, *, explain_nan: bool = False) -> dict[str, float]:
        """The metrics of a result, or of a source taken as one."""
        case, notes = self._inputs.case(Cropped(image, self._window))
        scores = evaluate(case, self._metrics, notes)
        self.messages += scores.warnings() if explain_nan else []
        return scores.values

    def _prepare_scoring(self) -> None:
        sources, (height, width) = self.stack.sources, self.stack.shape
        require_one_size([sources[0], self.reference or sources[0]])
        share = min(1, math.sqrt(_MOST_PIXELS_SCORED / (len(sources) * height * width)))
        size = math.ceil(height * share), math.ceil(width * share)
        top, left = (height - size[0]) // 2, (width - size[1]) // 2
        self._window = slice(top, top + size[0]), slice(left, left + size[1])
        if share < 1:
            self.messages.append(f"to save memory, the scores are of the central {size_text(size)}")
        reference = self.reference and Cropped(self.reference, self._window)
        self._inputs = Inputs(
            [Cropped(s, self._window) for s in sources], reference, self.data_range
        )


def _by_label(methods: Iterable[str | Method] | str | Method) -> dict[str, Method]:
    named: dict[str, Method] = {}
    for given in (
        methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    ):
        method = parse_method(given)
        label = given if isinstance(given, str) else method_string(method)
        if named.setdefault(label, method) != method:
            named[f"{label} #{len(named) + 1}"] = method
    if not named:
        raise UsageError("name at least one method")
    return named
