"""Fills in the page."""

from collections.abc import Sequence
from importlib import resources
from string import Template

import numpy as np

from pixmeld.core.arrays import size_text
from pixmeld.core.threads import parallel_map
from pixmeld.report import table
from pixmeld.report.cards import SOURCE_COLORS, card, charts, command, text
from pixmeld.report.contents import Contents
from pixmeld.report.pictures import RESIDUAL_GAIN, Framing
from pixmeld.report.verdict import is_fooled, verdict

_MOST_SWATCHES = 5


def render(contents: Contents) -> str:
    """The whole page as HTML."""
    entries = contents.entries
    results = [e for e in entries if e.role in ("result", "baseline")]
    rivals = [e for e in results if e.role == "result"]
    compared = rivals if len(rivals) > 1 else results
    reference = entries[-1].pixels if entries[-1].role == "reference" else None
    framing = Framing.of([e.pixels for e in compared], len(entries))
    chosen, reason = verdict(entries, contents.kind)
    # The recommended result comes first; the baselines are folded away.
    leading = sorted(compared, key=lambda e: e is not chosen)
    leading += [e for e in entries if e.role == "reference"]
    cards = parallel_map(
        lambda e: card(e, framing, reference, recommended=e is chosen and len(rivals) > 1),
        leading + [e for e in entries if e not in leading],
    )
    height, width = framing.shape
    count, shown = len(contents.source_labels), sum(e.role == "source" for e in entries)
    names = list(results[0].scores or ())
    return Template(_asset("report", "page.html")).substitute(
        style=_asset("viewer", "theme.css") + _asset("report", "page.css"),
        script=_asset("viewer", "view.js") + _asset("report", "page.js"),
        title=text(contents.title),
        facts=f"{count} sources of {size_text(framing.shape)}",
        verdict=f"{'Use' if len(rivals) > 1 else 'The result of'} <b>{text(chosen.label)}</b>",
        reason=text(reason),
        command=command(chosen),
        notes=_notes(contents.notes),
        width=width,
        height=height,
        stored="whole" if framing.lossless else framing.stored[1] / width,
        residual_button=(
            '<button data-layer="residual" aria-pressed="false">Residual</button>'
            if reference is not None
            else ""
        ),
        residual_gain=RESIDUAL_GAIN,
        detail_buttons=_detail_buttons(framing),
        reduction=_reduction(framing),
        map_legend=_swatches(contents.source_labels),
        results="".join(cards[: len(leading)]),
        inputs="".join(cards[len(leading) :]),
        inputs_title=("The sources" if shown == count else f"{shown} of {count} sources")
        + (" and their plain average" if len(rivals) > 1 else ""),
        fooled=(
            " † marks a score that a source or the plain average wins, so it says little here."
            if any(is_fooled(entries, name) for name in names)
            else ""
        ),
        headings=table.headings(entries, names),
        rows=table.rows(entries, names),
        glossary=table.glossary(names),
        commands="".join(f"<dt>{text(e.label)}</dt><dd>{command(e)}</dd>" for e in results),
        charts="".join(parallel_map(charts, entries)),
    )


def _asset(package: str, name: str) -> str:
    return resources.files(f"pixmeld.{package}").joinpath(name).read_text("utf-8")


def _notes(notes: Sequence[str]) -> str:
    """Folded if there are many, to leave the first screen to the pictures."""
    lines = "".join(f"<p>{text(note)}</p>" for note in notes)
    if len(notes) > 2:
        return f'<details class="notes"><summary>{len(notes)} warnings</summary>{lines}</details>'
    return lines and f'<div class="notes">{lines}</div>'


def _detail_buttons(framing: Framing) -> str:
    return "".join(
        f'<button data-detail="{columns.start} {rows.start} {columns.stop} {rows.stop}">'
        f"{'Greatest difference' if number == 1 else 'Next'}</button>"
        for number, (rows, columns) in enumerate(framing.details, 1)
    )


def _reduction(framing: Framing) -> str:
    if framing.lossless:
        return ""
    return (
        f"The framed details have true pixels; the rest is a JPEG of {size_text(framing.stored)}."
    )


def _swatches(labels: Sequence[str]) -> str:
    last = len(labels) - 1
    places = np.linspace(0, last, min(len(labels), _MOST_SWATCHES)).round().astype(int)
    colors = (SOURCE_COLORS[255 * i // last].tobytes().hex() for i in places)
    return " ".join(
        f'<span class="swatch" style="background:#{color}"></span>{text(labels[i])}'
        for i, color in zip(places, colors, strict=True)
    )
