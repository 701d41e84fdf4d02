"""Runs several methods on one scene, and scores what they make."""

import math
import os
import shlex
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld import io, scene
from pixmeld.core import progress
from pixmeld.core.arrays import Array, size_text
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.source import ArraySource, Cropped, Source, keep_if_few
from pixmeld.core.stack import Stack, require_several
from pixmeld.core.values import DataRange, parse_range, type_range
from pixmeld.methods.base import Method
from pixmeld.methods.registry import method_string, parse_method
from pixmeld.metrics.base import evaluate
from pixmeld.metrics.catalog import Names, choose
from pixmeld.metrics.loading import Inputs, require_one_size
from pixmeld.pipeline import aligning
from pixmeld.pipeline.job import Job, check_color
from pixmeld.registration import MODES, Aligned
from pixmeld.report.contents import Contents, Entry
from pixmeld.report.pictures import for_screen
from pixmeld.workflows.files import scene_kind

Methods = Iterable[str | Method] | str | Method | None

_USUAL_RIVALS = ("laplacian-pyramid", "dtcwt")
_USUAL_METRICS = ("psnr", "ssim", "qabf", "nabf", "qcb", "qcv", "vif", "scd", "mi", "entropy", "sf")
_MOST_SOURCES_SHOWN = 4
_MOST_PIXELS_SCORED = 60_000_000
"""Over all the sources, which scoring holds in memory together."""


