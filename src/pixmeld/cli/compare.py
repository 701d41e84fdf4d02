"""`pixmeld compare`."""

import click

from pixmeld.cli import common


@click.command("compare")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("-o", "--output", required=True, metavar="FILE", help="The report, ending in .html.")
@click.option(
    "-m",
    "--method",
    "methods",
    multiple=True,
    metavar="METHOD",
    help="Once for each method. By default, a few that suit the scene.",
)
@click.option("--reference", metavar="IMAGE", help="The ideal result, where one is known.")
@click.option("--metrics", metavar="NAME,...", help="Or all. By default, the most used.")
@common.align_option
@common.color_option
@common.range_option
@common.force_option
@common.threads_option
@common.quiet_option
def command(
    sources: tuple[str, ...],
    output: str,
    methods: tuple[str, ...],
    reference: str | None,
    metrics: str | None,
    align: str,
    color: str | None,
    data_range: tuple[float, float] | None,
    force: bool,
) -> None:
    """Try several methods on one scene, and write a report.

    The report is one HTML file that works offline, with linked zoom, a wipe and a table of scores.
    The sources are aligned once, for all the methods.

    \b
    Examples:
      pixmeld compare photo.jpg thermal.png -o report.html
      pixmeld compare stack/ -m focus -m dtcwt -m curvelet:levels=4 -o report.html
      pixmeld compare near.png far.png --reference sharp.png -o report.html
    """
    from pixmeld.report.comparison import Comparison, check_report_path
    from pixmeld.report.gathering import gather
    from pixmeld.workflows.comparing import Contest

    check_report_path(output)
    with common.protecting_files(force) as about_files, common.progress_bar():
        contest = Contest(
            sources,
            methods or None,
            reference=reference,
            metrics=metrics,
            align=align,
            color=color,
            data_range=data_range,
        )
        comparison = Comparison(*gather(contest, sources, align))
        comparison.save(output)
    common.warn([*comparison.warnings, *about_files])
    click.echo(common.printable(output))
