"""The base of the pansharpening methods, which differ only in the `Injection` that they choose."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pixmeld._native import pansharpen as kernels
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.errors import PixmeldError
from pixmeld.core.grids import PANSHARPEN
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, S, Stretch, Tiling
from pixmeld.methods.sharpening.bands import PanScene

MTF_HELP = "The bands' gain at their Nyquist frequency; lower for a softer sensor"
MTF_LIMITS = (0.1, 0.9)

_REACH = 12
"""In coarse pixels: the sensor's Gaussian 3, filling 2, local gains 5, and interpolation 2."""
_KERNEL_TYPES = tuple(map(np.dtype, ("u1", "u2", "i2", "f4")))
_ROWS_AT_ONCE = 128
"""So few that they stay in the processor's cache while one band after another is written."""


class Injection(NamedTuple):
    """One sharp band as coarse planes: it is up(`base`) + up(`gain`) × the pan."""

    base: Floats
    gain: Floats
    knee: Floats | None = None
    """Below this, values are compressed so as to stay positive. If negative, it is a limit."""


@dataclass(frozen=True)
class Sharpening(Method[S]):
    """A method that puts the detail of a pan into coarser bands."""

    scene_kind = PANSHARPEN

    ratio: float = field(default=1, kw_only=True)
    """Pixels of the pan to one of the coarsest band, which `resolve` takes from the grids."""

    def resolve(self, stack: Stack) -> Method:
        if not stack.grids:
            raise PixmeldError(f"{self.name} needs a panchromatic band and coarser ones")
        return replace(self, ratio=max(max(grid.ratio) for grid in stack.grids))

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(sharpens=True, tiling=Tiling(math.ceil(_REACH * self.ratio)))

    def measure_ranges(self, stack: Stack) -> Stretch:
        return Stretch()

    def plan(self, shape: Shape) -> Plan[S]:
        return _Plan(self)

    @abstractmethod
    def injections(self, scene: PanScene, statistics: S) -> list[Injection]:
        """How each band of `scene` is sharpened."""

    def injected(self, scene: PanScene, statistics: S) -> Floats:
        """The fine plane that the gains multiply: by default the pan itself."""
        return scene.pan


@dataclass(frozen=True)
class _Plan(Plan[S]):
    method: Sharpening[S]

    def fuse(self, stack: Stack, statistics: S, *, want_map: bool) -> Fused:
        scene = PanScene(stack)
        injections = self.method.injections(scene, statistics)
        image = _render(scene, injections, self.method.injected(scene, statistics), stack.dtype)
        source_map = np.zeros(scene.shape, np.float32) if want_map else None
        if scene.pan_valid is not None:
            plain = [Injection(band.values, np.zeros_like(band.values)) for band in scene.bands]
            enlarged, lacks_pan = _render(scene, plain, scene.pan, stack.dtype), ~scene.pan_valid
            np.copyto(image, enlarged, where=lacks_pan[..., None])
            source_map = lacks_pan.astype(np.float32) if want_map else None
        if stack.no_data is not None:
            _mark_gaps(image, scene, stack.no_data)
        return Fused(image, source_map)


def _render(
    scene: PanScene, injections: Sequence[Injection], fine: Floats, dtype: np.dtype[Any]
) -> Array:
    """Height × width × bands in their stored units, rounded and kept within `dtype`."""
    units = [band.unit for band in scene.bands]
    is_direct = dtype in _KERNEL_TYPES and set(units) == {1}
    image = np.empty((*scene.shape, len(injections)), dtype)

    def render(top: int, bottom: int) -> None:
        for start in range(top, bottom, _ROWS_AT_ONCE):
            rows = start, min(start + _ROWS_AT_ONCE, bottom)
            for number, (band, injection) in enumerate(zip(scene.bands, injections, strict=True)):
                kernels.inject(*injection, fine, *band.grid, out, number, *rows)
            if not is_direct:
                image[slice(*rows)] = _stored(out[slice(*rows)], units, dtype)

    out = image if is_direct else np.empty(image.shape, np.float32)
    over_strips(render, scene.shape)
    return image


def _stored(values: Floats, units: Sequence[float], dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore"):
        stored: Array = values * np.array(units)
    if dtype.kind == "b":
        return stored >= 0.5
    if dtype.kind == "f":
        return np.clip(stored, np.finfo(dtype).min, np.finfo(dtype).max, out=stored)
    # The greatest 64-bit integer rounds up as a float.
    highest = np.nextafter(float(np.iinfo(dtype).max), 0)
    np.clip(stored, float(np.iinfo(dtype).min), highest, out=stored)
    return np.asarray(np.rint(stored, out=stored))


def _mark_gaps(image: Array, scene: PanScene, no_data: float) -> None:
    """Write `no_data` where a band has none, and move data off that value by the smallest step."""
    mark, inward = image.dtype.type(no_data), -1 if no_data > 0 else 1
    if image.dtype.kind != "b" and (clashes := image == mark).any():
        is_float = image.dtype.kind == "f"
        away = image.dtype.type(inward * np.inf if is_float else int(mark) + inward)
        np.copyto(image, np.nextafter(mark, away) if is_float else away, where=clashes)
    for number, band in enumerate(scene.bands):
        if (covered := scene.covered(band)) is not None:
            np.copyto(image[..., number], mark, where=~covered)
