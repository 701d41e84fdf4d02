"""`pixmeld align`."""

from pathlib import Path

import click

from pixmeld.cli import common


def _parse_points(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> list[list[float]] | None:
    try:
        return [[float(n) for n in text.replace("=", ",").split(",")] for text in texts] or None
    except ValueError:
        raise click.BadParameter("write a point as X,Y=X,Y, in the order of the sources") from None


@click.command("align")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("-o", "--output", metavar="FOLDER", help="Write the aligned frames here.")
@click.option(
    "--align",
    "mode",
    default="auto",
    show_default=True,
    metavar="MODE",
    help="auto, none, translation, similarity, affine, homography, flow (for a subject that "
    "sways), or a saved alignment (.json). "
    "auto leaves aligned sources untouched.",
)
@click.option(
    "--kind", metavar="KIND", help="focus, exposure or multimodal. By default the pixels tell."
)
@click.option(
    "--point",
    "points",
    multiple=True,
    metavar="X,Y=X,Y",
    callback=_parse_points,
    help="One point of the scene, as it lies in each source. Repeat it to align by hand.",
)
@click.option("--save", metavar="FILE.json", help="Save the alignment, for use with --align.")
@common.quality_option
@common.force_option
@common.threads_option
@common.quiet_option
@common.json_option
def command(
    sources: tuple[str, ...],
    output: str | None,
    mode: str,
    kind: str | None,
    points: list[list[float]] | None,
    save: str | None,
    quality: int | None,
    force: bool,
    as_json: bool,
) -> None:
    """Bring images of one scene into one frame.

    Frames keep their names, bit depth and metadata. Sources from different sensors may differ in
    size, and take the frame of the largest.

    \b
    Examples:
      pixmeld align stack/ -o aligned/
      pixmeld align photo.jpg thermal.png --save rig.json
      pixmeld align photo.jpg thermal.png --save rig.json \\
          --point 412,300=51,38 --point 1630,1105=270,181
    """
    if not (output or save or as_json):
        raise click.UsageError(
            "give -o FOLDER, --save FILE.json or --json. "
            "For example: pixmeld align stack/ -o aligned/"
        )
    from pixmeld.registration import record
    from pixmeld.workflows.aligning import align_sources

    with common.protecting_files(force) as about_files, common.progress_bar():
        aligned = align_sources(
            sources,
            mode,
            kind=kind,
            points=points,
            save=None if save is None else Path(save),
            folder=Path(output) if output else None,
            quality=quality,
        )
    common.warn([*aligned.warnings, *about_files])
    if as_json:
        common.print_json({"frames": record.frames(aligned)})
    else:
        click.echo("\n".join(common.printable(name) for name in (output, save) if name))
