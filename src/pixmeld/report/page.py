"""Fills in the page."""

import math
from collections.abc import Iterable, Sequence
from importlib import resources
from itertools import compress
from string import Template

import numpy as np

from pixmeld.core.arrays import size_text
from pixmeld.core.threads import parallel_map
from pixmeld.metrics import METRICS
from pixmeld.report.cards import SOURCE_COLORS, card, charts, duration, text
from pixmeld.report.contents import Card, Contents
from pixmeld.report.pictures import RESIDUAL_GAIN, Framing
from pixmeld.workflows.scoring import spell_score

_MOST_SWATCHES = 5
_TAGS = {"source": "source unchanged", "baseline": "baseline"}


def render(contents: Contents) -> str:
    entries = contents.entries
    results = [e for e in entries if e.role in ("result", "baseline")]
    rivals = [e for e in results if e.role == "result"]
    reference = entries[-1].pixels if entries[-1].role == "reference" else None
    framing = Framing.of([e.pixels for e in (rivals if len(rivals) > 1 else results)], len(entries))
    cards = parallel_map(lambda entry: card(entry, framing, reference), entries)
    height, width = framing.shape
    count, shown = len(contents.source_labels), sum(e.role == "source" for e in entries)
    names = list(results[0].scores or ())
    return Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        script=_asset("page.js"),
        title=text(contents.title),
        facts=f"{count} sources of {size_text(framing.shape)} · {len(results)} results",
        notes=_notes(contents.notes),
        width=width,
        height=height,
        aspect=f"{min(max(width / height, 0.6), 3):.5f}",
        residual_button=(
            '<button data-layer="residual" aria-pressed="false">Residual</button>'
            if reference is not None
            else ""
        ),
        residual_gain=RESIDUAL_GAIN,
        detail_buttons=_detail_buttons(framing),
        reduction=_reduction(framing),
        map_legend=_swatches(contents.source_labels),
        results="".join(cards[: len(results)]),
        inputs="".join(cards[len(results) :]),
        inputs_title=("Sources" if shown == count else f"{shown} of {count} sources")
        + ("" if reference is None else " and reference"),
        headings=_headings(names),
        rows=_rows([e for e in entries if e.scores], names),
        glossary="".join(
            f"<dt>{name}</dt><dd>{text(METRICS[name].summary)}"
            f"<cite>{text(METRICS[name].citation)}</cite></dd>"
            for name in names
        ),
        charts="".join(parallel_map(charts, entries)),
    )


def _asset(name: str) -> str:
    return resources.files("pixmeld.report").joinpath(name).read_text("utf-8")


def _notes(notes: Sequence[str]) -> str:
    """Folded if there are many, to leave the first screen to the pictures."""
    lines = "".join(f"<p>{text(note)}</p>" for note in notes)
    if len(notes) > 2:
        return f'<details class="notes"><summary>{len(notes)} warnings</summary>{lines}</details>'
    return lines and f'<div class="notes">{lines}</div>'


def _detail_buttons(framing: Framing) -> str:
    buttons = "".join(
        f'<button data-x="{(columns.start + columns.stop) // 2}" '
        f'data-y="{(rows.start + rows.stop) // 2}">Detail {number}</button>'
        for number, (rows, columns) in enumerate(framing.details, 1)
    )
    return buttons and f'<div class="group" role="group" aria-label="Details">{buttons}</div>'


def _reduction(framing: Framing) -> str:
    if framing.details:
        return (
            f"Stored as JPEG at {size_text(framing.stored)}; the details, where the results differ "
            "most, have every pixel."
        )
    return "" if framing.lossless else "Stored as JPEG."


def _swatches(labels: Sequence[str]) -> str:
    last = len(labels) - 1
    places = np.linspace(0, last, min(len(labels), _MOST_SWATCHES)).round().astype(int)
    colors = (SOURCE_COLORS[255 * i // last].tobytes().hex() for i in places)
    return " ".join(
        f'<span class="swatch" style="background:#{color}"></span>{text(labels[i])}'
        for i, color in zip(places, colors, strict=True)
    )


def _headings(names: Sequence[str]) -> str:
    def heading(name: str, hint: str, best_is_highest: bool, title: str) -> str:
        order = "descending" if best_is_highest else "ascending"
        return (
            f'<th scope="col" data-order="{order}"><button title="{text(title)}">'
            f"<b>{name}</b><small>{hint}</small></button></th>"
        )

    cells = [heading("method", "or baseline", False, "Sort by name")]
    for metric in (METRICS[name] for name in names):
        hint = "higher" if metric.higher_is_better else "lower"
        cells.append(heading(metric.name, hint, metric.higher_is_better, metric.summary))
    return "".join(cells) + heading("time", "lower", False, "Fusing alone, with set-up")


def _rows(entries: Sequence[Card], names: Sequence[str]) -> str:
    rivals = [e.role == "result" for e in entries]
    columns = []
    for name in names:
        values = [(e.scores or {})[name] for e in entries]
        sign = 1 if METRICS[name].higher_is_better else -1
        merits = [sign * value for value in values]
        best, leader = _highest(merits), _highest(compress(merits, rivals))
        marks = [
            "best" if merit == best else "leader" if merit == leader and is_rival else ""
            for merit, is_rival in zip(merits, rivals, strict=True)
        ]
        columns.append(list(map(_cell, values, map(spell_score, values), marks)))
    times = [math.nan if e.seconds is None else e.seconds for e in entries]
    quickest = min(compress(times, rivals), default=math.nan)
    columns.append([_cell(t, duration(t), "best" if t == quickest else "") for t in times])
    rows = ""
    for entry, *cells in zip(entries, *columns, strict=True):
        tag = f' <span class="tag">{_TAGS[entry.role]}</span>' if entry.role in _TAGS else ""
        rows += (
            f'<tr class="{"baseline" if tag else "result"}">'
            f'<th scope="row">{text(entry.label)}{tag}</th>{"".join(cells)}</tr>'
        )
    return rows


def _highest(values: Iterable[float]) -> float:
    return max((value for value in values if not math.isnan(value)), default=math.nan)


def _cell(value: float, shown: str, mark: str) -> str:
    number = str(value).replace("inf", "Infinity")
    return f'<td class="{mark}" data-value="{number}">{"–" if math.isnan(value) else shown}</td>'
