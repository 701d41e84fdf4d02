"""The alignment file: JSON that holds a rig's sizes and matrices."""

import json
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from pixmeld.core import strict_json
from pixmeld.core.alignment import KINDS, Aligned, Alignment, unwrap
from pixmeld.core.arrays import Shape, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.registration import geometry
from pixmeld.registration.geometry import Matrix
from pixmeld.registration.warping import warps_of

FORMAT, VERSION = "pixmeld-alignment", 1
_LARGEST_GROWTH = 16
"""An output with more than this many times the pixels of the largest source is a slip."""


def frames(aligned: Aligned) -> list[dict[str, Any]]:
    """Each source's name and matrix, which is `None` for one that was skipped."""
    sources, alignment, _ = unwrap(aligned)
    return [
        {"source": source.name, "matrix": warp and (warp.matrix + 0.0).tolist()}
        for source, warp in zip(sources, alignment.warps, strict=True)
    ]


def dump(aligned: Aligned) -> str:
    """The text of an alignment file, with one line for each frame."""
    sources, alignment, _ = unwrap(aligned)
    size = alignment.shape[::-1]
    head = {"format": FORMAT, "version": VERSION, "kind": alignment.kind, "size": size}
    entries = [
        {"source": _short(source), "size": source.header.shape[::-1], "matrix": frame["matrix"]}
        for source, frame in zip(sources, frames(aligned), strict=True)
    ]
    fields = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in head.items())
    rows = ",\n".join(f"    {json.dumps(entry)}" for entry in entries)
    return f'{{\n{fields}  "frames": [\n{rows}\n  ]\n}}\n'


def parse(data: bytes, name: str, sources: Sequence[Source]) -> Alignment:
    """The alignment that the file `name`, which holds `data`, gives to `sources`."""
    try:
        return _alignment(_document(data), sources)
    except PixmeldError as error:
        raise PixmeldError(f"{name} {error}") from None


def _document(data: bytes) -> dict[str, Any]:
    document = strict_json.loads(data)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise PixmeldError("is not an alignment file; make one with pixmeld align --save")
    version = document.get("version")
    if not _is_number(version):
        raise PixmeldError(f'needs a number as its "version", not {version!r:.20}')
    if version != VERSION:
        raise PixmeldError(f"is of version {version}; this pixmeld reads version {VERSION}")
    return document


def _alignment(document: dict[str, Any], sources: Sequence[Source]) -> Alignment:
    kind, entries = document.get("kind"), document.get("frames")
    if not isinstance(kind, str) or kind not in KINDS:
        raise PixmeldError(f'needs a "kind" of {", ".join(KINDS)}')
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise PixmeldError('needs "frames": a list with one object for each source')
    shape = _shape(document, "the output")
    shapes = [_shape(entry, f"frame {i}") for i, entry in enumerate(entries, 1)]
    order = _order(sources, shapes, [str(entry.get("source")) for entry in entries])
    if shape[0] * shape[1] > _LARGEST_GROWTH * max(height * width for height, width in shapes):
        raise PixmeldError(f"asks for an output of {size_text(shape)}, far beyond its sources")
    matrices = [_matrix(entries[i], f"frame {i + 1}", shapes[i], shape) for i in order]
    if sum(matrix is not None for matrix in matrices) < 2:
        raise PixmeldError("has a matrix for fewer than two sources")
    skipped = [source for source, matrix in zip(sources, matrices, strict=True) if matrix is None]
    warnings = [
        f"skipped {source.name}: the alignment file has no matrix for it" for source in skipped
    ]
    return Alignment(kind, shape, warps_of(sources, matrices, shape, kind), tuple(warnings))


def _order(sources: Sequence[Source], shapes: list[Shape], names: list[str]) -> list[int]:
    """Each source's entry: by name if the names are the saved ones, else by size and position."""
    found = [source.header.shape for source in sources]
    if len(found) != len(shapes):
        raise PixmeldError(f"aligns {len(shapes)} sources, but there are {len(found)}")
    keys: list[Any] = list(zip(found, map(_short, sources), strict=True))
    saved: list[Any] = list(zip(shapes, names, strict=True))
    if sorted(keys) != sorted(saved):
        keys, saved = found, shapes
    if sorted(keys) != sorted(saved):
        source, shape = next(
            p for p in zip(sources, shapes, strict=True) if p[0].header.shape != p[1]
        )
        raise PixmeldError(
            f"was made for a source of {size_text(shape)}, but {source.name} is "
            f"{size_text(source.header.shape)}; align this rig again"
        )
    order = [0] * len(keys)
    ranked = (sorted(range(len(keys)), key=group.__getitem__) for group in (keys, saved))
    for index, entry in zip(*ranked, strict=True):
        order[index] = entry
    return order


def _short(source: Source) -> str:
    return PurePath(source.name).name


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12


def _are_numbers(values: object, count: int) -> bool:
    return isinstance(values, list) and len(values) == count and all(map(_is_number, values))


def _shape(entry: dict[str, Any], label: str) -> Shape:
    size: Any = entry.get("size")
    if not _are_numbers(size, 2) or any(side < 1 or side % 1 for side in size):
        raise PixmeldError(f'needs a "size" of [width, height] for {label}')
    return int(size[1]), int(size[0])


def _matrix(entry: dict[str, Any], label: str, source: Shape, output: Shape) -> Matrix | None:
    rows = entry.get("matrix", ())
    if rows is None:
        return None
    if not isinstance(rows, list) or len(rows) != 3 or not all(_are_numbers(r, 3) for r in rows):
        raise PixmeldError(f'needs a "matrix" of 3 rows of 3 numbers for {label}')
    with np.errstate(all="ignore"):
        matrix = geometry.normalised(np.array(rows, float))
    if not geometry.is_usable(matrix, source, output):
        raise PixmeldError(f"has a matrix for {label} that folds or flattens the picture")
    if not geometry.overlaps(matrix, source, output):
        raise PixmeldError(f"has a matrix for {label} that moves it out of the picture")
    return matrix
