"""Which metadata a result takes from its sources."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pixmeld.core.inspection import inspect
from pixmeld.core.source import FEW_SOURCES, Header, Source
from pixmeld.io import samples, tags
from pixmeld.io.band_metadata import Described
from pixmeld.io.file_source import FileSource
from pixmeld.io.formats.tiff import codes
from pixmeld.io.metadata import MODEL, Metadata


def files_behind(sources: Sequence[Source]) -> list[tuple[FileSource, Source]]:
    """The file of each source as it is on disk, once, paired with the source itself.

    The source may have been warped or cropped since. Sources from arrays are left out.
    """
    files: dict[Path, tuple[FileSource, Source]] = {}
    for source in sources:
        if isinstance(file := source.original, FileSource):
            files.setdefault(file.path, (file, source))
    return list(files.values())


def color_spaces_differ(sources: Sequence[Source]) -> bool:
    """Whether the files among `sources` describe their colours in different words."""
    found = (source.metadata for source in sources if isinstance(source, FileSource))
    return len({(metadata.icc, metadata.png_color, metadata.hdr) for metadata in found}) > 1


def in_space_of(image: Source, sources: Sequence[Source]) -> Source:
    """An image to be compared with `sources`, in their colour space if it names another."""
    if not (
        isinstance(image, FileSource) and image.header.channels == 3 and image.metadata.icc_for(3)
    ):
        return image
    target = inherited(sources, image.header).icc_for(3)
    if target == image.metadata.icc or all(
        f.header.channels != 3 for f, _ in files_behind(sources)
    ):
        return image
    from pixmeld.io.color_spaces import converted_to

    return converted_to(image, target)


def inherited(sources: Sequence[Source], header: Header) -> Metadata:
    """The metadata that a result with `header` takes from `sources`.

    EXIF comes from the largest source, then the coloured, then the first. The profile comes from
    one that is grey or coloured like the result, and the place on the map from one of its size.
    XMP and IPTC come from the first in that order that has any.
    """
    if sources and isinstance(sources[0], Described):
        return sources[0].metadata
    ranked = sorted(files_behind(sources), key=lambda pair: _rank(pair[0]), reverse=True)
    if not ranked:
        return Metadata()
    files = [file for file, _ in ranked]
    main = _truly_colored([pair for pair in ranked if _rank(pair[0]) == _rank(files[0])])
    is_color = header.channels == 3
    alike = [file for file in (main, *files) if (file.header.channels == 3) == is_color] or [main]
    # A sensor's grey, stored as RGB, must not cost a photo its profile.
    color_source = next((f for f in alike if f.metadata.icc_for(header.channels)), alike[0])
    same_frame = [file for file in (main, *files) if file.header.shape == header.shape]
    placed = next((file for file in same_frame if file.metadata.geo), None)
    geo = dict(placed.metadata.geo) if placed else {}
    if placed and (placed.header.channels, placed.header.dtype) != (header.channels, header.dtype):
        geo.pop(codes.GDAL_METADATA, None)
    marks = (file.metadata.no_data for file in files)
    captioned = next((f for f in (main, *files) if f.metadata.xmp or f.metadata.iptc), main)
    return replace(
        main.metadata.in_space_of(color_source.metadata),
        xmp=captioned.metadata.xmp,
        iptc=captioned.metadata.iptc,
        geo=geo,
        no_data=next(
            (m for m in marks if m is not None and samples.can_hold(header.dtype, m)), None
        ),
    )


def _rank(file: FileSource) -> tuple[int, bool]:
    return file.header.shape[0] * file.header.shape[1], file.header.channels == 3


def _truly_colored(tied: list[tuple[FileSource, Source]]) -> FileSource:
    """Between different cameras, it is worth finding out which has only stored grey as RGB."""
    first = tied[0][0]
    cameras = {(file.metadata.icc, tags.text(file.metadata.exif, MODEL)) for file, _ in tied}
    if len(cameras) == 1 or len(tied) > FEW_SOURCES or first.header.channels != 3:
        return first
    return next((file for file, source in tied if inspect(source).colored), first)
