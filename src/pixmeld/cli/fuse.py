"""`pixmeld fuse`."""

from pathlib import Path

import click

from pixmeld.cli import common
from pixmeld.core.messages import warnings_in


@click.command("fuse")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("-o", "--output", required=True, metavar="FILE", help="Its ending sets the format.")
@common.method_option
@common.align_option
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
@common.json_option
def command(
    sources: tuple[str, ...],
    output: str,
    method: str,
    align: str,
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
    and EXIF carry over wherever the output's format can hold them.

    \b
    Examples:
      pixmeld fuse stack/ -o sharp.tif
      pixmeld fuse stack/ -o sharp.tif --source-map depth.png
      pixmeld fuse photo.jpg thermal.png -o fused.jpg
      pixmeld fuse a.png b.png -o fused.png -m curvelet:levels=4
    """
    from pixmeld.workflows.files import FileSettings, fuse_files

    settings = FileSettings(method, align, color, data_range, tile, quality)
    with common.protecting_files(force) as about_files, common.progress_bar():
        outcome = fuse_files(
            sources,
            Path(output),
            settings,
            source_map=Path(source_map) if source_map else None,
            scheduler=scheduler,
        )
    messages = *outcome.messages, *about_files
    common.warn(messages)
    if as_json:
        common.print_json(
            {
                "output": output,
                "method": outcome.method,
                "sources": outcome.stack.names,
                "width": outcome.stack.shape[1],
                "height": outcome.stack.shape[0],
                "source_map": source_map,
                "warnings": warnings_in(messages),
            }
        )
    else:
        click.echo(common.printable(output))
