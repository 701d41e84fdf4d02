"""`pixmeld studio`."""

import time
from contextlib import nullcontext, suppress
from pathlib import Path

import click

from pixmeld.cli import common


@click.command("studio")
@click.argument("folder", default=".", metavar="[FOLDER]")
@click.option(
    "-o",
    "--output",
    metavar="FOLDER",
    help="For the saved work and the exports. By default, pixmeld/ within FOLDER.",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default, a free one."
)
@common.threads_option
def command(folder: str, output: str | None, no_browser: bool, port: int) -> None:
    """Look through stacks, leave frames out and retouch, in a browser.

    It finds the scenes in FOLDER, by default the present one, and serves a page to this machine
    only. The work is saved as it goes to NAME.pixmeld.json, which pixmeld fuse replays.

    \b
    Examples:
      pixmeld studio card/
      pixmeld studio card/ -o results/
      pixmeld studio --no-browser --port 8800
    """
    from pixmeld.studio.folders import Folders
    from pixmeld.studio.server import opened_in_browser, serving

    folders = Folders.of(Path(folder), Path(output) if output else None)
    with (
        serving(folders, port) as address,
        nullcontext() if no_browser else opened_in_browser(address),
        suppress(KeyboardInterrupt),
    ):
        common.say(f"Work is saved in {folders.output}. Ctrl-C stops the studio. Its address is:")
        click.echo(address)
        while True:
            time.sleep(3600)
