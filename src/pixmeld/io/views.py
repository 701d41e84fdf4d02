"""Keeps the time points and stage positions of microscope files apart."""

from collections.abc import Sequence

from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.io.file_source import FileSource
from pixmeld.io.hyperstack import Hyperstack

Views = dict[str, list[list[Source]]]
"""By the name of each stage position, the sources of each of its time points."""


def hyperstack_of(source: Source) -> Hyperstack | None:
    """What a source's file says of its part in a hyperstack, if anything."""
    file = source.original
    return file.metadata.hyperstack if isinstance(file, FileSource) else None


def is_channel(source: Source) -> bool:
    """Whether a source is one channel of a microscope's view that has no slices."""
    return bool((part := hyperstack_of(source)) and part.is_channel)


def kind_of(sources: Sequence[Source]) -> str | None:
    """The kind of scene, if the files tell: z slices are a focus stack, however they look."""
    parts = [hyperstack_of(source) for source in sources]
    return "focus" if parts and all(part and part.is_slice for part in parts) else None


def views_of(sources: Sequence[Source]) -> Views:
    """The sources by position and time. What has neither belongs to the first."""
    found: dict[str, dict[int, list[Source]]] = {}
    for source in sources:
        part = hyperstack_of(source) or Hyperstack()
        found.setdefault(part.position, {}).setdefault(part.time, []).append(source)
    return {name: [times[t] for t in sorted(times)] for name, times in found.items()}


def are_stacks(views: Views) -> bool:
    """Whether there are several views, of which some have several images to fuse."""
    sizes = [len(view) for times in views.values() for view in times]
    return len(sizes) > 1 and max(sizes) > 1


def in_words(views: Views) -> str:
    """Such as "a.tif holds 3 time points"; no text for a single view."""
    counts = {
        "stage positions": len(views),
        "time points": max(map(len, views.values()), default=0),
    }
    held = " and ".join(f"{count} {what}" for what, count in counts.items() if count > 1)
    last = [source for times in views.values() for source in times[-1] if hyperstack_of(source)]
    return held and f"{last[-1].name.partition(' page ')[0]} holds {held}"


def require_no_stacks(views: Views) -> None:
    """Refuse the slices of several views, for work that would mix them up."""
    if are_stacks(views):
        raise PixmeldError(
            f"{in_words(views)}, which would be mixed up here; the commands pixmeld fuse and "
            "pixmeld batch fuse each by itself, and pixmeld.read(path, page=N) gives one slice"
        )


def check_one_view(sources: Sequence[Source], method: str | None) -> tuple[str, ...]:
    """Refuse sources of several views, or warn of them.

    A series without slices may well be a stack with the wrong label, or be meant to be averaged.
    So it may be aligned and scored, and fused by a `method` that the user names.
    """
    require_no_stacks(views := views_of(sources))
    if not (method and (held := in_words(views))):
        return ()
    if method == "auto":
        raise PixmeldError(
            f"{held} but no z slices; to fuse them as one scene, name a method such as focus"
        )
    return (f"{held} but no z slices, and they were fused as one scene",)
