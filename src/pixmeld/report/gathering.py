"""Gathers what the page shows of a contest: pictures, scores and the commands that repeat them."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core import progress
from pixmeld.core.arrays import Array
from pixmeld.core.display import for_screen
from pixmeld.core.errors import UsageError
from pixmeld.core.messages import warnings_in
from pixmeld.core.source import Source
from pixmeld.core.values import type_range
from pixmeld.methods.base import Method
from pixmeld.methods.registry import method_string, parse_method
from pixmeld.pipeline.job import method_for
from pixmeld.registration import MODES
from pixmeld.report.contents import Card, Contents
from pixmeld.workflows.comparing import Contest

_MOST_SOURCES_SHOWN = 4


def gather(contest: Contest, inputs: object, mode: str) -> tuple[Contents, dict[str, Array]]:
    """Run every method, and return the page's contents and the fused images by their labels.

    `inputs` and the alignment `mode` are as the user gave them, for the commands.
    """
    stack, cards, images = contest.stack, [], {}
    given = inputs if isinstance(inputs, list | tuple) else [inputs]
    for label in progress.track(contest.methods, "Comparing", len(contest.methods)):
        result, image, scores, seconds = contest.trial(label)
        assert result.source_map is not None
        shares = result.source_map * (255 / (len(stack.originals) - 1)) + 0.5
        pixels, remark = for_screen(image.load(), stack.data_range)
        command = _command(contest, contest.methods[label], given, mode)
        role: Any = "baseline" if label == "average" else "result"
        method = method_for(stack, contest.methods[label])
        made_for = method.scene_kind if method.is_task else None
        source_map = shares.astype(np.uint8)
        cards.append(
            Card(label, role, pixels, source_map, scores, seconds, command, remark, made_for)
        )
        images[label] = result.image
    labels = _short_names(stack.originals)
    count = min(len(stack), _MOST_SOURCES_SHOWN)
    for index in np.linspace(0, len(stack) - 1, count).round().astype(int).tolist():
        source, label = stack.sources[index], labels[stack.positions[index]]
        pixels, remark = for_screen(source.load(), stack.ranges[index])
        cards.append(Card(label, "source", pixels, scores=contest.scores(source), remark=remark))
    if reference := contest.reference:
        data_range = contest.data_range or type_range(reference.header.dtype) or stack.data_range
        pixels, remark = for_screen(reference.load(), data_range)
        cards.append(Card("reference", "reference", pixels, remark=remark))
    warnings = list(warnings_in(contest.messages))
    return Contents(_title(stack.originals, labels), labels, cards, warnings, stack.kind), images


def _command(contest: Contest, method: Method, given: Sequence[Any], mode: str) -> str:
    """A command line for sources that were given by path, and otherwise Python."""
    text, stack = method_string(method), contest.stack
    if not given or not all(isinstance(item, str | os.PathLike) for item in given):
        options = {"color": contest.color, "data_range": contest.data_range}
        arguments = "".join(f", {key}={value!r}" for key, value in options.items() if value)
        return f"pixmeld.fuse(sources, {text if _is_parsed(method) else method!r}{arguments})"
    paths = [os.fspath(path) for path in given]
    paths = [f"./{path}" if path.startswith("-") else path for path in paths]
    fits_png = stack.dtype in (np.uint8, np.uint16) and stack.channels in (1, 3)
    fuse = [
        "pixmeld",
        "fuse",
        "-m",
        text,
        *paths,
        "-o",
        f"fused.{'png' if fits_png else 'tif'}",
    ]
    fuse += ["--color", contest.color] if contest.color else []
    fuse += ["--data-range={},{}".format(*contest.data_range)] if contest.data_range else []
    if not (stack.alignment and (stack.alignment.moves or len(stack) < len(stack.originals))):
        return shlex.join(fuse + (["--align", "none"] if method.is_task else []))
    # A saved alignment serves as it is, and a flow cannot be saved.
    if mode not in MODES or mode == "flow":
        return shlex.join([*fuse, "--align", mode])
    align = ["pixmeld", "align", *paths, "--save", "alignment.json"]
    align += [] if mode == "auto" else ["--align", mode]
    align += ["--kind", stack.kind] if stack.kind else []
    return f"{shlex.join(align)} && {shlex.join([*fuse, '--align', 'alignment.json'])}"


def _is_parsed(method: Method) -> bool:
    """Whether its string says all of it, as it cannot of a user's own rule or transform."""
    try:
        return parse_method(method_string(method)) == method
    except UsageError:
        return False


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
