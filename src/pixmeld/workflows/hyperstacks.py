"""Fuses each view of a hyperstack by itself: a file for each position, a plane for each time."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from pixmeld import io
from pixmeld.core.arrays import Array, Window, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.messages import Note, collecting, reporter
from pixmeld.core.source import Source
from pixmeld.io import formats
from pixmeld.io.hyperstack import OME_SUFFIXES
from pixmeld.io.piecewise import series_output
from pixmeld.io.views import Views, hyperstack_of, views_of
from pixmeld.workflows.scene_folders import Scene

FuseView = Callable[[Sequence[Source], Path, Path | None], Sequence[str]]
"""Fuses one view's sources into a file and perhaps a source map, and returns its messages."""


def named_for(name: str, position: str, suffix: str = "") -> str:
    """The name for one of several positions: out.ome.tif becomes out-p2.ome.tif."""
    ending = next((s for s in (*OME_SUFFIXES, ".ome") if name.lower().endswith(s)), suffix)
    at = len(name) - len(ending)
    return f"{name[:at]}-{position}{name[at:]}" if position else name


def by_position(scenes: Sequence[Scene]) -> list[Scene]:
    """A batch's scenes, with each that has several stage positions divided into them."""
    divided = []
    for scene in scenes:
        positions: list[str] = []
        # What is wrong with a file is reported when its scene is fused.
        with suppress(PixmeldError), collecting():
            if scene.sources and formats.TIFF.has_suffix(scene.sources[0].suffix):
                first = io.open_sources(scene.sources[0])
                if any((part := hyperstack_of(s)) and part.position for s in first):
                    positions = positions_to_fuse(views_of(io.open_sources(scene.sources)))
        several = [replace(scene, name=named_for(scene.name, p), position=p) for p in positions]
        divided += several if len(several) > 1 else [scene]
    return divided


def inputs_of(scene: Scene) -> Sequence[Path | Source]:
    """A scene's files, or only their images at its stage position."""
    if scene.position is None:
        return scene.sources
    views = views_of(io.open_sources(scene.sources))
    return [source for view in views[scene.position] for source in view]


def positions_to_fuse(views: Views) -> list[str]:
    """The positions that have more than single pictures, as a slide's label or overview is."""
    return [name for name, times in views.items() if any(len(view) > 1 for view in times)]


def fuse_views(views: Views, output: Path, source_map: Path | None, fuse: FuseView) -> list[Path]:
    """Fuse every view, and return the files. Several positions are named by `named_for`."""
    tell, positions = reporter(), positions_to_fuse(views)
    sources = [source for times in views.values() for view in times for source in view]
    if stray := next((source for source in sources if not hyperstack_of(source)), None):
        raise PixmeldError(
            f"{stray.name} has no time point or stage position, as the other sources do; "
            "fuse it separately"
        )
    paths = {
        name: [
            p.with_name(named_for(p.name, name * (len(positions) > 1), p.suffix))
            for p in (output, source_map)
            if p
        ]
        for name in positions
    }
    for name, files in paths.items():
        for path in files:
            io.check_output(path, sources)
            if len(views[name]) > 1 and not formats.TIFF.has_suffix(path.suffix):
                raise PixmeldError(
                    f"cannot write {path}: the sources have {len(views[name])} time points, "
                    "and only a TIFF holds a time series"
                )
    for name, times in views.items():
        if name not in paths:
            tell(f"passed over {times[0][0].name}, which is a single picture at its position")
        elif len(times) > 1:
            _fuse_series(times, paths[name], fuse)
        else:
            for message in fuse(times[0], paths[name][0], paths[name][1] if source_map else None):
                tell(message)
    if len(positions) > 1:
        tell(Note(f"fused each of the {len(positions)} stage positions into a file of its own"))
    return [files[0] for files in paths.values()]


def _fuse_series(times: Sequence[Sequence[Source]], paths: Sequence[Path], fuse: FuseView) -> None:
    """Each time point is fused into a file, whole or in tiles, and copied into the series."""
    tell, usual = reporter(), max(map(len, times))
    while len(times[-1]) < 2:
        # An acquisition that was stopped may end in one slice.
        tell(f"passed over {times[-1][0].name}, which is all that its time point has")
        times = times[:-1]
    with ExitStack() as cleanup:
        scratch = tempfile.TemporaryDirectory(prefix=".pixmeld-", dir=paths[0].parent)
        folder = Path(cleanup.enter_context(scratch))
        parts = [folder / "result.tif", folder / "map.tif"][: len(paths)]
        writers: list[Callable[[Window, Array, int], None]] = []
        for time, sources in enumerate(times):
            if len(sources) < usual:
                tell(f"time point {time + 1} has only {len(sources)} of {usual} slices")
            with io.own_outputs(force=True):
                told = fuse(sources, parts[0], parts[1] if len(parts) > 1 else None)
            for message in told:
                tell(type(message)(message.replace(str(parts[0]), str(paths[0]))))
            images = [io.open_image(part) for part in parts]
            if not time:
                # A time point that is grey or dark gives one band, where the next may give three.
                bands = max(source.header.channels for source in (images[0], *sources))
                headers = [
                    replace(images[0].header, channels=bands),
                    *(i.header for i in images[1:]),
                ]
                for path, header, like in zip(paths, headers, (sources, ()), strict=False):
                    writers.append(
                        cleanup.enter_context(series_output(path, header, len(times), like))
                    )
            for image, header, write in zip(images, headers, writers, strict=True):
                if replace(image.header, channels=header.channels) != header:
                    raise PixmeldError(
                        f"{sources[0].name} gives {size_text(image.header.shape)} pixels of "
                        f"{image.header.dtype}, unlike the first time point; fuse it separately"
                    )
                _copy(image, header.channels, time, write)
    tell(Note(f"fused the slices of each of the {len(times)} time points, to give a time series"))


def _copy(
    image: Source, bands: int, time: int, write: Callable[[Window, Array, int], None]
) -> None:
    top = 0
    for strip in image.strips():
        rows, columns = strip.pixels.shape[:2]
        strip = replace(strip, pixels=np.broadcast_to(strip.pixels, (rows, columns, bands)))
        write((slice(top, top + rows), slice(0, columns)), np.atleast_3d(strip.as_array()), time)
        top += rows
