"""`prepare`: the one way from what a user gives to a `Stack`, for every verb."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from pixmeld import io, registration
from pixmeld.core.alignment import KINDS, Aligned, Alignment, unwrap
from pixmeld.core.errors import PixmeldError, UsageError, unknown
from pixmeld.core.source import FEW_SOURCES, AlphaAsBand, Source
from pixmeld.core.stack import Stack, require_compatible, require_several
from pixmeld.core.values import DataRange, Range, parse_range
from pixmeld.io.inheritance import color_spaces_differ
from pixmeld.io.views import check_one_view, kind_of
from pixmeld.methods.base import Method
from pixmeld.pipeline import memory, pan_scene, thermal_files
from pixmeld.pipeline.job import method_for

StrPath = str | os.PathLike[str]
Inputs = Iterable[Any] | StrPath
"""Arrays, paths or an `Aligned`. A path may also be a folder, a multi-page TIFF or a glob."""

_LARGEST_ALIGNMENT_FILE = 16 << 20
_TOO_LARGE = "sources this large are fused as they are; to align them, name an --align mode"


def prepare(
    inputs: Inputs,
    method: Method | None = None,
    *,
    align: StrPath = "none",
    kind: str | None = None,
    points: ArrayLike | None = None,
    data_range: DataRange = None,
    alpha: bool = True,
    channel_axis: int | None = None,
    may_tile: bool = False,
    for_scoring: bool = False,
    one_scene: bool = False,
    frame: int | None = None,
) -> Stack:
    """Open a scene's sources, check them, classify the scene, skip blank frames, and align.

    A pan and its coarser bands are placed by their grids instead: see `pan_scene`. A radiometric
    JPEG gives its counts, and alone is a whole scene, which is always aligned: see `thermal_files`.

    Args:
        inputs: The sources. An `Aligned` keeps its alignment and its kind.
        method: What will fuse the stack. With one, `align="auto"` aligns only for a task method,
            and never sources that have a place on the map.
        align: One of `registration.MODES`, or the path of a saved alignment.
        kind: The kind of scene, if the user names it. Otherwise the method or the pixels tell.
        points: Matching points, to align by in place of the pixels.
        data_range: The value of white, or black and white.
        alpha: Whether the last of two or four channels is transparency.
        channel_axis: Which axis of an array holds its channels.
        may_tile: Whether sources too large for memory will be fused in tiles.
        for_scoring: Whether one source will do, and sources may differ in their bands.
        one_scene: Whether the sources are known to be one scene. Otherwise files that look like
            several stop `auto`, and get a warning in any other case. Arrays are taken on trust.
        frame: Which source, from 1, gives the output its frame. By default the alignment chooses.
    """
    given_range = parse_range(data_range)
    _check_request(align, kind, points)
    originals, alignment, known_kind = _open(inputs, alpha, channel_axis)
    is_one_file = len(originals) == 1
    about_counts: tuple[str, ...] = ()
    if not alignment:
        as_sensors = _are_sensors(method, kind) and not for_scoring
        if as_sensors:
            about_counts = thermal_files.check_one_file(originals, is_auto=is_auto(method))
        originals = thermal_files.unpacked(
            originals, wants_counts=as_sensors, may_resize=align != "none"
        )
    if thermal_files.has_counts(originals):
        known_kind = "multimodal"
        align = "auto" if is_one_file and align == "none" else align
    if not for_scoring:
        require_several(originals)
    if frame is not None and not 1 <= frame <= len(originals):
        raise UsageError(f"--frame must be from 1 to {len(originals)}, not {frame}")
    moved = align not in ("auto", "none") or points is not None or (alignment and alignment.moves)
    if pan_scene.is_sharpened(originals, method, moved=bool(moved)):
        if frame is not None:
            raise UsageError("--frame has no use in pansharpening, which takes the pan's frame")
        return pan_scene.pan_stack(originals, given_range)
    if for_scoring and not moved:
        pan_scene.refuse_scoring(originals)
    messages = check_one_view(originals, method.name if method else None)
    originals, told = _in_one_space(originals, given_range)
    messages += told + about_counts
    if alignment and (align not in ("auto", "none") or points is not None):
        originals, alignment = alignment.applied(originals), None
    elif alignment:
        align = "none"
    elif align == "auto" and method and not is_one_file:
        align, told = _automatic_mode(method, originals, may_tile)
        messages += told

    if _is_saved(align):
        from pixmeld.registration import record

        alignment = record.parse(_read(Path(align)), str(align), originals)
    elif align == "none" and not alignment:
        io.require_same_grid(originals)
        if not for_scoring:
            require_compatible(originals)
    estimates = align != "none" and alignment is None
    kind = kind or (method and method.scene_kind) or known_kind
    classifies = kind is None and (is_auto(method) or (estimates and points is None))
    if classifies and io.is_georeferenced(originals):
        # However alike they look, these are bands or dates, not a focus stack or a bracket.
        kind, classifies = "multimodal", False
        messages += pan_scene.warnings_if_unsharpened(originals, method)

    stack = Stack.of(
        originals, given_range, with_previews=estimates or classifies or kind == "focus"
    )
    if not (one_scene or for_scoring or isinstance(inputs, Aligned)):
        messages += _check_scenes(stack, method)
    if classifies:
        from pixmeld.pipeline.classify import classify

        kind = classify(stack)
    stack = replace(stack, kind=kind)
    painted = None
    if method:
        chosen = method_for(stack, method)
        stack = chosen.repair(thermal_files.as_photo(stack), range_given=given_range is not None)
        painted = chosen.false_color_source(stack)
    stack = stack.warped(_framed(stack, alignment, frame)) if alignment else stack
    if stack.kind == "focus" and (estimates or (method and method.is_task)):
        from pixmeld.pipeline.screen import screened

        require_compatible(stack.trimmed().sources)
        # What is only aligned must still be a scene.
        stack = screened(stack, fewest=1 if method else 2)
    if estimates and len(stack) > 1:
        alignment = registration.estimate(stack, str(align), points)
        stack = stack.warped(_framed(stack, alignment, frame, painted))
        if len(stack) > FEW_SOURCES:
            memory.release_free_memory()
    if method:
        require_compatible(stack.sources)
    return replace(stack, messages=messages + stack.messages)


def as_aligned(stack: Stack) -> Aligned:
    """The public face of a prepared stack. It holds none of the stack's pixels."""
    if stack.grids:
        pan_scene.refuse_scoring(stack.originals)
    alignment = stack.alignment or registration.unmoved(stack)
    return Aligned(stack.originals, replace(alignment, messages=stack.messages), stack.kind)


