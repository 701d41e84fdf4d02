"""`compare`, and what it returns."""

import os
import warnings
from collections.abc import Iterable
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from pixmeld import io
from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldWarning, UsageError
from pixmeld.core.values import DataRange
from pixmeld.io.atomic import temporary_beside
from pixmeld.io.guards import require_path
from pixmeld.metrics.catalog import Names
from pixmeld.report import page
from pixmeld.report.contents import Contents
from pixmeld.report.contest import Contest, Methods


class Comparison:
    """The results of several methods on one scene. In a notebook it displays itself."""

    images: dict[str, Array]
    """The fused image by each method's string."""
    scores: dict[str, dict[str, float]]
    """The metrics of each method, and of each source left unchanged."""
    warnings: list[str]
    """What was skipped or adjusted, and why a score is NaN."""

    def __init__(self, contents: Contents, images: dict[str, Array]) -> None:
        self._contents, self.images = contents, images
        self.scores = {e.row_label: e.scores for e in contents.entries if e.scores}
        self.warnings = contents.notes

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that holds all its pictures and works offline."""
        check_report_path(path)
        page_bytes = self._html.encode()
        with io.atomic_output(path) as temporary:
            temporary.write_bytes(page_bytes)

    @cached_property
    def _html(self) -> str:
        return page.render(self._contents)

    def _repr_html_(self) -> str:
        # In a frame, so that its styles and scripts stay apart from the notebook's.
        return (
            '<iframe title="pixmeld comparison" style="width: 100%; height: 820px; border: 0" '
            f'sandbox="allow-scripts" srcdoc="{escape(self._html)}"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.images)}>"


def check_report_path(path: str | os.PathLike[str]) -> None:
    require_path(path, "save")
    # The ending also keeps a slip of the hand from overwriting a source.
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"the report is a web page: end {os.fspath(path)} with .html")
    with temporary_beside(path):
        pass


def compare(
    sources: Iterable[Any] | str | os.PathLike[str],
    methods: Methods = None,
    *,
    reference: Any = None,
    metrics: Names = None,
    color: str | None = None,
    data_range: DataRange = None,
) -> Comparison:
    """Fuse one scene by several methods, and score the results beside the plain average.

    Args:
        sources: As for `fuse`: arrays, paths, or what `align` returns.
        methods: Method strings or `Multiscale` objects. By default, a few that suit the scene.
        reference: The ideal result, where one is known.
        metrics: Names from `pixmeld.metrics.METRICS`, or `"all"`. By default, the most used.
        color: As for `fuse`.
        data_range: As for `fuse`.
    """
    contest = Contest(sources, reference, "none", color, data_range)
    comparison = Comparison(*contest.run(methods, metrics))
    for message in comparison.warnings:
        warnings.warn(message, PixmeldWarning, stacklevel=2)
    return comparison
