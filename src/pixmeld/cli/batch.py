"""`pixmeld batch`."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import pixmeld
from pixmeld.cli import common
from pixmeld.core import progress

if TYPE_CHECKING:
    from pixmeld.workflows.scene_folders import Scene

_LOG_SECONDS = 5
_MOST_WARNINGS = 10


class _Ending(click.Choice[str]):
    """A file's ending, which may have its dot or its longer spelling."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        ending = value.lower().removeprefix(".")
        return super().convert({"tiff": "tif", "jpeg": "jpg"}.get(ending, ending), param, ctx)


def _parse_group(context: click.Context, parameter: click.Parameter, text: str) -> str | int:
    if text in ("auto", "none"):
        return text
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) > 0):
        raise click.BadParameter(f"{text!r} is not auto, none or a number of files")
    return int(text)


@click.command("batch")
@click.argument("folders", nargs=-1, required=True, metavar="SCENE_FOLDER...")
@click.option("-o", "--output", required=True, metavar="FOLDER", help="For results and the record.")
@common.method_option
@click.option(
    "--layout",
    type=click.Choice(["auto", "scenes", "parallel"]),
    default="auto",
    show_default=True,
    help="A scene in each folder, or parallel folders whose files are matched by name. "
    "auto takes them as parallel if they are named after sensors, such as ir and vis, or hold "
    "many unrelated pictures.",
)
@click.option(
    "--group",
    default="auto",
    show_default=True,
    metavar="auto|none|N",
    callback=_parse_group,
    help="How to divide a folder into scenes: by its pictures, capture times and exposures; "
    "not at all; or every N files.",
)
@click.option("--dry-run", is_flag=True, help="List the scenes, and write nothing.")
@click.option(
    "--format",
    "ending",
    type=_Ending(["png", "tif", "jpg", "webp", "avif", "jxl"], case_sensitive=False),
    help="By default png; tif for TIFF sources and for formats that are only read, such as raw.",
)
@click.option("--score", is_flag=True, help="Score each result against its sources.")
@click.option("--metrics", metavar="NAME,...", help="Score by these only.")
@common.align_option
@common.color_option
@common.tile_option
@common.range_option
@common.quality_option
@click.option(
    "-j", "--jobs", type=click.IntRange(1), metavar="N", help="Scenes at once; one per core."
)
@common.force_option
@common.threads_option
@common.quiet_option
@click.option("--scheduler", metavar="ADDRESS", help="Fuse the scenes on this Dask cluster.")
@common.json_option
def command(
    folders: tuple[str, ...],
    output: str,
    method: str,
    layout: str,
    group: str | int,
    dry_run: bool,
    ending: str | None,
    score: bool,
    metrics: str | None,
    align: str,
    color: str | None,
    tile: int | None,
    data_range: tuple[float, float] | None,
    quality: int | None,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    as_json: bool,
) -> int:
    """Fuse many scenes, carrying on past bad ones.

    Run again, it redoes only the scenes that are missing or failed, or whose sources or settings
    have changed. A folder of folders stands for those folders. In place of folders, name
    multi-page TIFFs that each hold a stack. A folder that holds several stacks or brackets, as a
    memory card does, is divided into them.

    \b
    Examples:
      pixmeld batch stacks/* -o sharp
      pixmeld batch card/ -o sharp --dry-run
      pixmeld batch ir/ vis/ -o fused --layout parallel --metrics qabf,vif
      pixmeld batch stacks/ -o sharp --scheduler tcp://HOST:8786
    """
    from pixmeld.workflows import batch_record
    from pixmeld.workflows.batch import Batch
    from pixmeld.workflows.files import FileSettings
    from pixmeld.workflows.hyperstacks import by_position
    from pixmeld.workflows.scene_folders import find_scenes

    settings = FileSettings(method, align, color, data_range, tile, quality)
    metrics = "all" if score and metrics is None else metrics
    batch = Batch(
        Path(output), settings, ending, metrics, pixmeld.__version__, force=force, group=group
    )
    scenes, notes = find_scenes([Path(folder) for folder in folders], layout, Path(output))
    common.warn(notes)
    with common.progress_bar():
        scenes, notes = batch.grouped(scenes, scheduler, jobs)
    common.warn(notes)
    scenes = by_position(scenes)
    if dry_run:
        return _show_plan(scenes, batch.plan(scenes), as_json)
    start, entries = time.monotonic(), []
    with common.progress_bar(), batch.running(scenes, scheduler, jobs) as results:
        common.warn(batch.notes)
        for entry in _shown(results, len(scenes) - len(batch.kept)):
            entries.append(entry)
            if entry["status"] == "failed":
                common.say(f"error: {entry['scene']}: {entry['error']}")
    warnings = [f"{e['scene']}: {text}" for e in entries for text in e.get("warnings", ())]
    common.warn(warnings[:_MOST_WARNINGS])
    if len(warnings) > _MOST_WARNINGS:
        common.warn([f"{len(warnings) - _MOST_WARNINGS} more warnings are in the record"])

    failed = {e["scene"]: e["error"] for e in entries if e["status"] == "failed"}
    summary = {
        "fused": len(entries) - len(failed),
        "up_to_date": len(batch.kept),
        "failed": {scene.name: failed[scene.name] for scene in scenes if scene.name in failed},
        "mean": _mean([*batch.kept, *entries]),
        "seconds": round(time.monotonic() - start, 2),
        "record": str(Path(output) / batch_record.NAME),
    }
    if as_json:
        common.print_json(summary)
    else:
        for line in _in_words(summary):
            click.echo(common.printable(line))
    return 1 if failed else 0


