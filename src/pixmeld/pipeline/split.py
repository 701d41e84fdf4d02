"""Divides a card of frames into scenes, and keeps several scenes from being fused as one."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path

from pixmeld import io
from pixmeld.core import messages, sampling
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.source import Raster, Source
from pixmeld.core.stack import Stack
from pixmeld.io.capture import capture_of, embedded_thumbnail, rough_luma
from pixmeld.io.folders import expand, has_pages, without_sidecars
from pixmeld.io.guards import PathLike
from pixmeld.io.reading import open_file
from pixmeld.io.thermal_cards import is_radiometric, thermal_scenes
from pixmeld.io.views import hyperstack_of
from pixmeld.pipeline.classify import differ_in_focus
from pixmeld.pipeline.likeness import SIDE, Thumbnail, thumbnail_of
from pixmeld.pipeline.memory import fits_in_memory
from pixmeld.pipeline.scene_cuts import runs_by_picture, with_strays_placed
from pixmeld.pipeline.scene_pauses import cut_at_pauses

FEWEST_FRAMES = 4
"""Fewer frames cannot be two scenes."""
_MOST_NAMED = 4


def split(sources: PathLike | Iterable[PathLike]) -> list[list[Path]]:
    """Divide the pictures of a memory card into scenes: focus stacks, brackets and pairs.

    A scene ends where the picture changes at once, or where the capture times and exposures show
    that one view was shot again. A stack whose look changes gradually stays whole, and so does a
    bracket that was shot at each of several distances of focus. A thermal camera's files come
    first, each alone or with the photo that its name points to.

    Args:
        sources: A folder, a glob or a list of paths. A scene's frames must follow one another by
            name or in the list, or by capture time if all come from one camera.

    Returns:
        The paths of each scene. Every image is in exactly one. A picture that lies between two
        scenes and belongs to neither is a scene of one, and a file that cannot be read stays
        with the one before it.
    """
    given = (
        list(sources)
        if isinstance(sources, Iterable) and not isinstance(sources, str)
        else [sources]
    )
    if not all(isinstance(item, str | os.PathLike) for item in given):
        raise UsageError("split takes a folder, a glob or a list of paths")
    return split_files([path for item in without_sidecars(given) for path in expand(item)])


def may_be_several(paths: Sequence[Path]) -> bool:
    """Whether files could be more than one scene, as far as that shows without decoding."""
    if not 1 < len(paths) < FEWEST_FRAMES:
        return len(paths) > 1
    return any(map(has_pages, paths)) or any(map(is_radiometric, paths))


def split_files(paths: Sequence[Path]) -> list[list[Path]]:
    """As `split`, for files that are already listed."""
    if not may_be_several(paths):
        return [list(paths)] if paths else []
    if thermal := thermal_scenes(paths):
        taken = {path for scene in thermal for path in scene}
        rest = [path for path in paths if path not in taken]
        return thermal + (split_files(rest) if may_be_several(rest) else [[path] for path in rest])
    frames: list[Source] = []
    owners: list[int] = []
    # What is wrong with a file is told when it is fused.
    with messages.collecting():
        for number, path in enumerate(paths):
            with suppress(PixmeldError):
                pages = open_file(path)
                frames += pages
                owners += [number] * len(pages)
        scenes = _scenes(frames, lambda index: _small_picture(frames[index]))
    scene_of = {owners[index]: number for number, scene in enumerate(scenes) for index in scene}
    found: list[list[Path]] = [[] for _ in scenes]
    current = scene_of[owners[0]] if owners else 0
    for number, path in enumerate(paths):
        current = scene_of.get(number, current)
        found[current].append(path)
    if len(found) > 1:
        place = {paths[owners[i]]: at for at, i in enumerate(i for s in scenes for i in s)}
        found = [sorted(s, key=place.__getitem__) if place.keys() >= {*s} else s for s in found]
    return found


def several_scenes(stack: Stack) -> str | None:
    """If a stack of files holds more than one scene, a clause that says which. Else `None`."""
    frames = stack.sources
    scenes = _scenes(frames, lambda i: embedded_thumbnail(frames[i]) or frames[i].preview())
    scenes = [scene for scene in scenes if len(scene) > 1]
    if len(scenes) < 2:
        return None
    starts = [Path(frames[scene[0]].name).name for scene in scenes[:_MOST_NAMED]]
    more = ", ..." if len(scenes) > _MOST_NAMED else ""
    return f"the sources look like {len(scenes)} scenes, which start at {', '.join(starts)}{more}"


def _scenes(frames: Sequence[Source], picture: Callable[[int], Raster]) -> list[list[int]]:
    """The indices of each scene's frames. `picture` gives a frame at any small size."""
    everything = [list(range(len(frames)))]
    # Bands, channels and stage positions may look unrelated; their files say what belongs together.
    parts = filter(None, map(hyperstack_of, frames))
    if (
        len(frames) < FEWEST_FRAMES
        or len({frame.path for frame in frames}) < 2
        or io.is_georeferenced(frames)
        or any(part.time or part.position or part.is_channel for part in parts)
        or not fits_in_memory(frames)
    ):
        return everything
    captures = [capture_of(frame) for frame in frames]
    order = everything[0]
    if len({shot.camera for shot in captures}) == 1 and all(s.time is not None for s in captures):
        # A camera's counter starts again after 9999.
        order = sorted(order, key=lambda index: captures[index].time or 0)
    captures = [captures[index] for index in order]
    headers = [frames[index].header for index in order]

    @cache
    def look(at: int) -> Thumbnail | None:
        with suppress(PixmeldError):
            return thumbnail_of(picture(order[at]))
        return None

    def refocused(first: int, second: int) -> bool:
        with suppress(PixmeldError):
            return differ_in_focus(Stack.of([frames[order[at]].original for at in (first, second)]))
        return False

    views = with_strays_placed(runs_by_picture(headers, look), headers)
    runs = [run for view in views for run in cut_at_pauses(view, captures, look, refocused)]
    # The pages of one file stay together.
    cuts = [r.start for r in runs[1:] if len({frames[order[r.start - n]].path for n in (0, 1)}) > 1]
    return [order[start:stop] for start, stop in pairwise([0, *cuts, len(order)])]


def _small_picture(frame: Source) -> Raster:
    """The cheapest picture of a frame that is still well above a thumbnail's size."""
    factor = 1 << (max(1, min(frame.header.shape) // (3 * SIDE // 2)).bit_length() - 1)
    return embedded_thumbnail(frame) or rough_luma(frame, factor) or sampling.reduced(frame, factor)
