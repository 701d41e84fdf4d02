"""`pixmeld video`."""

from pathlib import Path

import click

from pixmeld.cli import common
from pixmeld.core.messages import warnings_in


@click.command("video")
@click.argument("sources", nargs=-1, required=True, metavar="A B...")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help="A video (.mp4, .mov, .mkv, .avi, .webm) or a folder for the frames.",
)
@common.method_option
@common.align_option
@click.option(
    "--fps",
    type=click.FloatRange(0.01, 10_000),
    multiple=True,
    metavar="RATE",
    help="The rate of folders of frames: once for all, or once per source. "
    "By default that of the other source, or 25.",
)
@click.option(
    "--offset",
    "offsets",
    type=float,
    multiple=True,
    metavar="SECONDS",
    help="How much later the second source started; negative if earlier. "
    "Repeat it for any further sources.",
)
@common.color_option
@common.range_option
@common.force_option
@common.threads_option
@common.quiet_option
@common.json_option
def command(
    sources: tuple[str, ...],
    output: str,
    method: str,
    align: str,
    fps: tuple[float, ...],
    offsets: tuple[float, ...],
    color: str | None,
    data_range: tuple[float, float] | None,
    force: bool,
    as_json: bool,
) -> None:
    """Fuse videos, or folders of frames, into one.

    Each frame of the fastest source is paired with the nearest in time of the others. The first
    frames set the alignment for all. A video keeps the first sound track that there is.

    \b
    Examples:
      pixmeld video visible.mp4 thermal.mkv -o fused.mp4
      pixmeld video vis/ ir/ -o fused/ --align rig.json
      pixmeld video vis/ ir/ -o fused.mp4 --fps 30 --fps 9
    """
    from pixmeld.workflows.files import FileSettings
    from pixmeld.workflows.video import fuse_video

    settings = FileSettings(method, align, color, data_range)
    with common.protecting_files(force, "frame") as about_files, common.progress_bar():
        outcome = fuse_video(
            [Path(source) for source in sources], Path(output), settings, fps, offsets
        )
    messages = *outcome.messages, *about_files
    common.warn(messages)
    if as_json:
        found = {"method": outcome.method, "frames": outcome.frames, "fps": outcome.rate}
        common.print_json({"output": output, **found, "warnings": warnings_in(messages)})
    else:
        click.echo(common.printable(output))
