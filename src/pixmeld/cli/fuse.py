"""`pixmeld fuse`."""

import time
from pathlib import Path

import click

from pixmeld.cli import common
from pixmeld.core.errors import UsageError
from pixmeld.core.messages import warnings_in


@click.command("fuse")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("-o", "--output", required=True, metavar="FILE", help="Its ending sets the format.")
@common.method_option
@common.align_option
@click.option(
    "--frame",
    type=click.IntRange(1),
    metavar="N",
    help="Give the output the frame of source N, counted from 1.",
)
@common.color_option
@click.option(
    "--source-map",
    metavar="FILE",
    help="Also write which source each pixel came from: 16-bit grey as .tif, .png or .pgm, "
    "and a coloured picture as .jpg, .webp or .bmp.",
)
@common.tile_option
@click.option("--scheduler", metavar="ADDRESS", help="Fuse the tiles on this Dask cluster.")
@common.range_option
@common.quality_option
@common.force_option
@common.threads_option
@common.quiet_option
@common.json_option
def command(
    sources: tuple[str, ...],
    output: str,
    method: str,
    align: str,
    frame: int | None,
    color: str | None,
    source_map: str | None,
    tile: int | None,
    scheduler: str | None,
    data_range: tuple[float, float] | None,
    quality: int | None,
    force: bool,
    as_json: bool,
) -> None:
    """Fuse images of one scene into one.

    A SOURCE is a file, a folder, a multi-page TIFF or a glob. Bit depth, alpha, colour profile
    and EXIF carry over wherever the output's format can hold them. A project that pixmeld studio
    saved, NAME.pixmeld.json, is replayed with its settings, strokes and crop.

    \b
    Examples:
      pixmeld fuse stack/ -o sharp.tif
      pixmeld fuse stack/ -o sharp.tif --source-map depth.png
      pixmeld fuse photo.jpg thermal.png -o fused.jpg
      pixmeld fuse FLIR0001.jpg -o thermogram.jpg
      pixmeld fuse a.png b.png -o fused.png -m curvelet:levels=4
    """
    start = time.monotonic()
    from pixmeld.workflows.files import FileSettings, fuse_files

    settings = FileSettings(method, align, color, data_range, tile, quality)
    with common.protecting_files(force) as about_files, common.progress_bar():
        map_path = Path(source_map) if source_map else None
        if any(source.lower().endswith(".pixmeld.json") for source in sources):
            from pixmeld.workflows.replay import fuse_project

            _require_project_alone(sources)
            project = Path(sources[0])
            outcome = fuse_project(project, Path(output), source_map=map_path, quality=quality)
        else:
            outcome = fuse_files(
                sources,
                Path(output),
                settings,
                source_map=map_path,
                scheduler=scheduler,
                frame=frame,
            )
    messages = *outcome.messages, *about_files
    common.warn(messages)
    outputs = [str(path) for path in outcome.outputs] or [output]
    if as_json:
        common.print_json(
            {
                "output": outputs[0],
                "outputs": outputs,
                "method": outcome.method,
                "sources": outcome.names or outcome.stack.names,
                "width": outcome.stack.shape[1],
                "height": outcome.stack.shape[0],
                "source_map": source_map,
                "warnings": warnings_in(messages),
            }
        )
    else:
        click.echo("\n".join(map(common.printable, outputs)))
        common.note(f"{outcome.summary()} in {time.monotonic() - start:.1f} s")


def _require_project_alone(sources: tuple[str, ...]) -> None:
    """Refuse other sources beside a project, and the options that it settles itself."""
    if len(sources) > 1:
        raise UsageError("a project file must be the only source")
    context = click.get_current_context()
    for name in ("method", "align", "frame", "color", "tile", "scheduler", "data_range"):
        if context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT:
            flag = f"--{name.replace('_', '-')}"
            raise UsageError(f"{flag} cannot be given with a project, which has its own settings")
