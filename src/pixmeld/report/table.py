"""The table of scores."""

import math
from collections.abc import Sequence

from pixmeld.metrics import METRICS
from pixmeld.report.cards import duration, text
from pixmeld.report.contents import Card
from pixmeld.report.verdict import best, is_fooled
from pixmeld.workflows.scoring import spell_score

_TAGS = {"source": "source unchanged", "baseline": "baseline"}
PLAIN_NAMES = {
    "ssim": "Likeness to reference",
    "mse": "Squared error",
    "rmse": "Pixel error",
    "psnr": "Pixel accuracy",
    "reference_mi": "Information shared with reference",
    "reference_cross_entropy": "Tones unlike reference",
    "qabf": "Edges kept",
    "nabf": "False edges",
    "qcb": "Contrast kept",
    "qcv": "Visible error",
    "vif": "Visual detail kept",
    "source_ssim": "Likeness to sources",
    "piella_q": "Structure kept",
    "piella_qw": "Strong structure kept",
    "piella_qe": "Structure and edges kept",
    "qy": "Shared structure kept",
    "source_psnr": "Nearness to sources",
    "distortion": "Distance from sources",
    "scd": "Both sources used",
    "cross_entropy": "Tones unlike sources",
    "mi": "Information kept",
    "nmi": "Share of information kept",
    "joint_mi": "Joint information kept",
    "entropy": "Spread of tones",
    "cooccurrence_spread": "Local variation",
    "std": "Contrast",
    "sf": "Fine detail",
    "ag": "Mean gradient",
    "spatial_snr": "Signal over noise",
    "mef_ssim": "Exposures' structure kept",
    "fmi": "Features kept",
    "cc": "Correlation with sources",
    "ei": "Edge strength",
    "qncie": "Nonlinear correlation",
    "sam": "Colour error",
    "ergas": "Relative band error",
    "q2n": "Likeness over all bands",
}
"""The heading of each metric's column. One that is missing here is headed by its own name."""


def headings(cards: Sequence[Card], names: Sequence[str]) -> str:
    """The cells of the table's head, for the metrics of these `names`."""

    def heading(title: str, hint: str, best_is_highest: bool, tip: str) -> str:
        order = "descending" if best_is_highest else "ascending"
        return (
            f'<th scope="col" data-order="{order}"><button title="{text(tip)}">'
            f"<b>{title}</b><small>{hint}</small></button></th>"
        )

    cells = [heading("Method", "", False, "Sort by name")]
    for metric in (METRICS[name] for name in names):
        title = text(PLAIN_NAMES.get(metric.name, metric.name))
        hint = f"{metric.name} {'↑' if metric.higher_is_better else '↓'}"
        hint += " †" * is_fooled(cards, metric.name)
        cells.append(heading(title, hint, metric.higher_is_better, metric.summary))
    return "".join(cells) + heading("Time", "↓", False, "Fusing alone, with set-up")


def rows(cards: Sequence[Card], names: Sequence[str]) -> str:
    """A row for each card that has scores. Only a method can be marked as the best."""
    rivals = [card for card in cards if card.role == "result"]
    marks = {name: "leader" if is_fooled(cards, name) else "best" for name in names}
    leaders = {name: best(rivals, name) if len(rivals) > 1 else [] for name in names}
    lines = ""
    for card in cards:
        if not card.scores:
            continue
        cells = [
            _cell(value, spell_score(value), marks[name] if card in leaders[name] else "")
            for name, value in card.scores.items()
        ]
        seconds = math.nan if card.seconds is None else card.seconds
        tag = f' <span class="tag">{_TAGS[card.role]}</span>' if card.role in _TAGS else ""
        lines += (
            f'<tr class="{"baseline" if tag else "result"}"><th scope="row">{text(card.label)}{tag}'
            f"</th>{''.join(cells)}{_cell(seconds, duration(seconds), '')}</tr>"
        )
    return lines


def glossary(names: Sequence[str]) -> str:
    """The items of a list of what each metric measures."""
    return "".join(
        f"<dt>{text(PLAIN_NAMES.get(name, name))}<small>{name}</small></dt>"
        f"<dd>{text(METRICS[name].summary)}<cite>{text(METRICS[name].citation)}</cite></dd>"
        for name in names
    )


def _cell(value: float, shown: str, mark: str) -> str:
    number = str(value).replace("inf", "Infinity")
    return f'<td class="{mark}" data-value="{number}">{"–" if math.isnan(value) else shown}</td>'
