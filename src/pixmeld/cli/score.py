"""`pixmeld score`."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

import click

from pixmeld.cli import common

Row = tuple[str, dict[str, float]]


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Let `--sources` take every word up to the next option, which click cannot."""
        spelled: list[str] = []
        option = None
        for word in args:
            if word.startswith("-"):
                option = word.partition("=")[0]
            elif option == "--sources" and spelled[-1] != option:
                spelled.append(option)
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def _list_metrics(context: click.Context, parameter: click.Parameter, wanted: bool) -> None:
    if wanted:
        from pixmeld.metrics import METRICS

        for metric in METRICS.values():
            better = "higher" if metric.higher_is_better else "lower"
            click.echo(f"{metric.name:<24} {better:<7} {metric.summary}")
        context.exit()


@click.command("score", cls=_Command)
@click.argument("fused")
@click.option("--sources", multiple=True, metavar="SOURCE...", help="What FUSED was made from.")
@click.option("--reference", metavar="IMAGE", help="The ideal result, where one is known.")
@click.option("--metrics", metavar="NAME,...", help="By default, all that the images allow.")
@common.range_option
@common.threads_option
@common.json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print the outcome as CSV.")
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_metrics,
    help="List the metrics, and which way is better.",
)
def command(
    fused: str,
    sources: tuple[str, ...],
    reference: str | None,
    metrics: str | None,
    data_range: tuple[float, float] | None,
    as_json: bool,
    as_csv: bool,
) -> int:
    """Score a fused image, or a folder of them.

    If FUSED is a folder, the sources and the reference are folders too, matched by name as in
    pixmeld batch. The table then has a row per scene, and the mean.

    \b
    Examples:
      pixmeld score fused.png --sources ir.png vis.png
      pixmeld score sharp.png --sources stack/ --reference truth.png --metrics psnr,ssim
      pixmeld score results/ --sources ir/ vis/ --metrics qabf,vif,scd --csv
    """
    if as_json and as_csv:
        raise click.UsageError("choose --json or --csv, not both")
    from pixmeld.workflows import scoring

    if not Path(fused).is_dir():
        scores = scoring.score_images(fused, sources, metrics, reference, data_range)
        common.warn(scores.warnings())
        if as_json:
            _warn_of_infinity([scores.values])
            common.print_json(scoring.for_json(scores.values))
        else:
            click.echo(_csv("image", [(fused, scores.values)]) if as_csv else _list(scores.values))
        return 0

    references = Path(reference) if reference else None
    with common.progress_bar():
        found = scoring.score_folder(
            Path(fused), [Path(s) for s in sources], metrics, references, data_range
        )
    common.warn(found.notes)
    common.warn(f"{name}: {why}" for name, row in found.scenes.items() for why in row.warnings())
    for name, why in found.failures.items():
        common.say(f"error: {name}: {why}")
    values = {name: scores.values for name, scores in found.scenes.items()}
    mean = scoring.mean_scores(values.values())
    if as_json:
        _warn_of_infinity(list(values.values()))
        scenes = {name: scoring.for_json(row) for name, row in values.items()}
        common.print_json(
            {"scenes": scenes, "mean": scoring.for_json(mean), "failed": found.failures}
        )
    elif values:
        rows = [*values.items(), ("mean", mean)]
        click.echo(_csv("scene", rows) if as_csv else _table(rows))
    return 1 if found.failures else 0


def _warn_of_infinity(rows: Sequence[dict[str, float]]) -> None:
    names = dict.fromkeys(name for row in rows for name, value in row.items() if math.isinf(value))
    common.warn(f"{name} is infinite, which JSON shows as null" for name in names)


def _list(values: dict[str, float]) -> str:
    from pixmeld.metrics import METRICS
    from pixmeld.workflows.scoring import spell_score

    width = max(map(len, ["metric", *values]))
    lines = [f"{'metric':<{width}} {'value':>9}  better"]
    for name, value in values.items():
        better = "higher" if METRICS[name].higher_is_better else "lower"
        lines.append(f"{name:<{width}} {spell_score(value):>9}  {better}")
    return "\n".join(lines)


def _table(rows: Sequence[Row]) -> str:
    """The last row has every column."""
    from pixmeld.workflows.scoring import spell_score

    names = list(rows[-1][1])
    cells = [["scene", *names]] + [
        [common.printable(label), *(spell_score(row.get(name, math.nan)) for name in names)]
        for label, row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([label.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
        for label, *numbers in cells
    )


def _csv(heading: str, rows: Sequence[Row]) -> str:
    names = list(rows[-1][1])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([heading, *names])
    for label, row in rows:
        # A spreadsheet would run a name that starts like a formula.
        guard = "'" if label.lstrip().startswith(("=", "+", "-", "@")) else ""
        values = (row.get(name, math.nan) for name in names)
        writer.writerow(
            [guard + common.printable(label), *("" if math.isnan(v) else v for v in values)]
        )
    return text.getvalue().rstrip("\n")
