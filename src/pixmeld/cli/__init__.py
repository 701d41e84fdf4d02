"""The `pixmeld` command. Verbs load on use, and load the arithmetic only when they run."""

import gc
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

import pixmeld
from pixmeld.cli.common import say, warn
from pixmeld.core.errors import PixmeldError, UsageError, unknown

_VERBS = ("fuse", "align", "video", "batch", "score", "compare", "studio", "methods", "help")


class _Verbs(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_VERBS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        cmd_name = cmd_name.lower()
        if cmd_name not in _VERBS:
            if ctx.resilient_parsing:
                return None
            raise unknown("command", cmd_name, _VERBS)
        command: click.Command = importlib.import_module(f"pixmeld.cli.{cmd_name}").command
        return command


@click.group(cls=_Verbs, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(pixmeld.__version__, prog_name="pixmeld")
def group() -> None:
    """Fuse several images of one scene into one.

    \b
    Examples:
      pixmeld fuse stack/ -o sharp.tif
      pixmeld fuse photo.jpg thermal.png -o fused.jpg
      pixmeld compare a.png b.png -o report.html
      pixmeld studio card/
    """


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code: 1 for bad input, 2 for bad usage."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn([str(message)])
            code = group.main(arguments, "pixmeld", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.MissingParameter as error:
        return _fail(error.format_message().rstrip(".") + _first_example(error.ctx), 2)
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except PixmeldError as error:
        return _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        return _fail("out of memory; for large images, try --tile", 1)
    except BrokenPipeError:
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except (click.Abort, KeyboardInterrupt) as error:
        # Work that kept something says so, and click passes that on as the cause.
        return _fail(str(error.__cause__ or error) or "interrupted", 130)
    return code if isinstance(code, int) else 0


def _first_example(context: click.Context | None) -> str:
    """The first example in a verb's help, as the end of a sentence."""
    _, _, examples = ((context and context.command.help) or "").partition("Examples:\n")
    return f". For example: {examples.splitlines()[0].strip()}" if examples else ""


def _fail(message: str, code: int) -> int:
    say(f"error: {message}")
    return code


def _steady_streams() -> None:
    """A scheduled job may have none, and a pipe's encoding may lack the letters of a name."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _tune_allocator() -> None:
    """Let glibc hand one frame's freed arrays to the next, on any thread, without page faults."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            trim_threshold, mmap_threshold, arena_max = -1, -3, -8
            mallopt(arena_max, 1)
            mallopt(mmap_threshold, 32 << 20)
            mallopt(trim_threshold, 256 << 20)


def main() -> NoReturn:
    _steady_streams()
    # A request to stop unwinds like Ctrl-C, so that temporary files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # So does a closed terminal, unless nohup has said to carry on.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    # NumPy's BLAS would start threads that nothing here uses.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects; searching them for cycles is wasted time.
    gc.set_threshold(50_000)
    _tune_allocator()
    code = run()
    gc.freeze()
    sys.exit(code)
