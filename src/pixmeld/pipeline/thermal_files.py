"""Which pictures a radiometric JPEG brings to a scene: its counts, its photo, or its preview."""

from collections.abc import Sequence
from dataclasses import replace

from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import FEW_SOURCES, Source
from pixmeld.core.stack import Stack

_LOOKED_AT = 6
"""So many files of a drone's card, which has up to three for each shot, hold two thermal ones."""


def unpacked(
    sources: Sequence[Source], *, wants_counts: bool, may_resize: bool
) -> Sequence[Source]:
    """The scene with a radiometric file's measurements in place of its preview.

    A file that comes alone gives its photo and then its counts. Among other sources it gives
    its counts, unless they are radiometric too.

    Args:
        sources: As they were opened.
        wants_counts: Whether the sources are to be treated as different sensors.
        may_resize: Whether the scene will be aligned, so that a source's size may change.
    """
    if not _worth_opening(sources) or not (wants_counts or len(sources) == 1):
        return sources
    from pixmeld.io.formats.radiometric import open_layers

    found = {i: layers for i, source in enumerate(sources) if (layers := open_layers(source))}
    if len(found) != 1:
        return sources
    [(index, (thermal, photo, placement))] = found.items()
    if len(sources) > 1:
        swapped = [thermal if i == index else source for i, source in enumerate(sources)]
        # Sources that were made to fit the preview, and will not be aligned, need the preview.
        if not may_resize and _of_one_size(sources) and not _of_one_size(swapped):
            return sources
        return swapped
    if photo is None:
        raise PixmeldError(
            f"{thermal.name} holds a thermal frame but no photo; add the photo that the camera "
            f"took with it as a second source{_hint(thermal)}"
        )
    thermal.radiometry = thermal.radiometry and thermal.radiometry._replace(placement=placement)
    return [photo, thermal]


def check_one_file(sources: Sequence[Source], *, is_auto: bool) -> tuple[str, ...]:
    """Refuse several radiometric files under `auto`, and otherwise return a warning of them."""
    if len(sources) < 2 or not any(source.path for source in sources):
        return ()
    from pixmeld.io.formats.radiometric import layer_names

    names = [source.name for source in sources[:_LOOKED_AT] if layer_names(source)]
    if len(names) < 2:
        return ()
    found = f"{names[0]} and {names[1]} are radiometric files, each of a scene of its own"
    advice = "to make a picture of each, use pixmeld batch"
    if is_auto:
        raise PixmeldError(f"{found}; {advice}; to fuse their previews, name a method")
    return (f"{found}, so only their previews were fused; {advice}",)


def has_counts(sources: Sequence[Source]) -> bool:
    """Whether one of the sources is a thermal camera's counts."""
    return any(source.radiometry is not None for source in sources)


def as_photo(stack: Stack) -> Stack:
    """The stack with its result in the type of its photo, since counts are no picture's depth."""
    photos = [i for i, source in enumerate(stack.sources) if source.radiometry is None]
    if len(photos) != 1 or len(stack) == 1:
        return stack
    [photo] = photos
    return replace(stack, dtype=stack.sources[photo].header.dtype, data_range=stack.ranges[photo])


def _worth_opening(sources: Sequence[Source]) -> bool:
    """Whether the scene is short, and has files. Others need not load the parsers."""
    return len(sources) <= FEW_SOURCES and any(source.path for source in sources)


def _of_one_size(sources: Sequence[Source]) -> bool:
    return len({source.header.shape for source in sources}) == 1


def _hint(thermal: Source) -> str:
    from pixmeld.io.thermal_cards import photo_beside

    photo = photo_beside(thermal.path) if thermal.path else None
    return f", which seems to be {photo.name}" if photo else ""