def _show_plan(scenes: "list[Scene]", plan: list[tuple[Path, bool]], as_json: bool) -> int:
    """Print what a run would do, and return its exit code as far as that is known."""
    rows = [
        {
            "scene": scene.name,
            "sources": [str(path) for path in scene.sources],
            "output": str(output),
            "up_to_date": is_done,
            "error": scene.problem,
        }
        for scene, (output, is_done) in zip(scenes, plan, strict=True)
    ]
    if as_json:
        common.print_json({"scenes": rows})
    for scene, (output, is_done) in () if as_json else zip(scenes, plan, strict=True):
        paths = scene.sources
        files = ", ".join(map(str, paths))
        if len(paths) > 2:
            files = f"{len(paths)} files, {paths[0]} to {paths[-1].name}"
        state = f"would fail: {scene.problem}" if scene.problem else files
        click.echo(common.printable(f"{output}: {state}{' (up to date)' * is_done}"))
    return 1 if any(scene.problem for scene in scenes) else 0


def _shown(results: Iterable[dict[str, Any]], total: int) -> Iterator[dict[str, Any]]:
    """A bar on a terminal; in a log, a line now and then."""
    last = time.monotonic()
    for done, entry in enumerate(progress.track(results, "Fusing scenes", total), 1):
        yield entry
        if time.monotonic() - last > _LOG_SECONDS and not sys.stderr.isatty():
            common.note(f"{done} of {total} scenes")
            last = time.monotonic()


def _mean(entries: Iterable[dict[str, Any]]) -> dict[str, float | None]:
    from pixmeld.workflows.scoring import for_json, mean_scores

    rows = (
        {name: value if isinstance(value, int | float) else math.nan for name, value in row.items()}
        for entry in entries
        if isinstance(row := entry.get("scores"), dict)
    )
    return for_json(mean_scores(rows))


def _in_words(summary: dict[str, Any]) -> Iterator[str]:
    from pixmeld.workflows.scoring import spell_score

    yield (
        f"{summary['fused']} fused, {summary['up_to_date']} up to date, "
        f"{len(summary['failed'])} failed in {summary['seconds']:.1f} s"
    )
    if summary["failed"]:
        yield f"failed: {', '.join(summary['failed'])}"
    if means := [f"{k} {spell_score(v)}" for k, v in summary["mean"].items() if v is not None]:
        yield f"mean: {', '.join(means)}"
    yield f"record: {summary['record']}"