class Contest:
    def __init__(
        self, inputs: Any, reference: Any, align: str, color: str | None, data_range: DataRange
    ) -> None:
        check_color(color)
        self._color, self._range = color, parse_range(data_range)
        self._align = align
        self._notes: list[str] = []
        if isinstance(inputs, Aligned):
            inputs, self._notes = inputs._sources, list(inputs.warnings)
        self._given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        io.require_list(self._given)
        self._given = list(self._given)
        self._items = keep_if_few(io.open_sources(self._given))
        self._reference = None if reference is None else io.open_image(reference, "the reference")
        self._moved = False
        self._kind: str | None = None

    def run(self, methods: Methods, metrics: Names) -> tuple[Contents, dict[str, Array]]:
        """The contents of the page, and the fused images by their labels."""
        named = None if methods is None else _by_label(methods)
        allowed = choose(metrics, len(self._items), self._reference is not None)
        self._metrics = [m for m in allowed if metrics is not None or m.name in _USUAL_METRICS]
        require_several(self._items)
        named = named or _by_label([scene.classify(self._items), *_USUAL_RIVALS])
        self._align_once([method for method in named.values() if method.is_task])
        self._sources = Stack.of(self._items, self._range)
        items = self._sources.sources
        named["average"] = named.pop("average", parse_method("average"))
        self._prepare_scoring()

        entries, images = [], {}
        labels = _short_names(items)
        count = min(len(items), _MOST_SOURCES_SHOWN)
        shown = np.linspace(0, len(items) - 1, count).round().astype(int).tolist()
        steps: list[str | int] = [*named, *shown]
        for step in progress.track(steps, "Comparing", len(steps)):
            if isinstance(step, int):
                entries.append(self._source(step, labels[step]))
            else:
                entry, images[step] = self._result(step, named[step])
                entries.append(entry)
        if self._reference:
            span = (
                self._range or type_range(self._reference.header.dtype) or self._sources.data_range
            )
            pixels, remark = for_screen(self._reference.load(), span)
            entries.append(Entry("reference", "reference", pixels, remark=remark))
        notes = list(dict.fromkeys(self._notes))
        return Contents(_title(items, labels), labels, entries, notes), images

    def _align_once(self, task_methods: Sequence[Method]) -> None:
        """All methods get the same sources, or their scores could not be compared."""
        # A reference fixes the frame, which aligning would change.
        unwanted = self._reference is not None or not task_methods
        if self._align == "none" or (self._align == "auto" and unwanted):
            return
        self._kind = scene_kind(task_methods[0]) if task_methods else None
        aligned = aligning.align(self._items, self._align, kind=self._kind)
        self._notes += aligned.warnings
        self._moved = aligned._sources != self._items
        self._items = aligned._sources

    def _prepare_scoring(self) -> None:
        items, (height, width) = self._sources.sources, self._sources.shape
        require_one_size([items[0], self._reference or items[0]])
        share = min(1, math.sqrt(_MOST_PIXELS_SCORED / (len(items) * height * width)))
        size = math.ceil(height * share), math.ceil(width * share)
        top, left = (height - size[0]) // 2, (width - size[1]) // 2
        self._window = slice(top, top + size[0]), slice(left, left + size[1])
        if share < 1:
            self._notes.append(f"to save memory, the scores are of the central {size_text(size)}")
        reference = self._reference and Cropped(self._reference, self._window)
        self._inputs = Inputs([Cropped(s, self._window) for s in items], reference, self._range)

    def _scores(self, image: Source, *, explain_nan: bool) -> dict[str, float]:
        case, notes = self._inputs.case(Cropped(image, self._window))
        scores = evaluate(case, self._metrics, notes)
        self._notes += scores.warnings() if explain_nan else []
        return scores.values

    def _source(self, index: int, label: str) -> Entry:
        item = self._sources.sources[index]
        pixels, remark = for_screen(item.load(), self._sources.ranges[index])
        scores = self._scores(item, explain_nan=False)
        return Entry(label, "source", pixels, scores=scores, remark=remark)

    def _result(self, label: str, method: Method) -> tuple[Entry, Array]:
        sources = self._sources
        with progress.listening(None):
            try:
                job = Job.prepare(sources, method, self._color)
                source_map = job.run(sources, want_map=True).source_map
                # Timed on a second run, which has neither the map to make nor modules to load.
                start = time.perf_counter()
                result = Job.prepare(sources, method, self._color).run(sources)
                seconds = time.perf_counter() - start
            except PixmeldError as error:
                raise type(error)(f"{label}: {error}") from error
        assert source_map is not None
        self._notes += [f"{label}: {warning}" for warning in result.warnings]
        image = ArraySource(result.image, "the result", alpha=job.header(sources).has_alpha)
        pixels, remark = for_screen(image.load(), sources.data_range)
        entry = Entry(
            label,
            "baseline" if label == "average" else "result",
            pixels,
            (source_map * (255 / (len(sources) - 1)) + 0.5).astype(np.uint8),
            self._scores(image, explain_nan=True),
            seconds,
            self._command(method),
            remark,
        )
        return entry, result.image

    def _command(self, method: Method) -> str:
        """A command line for sources that were given by path, and otherwise Python."""
        text = method_string(method)
        if not all(isinstance(given, str | os.PathLike) for given in self._given):
            options = {"color": self._color, "data_range": self._range}
            given = "".join(f", {key}={value!r}" for key, value in options.items() if value)
            return f"pixmeld.fuse(sources, {text if _is_parsed(method) else method!r}{given})"
        paths = [os.fspath(path) for path in self._given]
        paths = [f"./{path}" if path.startswith("-") else path for path in paths]
        fits_png = self._sources.dtype in (np.uint8, np.uint16) and self._sources.channels in (1, 3)
        fuse = [
            "pixmeld",
            "fuse",
            "-m",
            text,
            *paths,
            "-o",
            f"fused.{'png' if fits_png else 'tif'}",
        ]
        fuse += ["--color", self._color] if self._color else []
        fuse += ["--data-range={},{}".format(*self._range)] if self._range else []
        if not self._moved:
            return shlex.join(fuse + (["--align", "none"] if method.is_task else []))
        if self._align not in MODES:
            return shlex.join([*fuse, "--align", self._align])
        align = ["pixmeld", "align", *paths, "--save", "alignment.json"]
        align += [] if self._align == "auto" else ["--align", self._align]
        align += ["--kind", self._kind] if self._kind else []
        return f"{shlex.join(align)} && {shlex.join([*fuse, '--align', 'alignment.json'])}"


def _is_parsed(method: Method) -> bool:
    """Whether its string says all of it, as it cannot of a user's own rule or transform."""
    try:
        return parse_method(method_string(method)) == method
    except UsageError:
        return False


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


def _short_names(items: Sequence[Source]) -> list[str]:
    """Without their folders, unless those are what tells them apart."""
    for depth in (1, 2):
        names = [str(Path(*Path(item.name).parts[-depth:])) for item in items]
        if len(set(names)) == len(names):
            return names
    return [f"{number}: {item.name}" for number, item in enumerate(items, 1)]


def _title(items: Sequence[Source], labels: Sequence[str]) -> str:
    if len(labels) <= 3:
        return " + ".join(labels)
    folder = items[0].path and items[0].path.absolute().parent.name
    return f"{folder}: {labels[0]} to {labels[-1]}" if folder else f"{len(labels)} sources"
