"""GeoTIFF: how the map grids of sources relate, and no-data in their result."""

import math
from collections.abc import Sequence

import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.errors import PixmeldError
from pixmeld.core.grids import Grid
from pixmeld.core.source import Source
from pixmeld.io import samples
from pixmeld.io.formats.tiff import codes
from pixmeld.io.inheritance import files_behind
from pixmeld.io.tags import Tags, TagValue

_RASTER_TYPE, _PIXEL_IS_POINT, _GEOGRAPHIC, _PROJECTED, _USER_DEFINED = 1025, 2, 2048, 3072, 32767
_NAMES = (1026, 2049, 3073)
_FIRST_VERTICAL_KEY = 4096
# Programs round a grid's origin differently.
_TOLERANCE_PIXELS = 0.05


def is_georeferenced(sources: Sequence[Source]) -> bool:
    """Whether any source has a place on the map, which aligning would spoil."""
    return bool(_placed(sources))


def require_same_grid(sources: Sequence[Source]) -> None:
    """Refuse GeoTIFFs whose pixels lie in different places. Plain images are taken on trust."""
    require_one_system(sources)
    placed = _placed(sources)
    for source, geo in placed[1:]:
        first, first_geo = placed[0]
        if reason := _difference(geo, first_geo, first.header.shape):
            raise PixmeldError(
                f"{source.name} and {first.name} lie on different map grids: {reason}; "
                "resample them to one grid first, for example with gdalwarp"
            )


def share_a_system(sources: Sequence[Source]) -> bool:
    """Whether no two sources name different coordinate systems."""
    systems = [system for _, geo in _placed(sources) if (system := _system(geo))]
    return all(system == systems[0] for system in systems)


def require_one_system(sources: Sequence[Source]) -> None:
    """Refuse sources that name different coordinate systems."""
    placed = [(source, geo) for source, geo in _placed(sources) if _system(geo)]
    for source, geo in placed[1:]:
        if reason := _system_difference(geo, placed[0][1]):
            raise PixmeldError(
                f"{source.name} and {placed[0][0].name} lie on different map grids: {reason}; "
                "reproject one first, for example with gdalwarp"
            )


def pixel_sizes(sources: Sequence[Source]) -> list[float] | None:
    """The side of each source's pixels in map units, or `None` unless all have a geotransform."""
    matrices = [_geotransform(source) for source in sources]
    found = [math.sqrt(abs(np.linalg.det(m[:, :2]))) for m in matrices if m is not None]
    return found if len(found) == len(sources) else None


def grid_on(band: Source, pan: Source) -> Grid | None:
    """Where the tags put the pixels of `band` on those of `pan`; `None` unless both have some."""
    own, target = _geotransform(band), _geotransform(pan)
    if own is None or target is None:
        return None
    own[:, 2] -= target[:, 2]
    (x, x_by_row, left), (y_by_column, y, top) = np.linalg.solve(target[:, :2], own).tolist()
    height, width = band.header.shape
    skew = max(abs(x_by_row) * height, abs(y_by_column) * width)
    if not (min(x, y) > 0 and skew <= _TOLERANCE_PIXELS):
        raise PixmeldError(
            f"the map grids of {band.name} and {pan.name} are turned or flipped against each "
            "other; resample one first, for example with gdalwarp"
        )
    # The tags count from the corners of pixels, and a grid from their centres.
    return Grid((y, x), (top + (y - 1) / 2, left + (x - 1) / 2))


def _geotransform(source: Source) -> Array | None:
    """The `_affine` of a source's file, unless it has none or a senseless one."""
    matrix = next((_affine(geo) for _, geo in _placed([source])), None)
    with np.errstate(all="ignore"):
        if matrix is None or not np.isfinite(matrix).all():
            return None
        return matrix if 0 < abs(np.linalg.det(matrix[:, :2])) < np.inf else None


def _placed(sources: Sequence[Source]) -> list[tuple[Source, Tags]]:
    """The sources that have a place on the map, each with its GeoTIFF tags."""
    tagged = ((source, file.metadata.geo) for file, source in files_behind(sources))
    return [(source, geo) for source, geo in tagged if geo.keys() & codes.PLACING]


def _numbers(geo: Tags, tag: int) -> list[float]:
    value = geo.get(tag)
    return value.numbers if isinstance(value, TagValue) else []


