"""`pixmeld score`."""

import math
from collections.abc import Sequence
from pathlib import Path

import click

from pixmeld.cli import common, tables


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
        try:
            return super().parse_args(ctx, list(spelled))
        except click.MissingParameter:
            places = [at for at, word in enumerate(spelled) if word == "--sources"]
            if len(places) < 2:
                raise
        # As in "--sources A B FUSED".
        del spelled[places[-1]]
        fused = spelled[places[-1]]
        rest = super().parse_args(ctx, spelled)
        common.note(f"taking {fused}, the last of --sources, as the fused image")
        return rest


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
@common.quiet_option
@common.json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print the outcome as CSV.")
@click.option(
    "--table",
    type=click.Choice(["markdown", "latex"], case_sensitive=False),
    help="Print the outcome as a table for a paper.",
)
@click.option(
    "--convention",
    type=click.Choice(["vifb"], case_sensitive=False),
    help="Compute the metrics as the VIFB and MEFB benchmarks do.",
)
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
    table: str | None,
    convention: str | None,
) -> int:
    """Score a fused image, or a folder of them.

    If FUSED is a folder, the sources and the reference are folders too, matched by name as in
    pixmeld batch. The table then has a row per scene, and the mean. If it holds a folder for each
    method, or files named scene_METHOD, the table has a row per method, with the best marked.

    \b
    Examples:
      pixmeld score fused.png --sources ir.png vis.png
      pixmeld score sharp.png --sources stack/ --reference truth.png --metrics psnr,ssim
      pixmeld score results/ --sources ir/ vis/ --metrics qabf,vif,scd --csv
      pixmeld score results/ --sources ir/ vis/ --convention vifb --table latex
    """
    if as_json + as_csv + bool(table) > 1:
        chosen = {"--json": as_json, "--csv": as_csv, "--table": table}
        first, second, *_ = (flag for flag, given in chosen.items() if given)
        raise click.UsageError(f"choose {first} or {second}, not both")
    from pixmeld.workflows import score_folders, scoring

    def show(heading: str, rows: Sequence[tables.Row]) -> None:
        text = tables.as_table(heading, rows, table, mark_best=heading == "method")
        click.echo(tables.as_csv(heading, rows) if as_csv else text)

    if not Path(fused).is_dir():
        scores = scoring.Scorer(sources, metrics, reference, data_range, convention)(fused)
        common.warn(scores.warnings())
        if as_json:
            _warn_of_infinity([scores.values])
            common.print_json(scoring.for_json(scores.values))
        elif as_csv or table:
            show("image", [(fused, scores.values)])
        else:
            click.echo(_list(scores.values))
        return 0

    folders, references = [Path(s) for s in sources], Path(reference) if reference else None
    with common.progress_bar():
        found = score_folders.score_folder(
            Path(fused), folders, metrics, references, data_range, convention
        )
    common.warn(found.warnings)
    for method, scenes in found.methods.items():
        for scene, row in scenes.items():
            common.warn(f"{score_folders.label(method, scene)}: {why}" for why in row.warnings())
    for name, why in found.failures.items():
        common.say(f"error: {name}: {why}")
    means, only = found.means(), score_folders.ONLY_METHOD
    if as_json:
        _warn_of_infinity([row.values for own in found.methods.values() for row in own.values()])
        methods = {
            method: {
                "scenes": {name: scoring.for_json(row.values) for name, row in scenes.items()},
                "mean": scoring.for_json(means[method]),
            }
            for method, scenes in found.methods.items()
        }
        common.print_json({**methods.get(only, {"methods": methods}), "failed": found.failures})
    elif found.common_scenes() and only in means:
        rows = [(name, row.values) for name, row in found.methods[only].items()]
        show("scene", [*rows, ("mean", means[only])])
    elif found.common_scenes():
        show("method", list(means.items()))
    return 1 if found.failures or not found.common_scenes() else 0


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
