"""The verb `align`: aligns a scene, and writes its alignment file or its frames."""

import os
from collections.abc import Sequence
from contextvars import copy_context
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pixmeld import io
from pixmeld.core.alignment import Aligned
from pixmeld.core.cache import Cached
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.source import Source
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.io import formats
from pixmeld.io.atomic import require_distinct
from pixmeld.pipeline.prepare import Inputs, StrPath, as_aligned, prepare
from pixmeld.registration import borders, record


def align_sources(
    inputs: Inputs,
    mode: StrPath,
    *,
    kind: str | None,
    points: ArrayLike | None,
    save: Path | None = None,
    folder: Path | None = None,
    quality: int | None = None,
    alpha: bool = True,
    channel_axis: int | None = None,
) -> Aligned:
    """Align as `pixmeld.align` does, and write the aligned frames into `folder` if one is given."""
    # With --save before a glob, the first image would otherwise be overwritten.
    if save and save.suffix.lower() != ".json":
        raise UsageError(f"an alignment is saved as a .json file, not as {save}")
    if save and mode == "flow":
        raise UsageError("a flow cannot be saved, only matrices; write the aligned frames instead")
    if folder:
        _check_folder(folder)
    stack = prepare(
        inputs, align=mode, kind=kind, points=points, alpha=alpha, channel_axis=channel_axis
    )
    aligned = as_aligned(stack)
    if save:
        require_distinct(save, (source.path for source in stack.originals))
        with io.own_outputs(), io.atomic_output(save) as temporary:
            temporary.write_text(record.dump(aligned), "utf-8")
    if folder:
        _write_frames(stack, int(np.argmin(_movements(aligned))), folder, quality)
    return aligned


def _check_folder(folder: Path) -> None:
    """Raise before the work what would stop the writing after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.access(nearest, os.W_OK | os.X_OK) or not nearest.is_dir():
        raise PixmeldError(f"cannot write to {folder}: {nearest} is not a writable folder")


def _movements(aligned: Aligned) -> list[float]:
    return [np.abs(matrix - np.eye(3)).sum() for matrix in aligned.matrices]


def _write_frames(stack: Stack, stillest: int, folder: Path, quality: int | None) -> None:
    """Write each frame under its source's name, and with that source's metadata."""
    reference = Cached(stack.sources[stillest])
    # Another sensor's picture cannot stand in for what a source did not see.
    fades = stack.alignment is None or stack.alignment.kind == "multimodal"
    names = [_file_name(s, see_through=fades and s.header.partial) for s in stack.sources]
    paths = [folder / name for name in _distinct(names)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PixmeldError(f"cannot make the folder {folder}: {error.strerror}") from error
    for path in paths:
        io.check_output(path, stack.originals, quality=quality)

    def write(index: int) -> None:
        source = stack.sources[index]
        raster = source.take()
        whole = borders.faded(raster) if fades else borders.filled(raster, reference)
        # A warped frame's place on the map is no longer its own.
        warp = stack.alignment and stack.alignment.warps[stack.positions[index]]
        like = reference if warp and warp.moves and io.is_georeferenced([source]) else source
        alpha = whole.alpha is not None
        io.write(paths[index], whole.as_array(), like=[like.original], quality=quality, alpha=alpha)

    # Each thread needs the caller's rule for files in the way, and its collector of messages.
    with io.own_outputs("frame"):
        contexts = [copy_context() for _ in paths]
    parallel_map(lambda i: contexts[i].run(write, i), range(len(stack)), stage="Writing", at_once=2)


def _file_name(source: Source, *, see_through: bool) -> str:
    path = source.path or Path("frame")
    if source.radiometry:
        return f"{path.stem}-thermal.png"
    kind = formats.of_suffix(path.suffix)
    if not (kind and kind.writable):
        return f"{path.stem}.tif"
    # Of the formats with alpha, only the deep ones also keep a sensor's counts.
    keeps_all = kind.holds_alpha and kind.bits > 8
    return f"{path.stem}.png" if see_through and not keeps_all else path.name


def _distinct(names: Sequence[str]) -> Sequence[str]:
    """Numbered if they would collide, as the pages of one TIFF do."""
    if len({name.casefold() for name in names}) == len(names):
        return names
    return [f"{i:0{len(str(len(names)))}}_{name}" for i, name in enumerate(names, 1)]
