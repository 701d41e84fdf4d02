"""Scores as text: an aligned table, CSV, Markdown or LaTeX. Names stay text in each."""

import csv
import io
import math
import re
from collections.abc import Sequence

from pixmeld.cli.common import printable

Row = tuple[str, dict[str, float]]
"""A label, and each metric's value by its name."""

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"*": "{*}"} | {sign: f"\\{sign}" for sign in "&%$#_{}"}


def as_csv(heading: str, rows: Sequence[Row]) -> str:
    """Every digit, and an empty cell for NaN."""
    names, text = _columns(rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([heading, *names])
    for label, row in rows:
        # A spreadsheet would run a name that starts like a formula.
        guard = "'" if label.lstrip().startswith(("=", "+", "-", "@")) else ""
        values = (row.get(name, math.nan) for name in names)
        writer.writerow([guard + printable(label), *("" if math.isnan(v) else v for v in values)])
    return text.getvalue().rstrip("\n")


def as_table(heading: str, rows: Sequence[Row], style: str | None, *, mark_best: bool) -> str:
    """In the style "markdown" or "latex", or else aligned for a terminal."""
    from pixmeld.metrics import METRICS
    from pixmeld.workflows.scoring import spell_score

    escape, best, up, down = {
        "markdown": (_markdown, "**{}**", " ↑", " ↓"),
        "latex": (_latex, r"\textbf{{{}}}", r" $\uparrow$", r" $\downarrow$"),
        None: (printable, "*{}", "", ""),
    }[style]
    columns = [[heading, *(escape(label) for label, _ in rows)]]
    for name in _columns(rows):
        higher = METRICS[name].higher_is_better
        values = [row.get(name, math.nan) for _, row in rows]
        top = (max if higher else min)((v for v in values if not math.isnan(v)), default=None)
        # Whatever prints like the best is marked too.
        winner = spell_score(top) if mark_best and top is not None else None
        cells = (best.format(cell) if cell == winner else cell for cell in map(spell_score, values))
        columns.append([escape(name) + (up if higher else down), *cells])
    widths = [max(map(len, column)) for column in columns]
    head, *body = (
        [label.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]
        for label, *numbers in zip(*columns, strict=True)
    )
    if style == "markdown":
        rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
        return "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body))
    if style == "latex":
        first, *rest = (" & ".join(line).replace("–", "--") + r" \\" for line in (head, *body))
        begin = rf"\begin{{tabular}}{{l{'r' * len(widths[1:])}}}"
        return "\n".join([begin, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}"])
    return "\n".join("  ".join(line) for line in (head, *body))


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for _, row in reversed(rows) for name in row))


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$!#]", r"\\\g<0>", printable(text))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in printable(text))
