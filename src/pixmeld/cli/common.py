"""What the verbs share: options, messages and the progress bar. Nothing here loads NumPy."""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from pixmeld.core import progress
from pixmeld.core.messages import collecting, notes_in, warnings_in

if TYPE_CHECKING:
    from rich.progress import Progress

    from pixmeld.io.marks import Role

# Work that ends sooner than this needs no bar, nor the time that it takes to load one.
_PATIENCE_SECONDS = 0.7


def _set_threads(context: click.Context, parameter: click.Parameter, count: int | None) -> None:
    import os

    if count is not None or os.environ.get("PIXMELD_THREADS"):
        from pixmeld.core.threads import set_threads

        set_threads(count)


def _set_quiet(context: click.Context, parameter: click.Parameter, wanted: bool) -> None:
    context.meta["pixmeld.quiet"] = wanted


def _is_quiet() -> bool:
    context = click.get_current_context(silent=True)
    return bool(context and context.meta.get("pixmeld.quiet"))


def _parse_range(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(",") if "," in text else ("0", text))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not WHITE or BLACK,WHITE") from None
    return low, high


method_option = click.option(
    "-m",
    "--method",
    default="auto",
    show_default=True,
    metavar="METHOD",
    help="NAME or NAME:key=value,...; see pixmeld methods.",
)
align_option = click.option(
    "--align",
    default="auto",
    show_default=True,
    metavar="MODE",
    help="auto, none, translation, similarity, affine, homography, flow (for a subject that "
    "sways), or a saved alignment (.json). "
    "auto aligns for the task methods, and only when it helps.",
)
color_option = click.option(
    "--color",
    metavar="POLICY",
    help="shared, luma or independent. By default the method picks.",
)
range_option = click.option(
    "--data-range",
    metavar="[BLACK,]WHITE",
    callback=_parse_range,
    help="The values of black and white, if not those of the type.",
)
tile_option = click.option(
    "--tile",
    type=click.IntRange(0),
    metavar="N",
    help="Work in tiles of about N pixels a side; 0 for none. Automatic for sources too large "
    "for memory.",
)
quality_option = click.option(
    "--quality",
    type=click.IntRange(1, 100),
    metavar="1-100",
    help="For JPEG, WebP, AVIF and JPEG XL output.",
)
threads_option = click.option(
    "--threads",
    type=click.IntRange(1),
    metavar="N",
    callback=_set_threads,
    expose_value=False,
    help="By default, one per core.",
)
force_option = click.option(
    "--force",
    is_flag=True,
    help="Replace a file that pixmeld did not write, or that has been edited. "
    "Otherwise it is kept as NAME.~1~.",
)
quiet_option = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    callback=_set_quiet,
    expose_value=False,
    help="Print no notes and no progress. Warnings and errors still show.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the outcome as JSON.")


def printable(text: str) -> str:
    """One line in which no file name can steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """A line on standard error."""
    print(printable(message), file=sys.stderr)


def note(message: str) -> None:
    """A line on standard error that only says what was done, unless `--quiet` is given."""
    if not _is_quiet():
        say(message)


def warn(messages: Iterable[str]) -> None:
    """Print warnings on standard error, and then the notes among `messages`."""
    messages = list(messages)
    for message in warnings_in(messages):
        say(f"warning: {message}")
    for message in notes_in(messages):
        note(message)


@contextmanager
def protecting_files(force: bool, role: "Role" = "result") -> Iterator[list[str]]:
    """Mark what is written, and keep what is in its way. Yields the messages about files."""
    from pixmeld.io import own_outputs

    with collecting() as messages, own_outputs(role, force=force):
        try:
            yield messages
        except BaseException:
            # A file may have been moved, or a frame passed over, before the work failed.
            warn(messages)
            raise


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show `progress.track` loops on standard error, if it is a terminal and the work is long."""
    start = time.monotonic()
    bar: Progress | None = None

    def show(stage: str, done: int, total: int | None) -> None:
        nonlocal bar
        if bar is None:
            if time.monotonic() - start < _PATIENCE_SECONDS:
                return
            bar = _start_bar()
        task = bar.task_ids[0]
        if done == 0:
            bar.reset(task)
        bar.update(task, description=stage, completed=done, total=total)

    try:
        with progress.listening(show if sys.stderr.isatty() and not _is_quiet() else None):
            yield
    finally:
        if bar is not None:
            bar.stop()


def _start_bar() -> "Progress":
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    bar.add_task("", total=None)
    bar.start()
    return bar