def is_auto(method: Method | None) -> bool:
    """Whether the method is the one that leaves the choice to the kind of scene."""
    return method is not None and method.name == "auto"


def check_mode(align: StrPath) -> None:
    """Refuse a misspelt alignment mode."""
    if not _is_saved(align) and align not in registration.MODES:
        raise unknown("alignment mode", align, registration.MODES)


def _check_request(align: StrPath, kind: str | None, points: ArrayLike | None) -> None:
    check_mode(align)
    if kind is not None and kind not in KINDS:
        raise unknown("kind of scene", kind, KINDS)
    if points is not None and _is_saved(align):
        raise UsageError("give matching points or a saved alignment, not both")
    if points is not None and align == "none":
        raise UsageError("matching points have no use when the alignment is none")


def _open(
    inputs: Inputs, alpha: bool, channel_axis: int | None
) -> tuple[Sequence[Source], Alignment | None, str | None]:
    """The sources, with their alignment and kind if the files or an earlier `align` tell."""
    if not isinstance(inputs, Aligned):
        opened = io.open_sources(inputs, alpha=alpha, channel_axis=channel_axis)
        return opened, None, kind_of(opened)
    originals, alignment, kind = unwrap(inputs)
    sources = [s if alpha or not s.header.has_alpha else AlphaAsBand(s) for s in originals]
    return sources, alignment, kind


def _are_sensors(method: Method | None, kind: str | None) -> bool:
    """Whether nothing that the user asked for rules out sources of different sensors."""
    if method and not method.is_task:
        return False
    return (kind or (method and method.scene_kind)) in (None, "multimodal")


def _framed(
    stack: Stack, alignment: Alignment, frame: int | None, painted: int | None = None
) -> Alignment:
    """In the frame that the user chose, or else filled by the source at the index `painted`."""
    if frame is None and painted is None:
        return alignment
    from pixmeld.registration import framing

    if frame is not None:
        return framing.in_frame_of(stack, alignment, frame - 1)
    return framing.in_view_of(stack, alignment, stack.positions[painted or 0])


def _check_scenes(stack: Stack, method: Method | None) -> tuple[str, ...]:
    """Refuse several scenes under `auto`, and otherwise return a warning of them."""
    if len(stack) < 4 or not all(source.path for source in stack.sources):
        return ()
    from pixmeld.pipeline.split import several_scenes

    if not (found := several_scenes(stack)):
        return ()
    advice = "to fuse each by itself, use pixmeld batch (in Python, pixmeld.split)"
    if is_auto(method):
        raise PixmeldError(f"{found}; {advice}; to fuse them as one, name a method")
    return (f"{found}; {advice}",)


def _in_one_space(
    sources: Sequence[Source], data_range: Range | None
) -> tuple[Sequence[Source], tuple[str, ...]]:
    """The sources in one colour space, and a note if some had to be converted."""
    if not color_spaces_differ(sources):
        return sources, ()
    from pixmeld.io.color_spaces import in_one_space

    return in_one_space(sources, data_range)


def _automatic_mode(
    method: Method, sources: Sequence[Source], may_tile: bool
) -> tuple[str, tuple[str, ...]]:
    """What `auto` comes to before a fusion, "auto" or "none", and what to tell the user of that."""
    if not method.is_task or io.is_georeferenced(sources):
        return "none", ()
    if may_tile and not memory.fits_in_memory(sources):
        return "none", (_TOO_LARGE,)
    return "auto", ()


def _is_saved(align: object) -> bool:
    """Whether `align` names a saved alignment. Anything else is a mode, perhaps misspelt."""
    if not isinstance(align, str) or align in registration.MODES:
        return isinstance(align, os.PathLike)
    return "." in align or os.sep in align or os.path.isfile(align)  # noqa: PTH113 (never raises)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_ALIGNMENT_FILE + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise PixmeldError(f"cannot read the alignment {path}: {cause}") from error
    if len(data) > _LARGEST_ALIGNMENT_FILE:
        raise PixmeldError(f"{path} is too large to be an alignment file")
    return data