def _keys(geo: Tags) -> dict[float, list[float]]:
    """The numeric values of the GeoKey directory, by key."""
    directory, numbers = _numbers(geo, codes.GEO_KEYS), _numbers(geo, codes.GEO_NUMBERS)
    keys = {}
    for start in range(4, len(directory) - 3, 4):
        key, home, count, value = directory[start : start + 4]
        if home == 0:
            keys[key] = [value]
        elif home == codes.GEO_NUMBERS and isinstance(value + count, int):
            keys[key] = [float(f"{n:.9g}") for n in numbers[int(value) : int(value + count)]]
    return keys


def _system(geo: Tags) -> str | dict[float, list[float]]:
    """The coordinate system's EPSG code, or else the keys that define it."""
    keys = _keys(geo)
    code = keys.get(_PROJECTED) or keys.get(_GEOGRAPHIC) or [_USER_DEFINED]
    if code != [_USER_DEFINED]:
        return f"EPSG:{code[0]}"
    return {
        k: v for k, v in keys.items() if _GEOGRAPHIC <= k < _FIRST_VERTICAL_KEY and k not in _NAMES
    }


def _affine(geo: Tags) -> Array | None:
    """The 2×3 matrix from (column, row, 1) at a pixel's corner to the map, if the tags give one."""
    full, scale, tie = (
        _numbers(geo, t) for t in (codes.TRANSFORMATION, codes.PIXEL_SCALE, codes.TIE_POINTS)
    )
    if len(full) == 16:
        matrix = np.reshape(full, (4, 4))[:2, [0, 1, 3]].astype(float)
    elif len(scale) >= 2 and len(tie) >= 6:
        x, y = tie[3] - tie[0] * scale[0], tie[4] + tie[1] * scale[1]
        matrix = np.array([[scale[0], 0, x], [0, -scale[1], y]], float)
    else:
        return None
    if _keys(geo).get(_RASTER_TYPE) == [_PIXEL_IS_POINT]:
        matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2
    return matrix


def _system_difference(geo: Tags, other: Tags) -> str | None:
    """How two coordinate systems differ, in words; `None` if they agree or one is not given."""
    systems = _system(geo), _system(other)
    if not all(systems) or systems[0] == systems[1]:
        return None
    names = [system if isinstance(system, str) else "a custom one" for system in systems]
    return f"their coordinate systems differ ({names[0]} and {names[1]})"


@np.errstate(all="ignore")
def _difference(geo: Tags, other: Tags, shape: Shape) -> str | None:
    """How the grids of two images of `shape` differ, in words; `None` if they agree."""
    a, b = _affine(geo), _affine(other)
    if a is None or b is None:
        same = all(_numbers(geo, tag) == _numbers(other, tag) for tag in codes.PLACING)
        return None if same else "their control points differ"
    sizes = np.hypot(*a[:, :2]), np.hypot(*b[:, :2])
    tolerance = _TOLERANCE_PIXELS * sizes[1].min()
    if not (np.abs(a - b)[:, :2] @ shape[::-1]).max() <= tolerance:
        if np.allclose(*sizes, rtol=1e-9, atol=0):
            return "they are turned against each other"
        return "their pixel sizes differ ({:.9g}×{:.9g} and {:.9g}×{:.9g})".format(
            *sizes[0], *sizes[1]
        )
    if not np.abs(a - b)[:, 2].max() <= tolerance:
        return "their origins differ ({:.12g}, {:.12g} and {:.12g}, {:.12g})".format(
            *a[:, 2], *b[:, 2]
        )
    return None


def with_no_data(pixels: Array, channels: int, sources: Sequence[Source], mark: float) -> Array:
    """A result (height × width × samples) with `mark` where no source has data, and only there."""
    pixels = pixels.copy()
    bands = pixels[..., :channels]
    taken_for_gaps = samples.is_no_data(bands, mark)
    if taken_for_gaps.any() and np.isfinite(mark):
        value = bands.dtype.type(mark)
        inward = -1 if mark > 0 else 1
        near = (
            np.nextafter(value, value.dtype.type(inward * np.inf))
            if bands.dtype.kind == "f"
            else int(mark) + inward
        )
        bands[taken_for_gaps[..., None] & (bands == value)] = near
    if bands.dtype.kind == "f":
        bands[np.isnan(bands)] = mark
    if all(source.header.partial for source in sources):
        empty = np.ones(bands.shape[:2], bool)
        for source in sources:
            coverage = source.load().coverage
            empty &= False if coverage is None else coverage == 0
        bands[empty] = mark
    return pixels
