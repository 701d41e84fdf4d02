"""`compare`, and what it returns."""

import os
from collections.abc import Iterable
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from pixmeld import io
from pixmeld.core.arrays import Array
from pixmeld.core.errors import UsageError
from pixmeld.core.messages import issue
from pixmeld.core.values import DataRange
from pixmeld.io.atomic import temporary_beside
from pixmeld.io.guards import require_path
from pixmeld.metrics.catalog import Names
from pixmeld.report import page
from pixmeld.report.contents import Contents
from pixmeld.report.gathering import gather
from pixmeld.workflows.comparing import Contest, Methods


class Comparison:
    """The results of several methods on one scene. In a notebook it displays itself.

    Attributes:
        images: The fused image by each method's string.
        scores: The metrics of each method, and of each source left unchanged.
        warnings: What was skipped or adjusted, and why a score is NaN.
    """

    images: dict[str, Array]
    scores: dict[str, dict[str, float]]
    warnings: list[str]

    def __init__(self, contents: Contents, images: dict[str, Array]) -> None:
        self._contents, self.images = contents, images
        self.scores = {e.row_label: e.scores for e in contents.entries if e.scores}
        self.warnings = contents.notes

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that holds all its pictures and works offline.

        Args:
            path: The file, ending in .html.
        """
        check_report_path(path)
        page_bytes = self._html.encode()
        with io.own_outputs(), io.atomic_output(path) as temporary:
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
    alpha: bool = True,
    channel_axis: int | None = None,
) -> Comparison:
    """Fuse one scene by several methods, and score the results beside the plain average.

    Args:
        sources: As for `fuse`: arrays, paths, or what `align` returns.
        methods: Method strings or `Multiscale` objects. By default, a few that suit the scene.
        reference: The ideal result, where one is known.
        metrics: Names from `pixmeld.metrics.METRICS`, or `"all"`. By default, the most used.
        color: `"shared"`, `"luma"` or `"independent"`; by default each method picks.
        data_range: The value of white, or `(black, white)`, if not those of the type.
        alpha: Whether the last of two or four channels is transparency, not a band.
        channel_axis: Which axis of a 3-D array holds its channels; by default the last.

    Returns:
        A `Comparison`, with the `images` and their `scores`. Its `save` writes the report.
    """
    contest = Contest(
        sources,
        methods,
        reference=reference,
        metrics=metrics,
        align="none",
        color=color,
        data_range=data_range,
        alpha=alpha,
        channel_axis=channel_axis,
    )
    comparison = Comparison(*gather(contest, sources, "none"))
    issue(comparison.warnings)
    return comparison
