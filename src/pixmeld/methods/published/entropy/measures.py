"""How much the coefficients of a dual-tree complex wavelet transform look like structure.

The paper's matrices have a row for each coefficient of a window. Their eigenvalues are those of
the Gram matrices of 2, 3 or 6 rows used here, whose entries are window sums.
"""

import math
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from pixmeld._native import entropy as kernels
from pixmeld.core.arrays import GREY_LEVEL, Array, Buffers, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.threads import over_strips, parallel_map
from pixmeld.methods.blocks import map_blocks
from pixmeld.rules.base import parts

DIRECTIONS = 6
"""The detail bands at each level."""
FLAT = 0.01 * GREY_LEVEL
"""The filters leak a fifth of this from a constant image, and the leak looks like structure."""
_FLAT_ANGLE = 0.01
"""In radians: a window with no greater angles counts as flat."""
LEAST_SCORE = 1e-12
"""The floor of a structure score on 0..1, so that it has a logarithm."""


def box_sum(field: Array, window: int) -> Array:
    """The sum over a square of side `window` around each value, with mirrored borders."""
    square = (window, window)
    return cv2.boxFilter(field, -1, square, normalize=False, borderType=cv2.BORDER_REFLECT)


def halved(field: Array) -> Array:
    """The means of 2×2 squares: a band on the grid of the next coarser level."""
    rows, columns = field.shape
    if rows % 2 or columns % 2:
        field = cv2.copyMakeBorder(field, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
    return cv2.resize(field, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def enlarged(field: Array, shape: Shape, factor: int = 2) -> Array:
    """Bilinear, by exactly `factor` and then cropped, so that tiles share one grid."""
    return cv2.resize(field, None, fx=factor, fy=factor)[: shape[0], : shape[1]]


def gradient_entropies(band: Array, window: int) -> tuple[Array, Array]:
    """Equations 4 and 5: the entropies of the squared length and angle of ∇|band|."""
    modulus = np.abs(band)
    dx, dy = (
        np.gradient(modulus, axis=axis) if modulus.shape[axis] > 1 else np.zeros_like(modulus)
        for axis in (1, 0)
    )
    length = dx * dx + dy * dy
    angle = np.square(np.arctan2(dy, dx)) * (length > FLAT**2)
    return _share_entropy(length, window, FLAT), _share_entropy(angle, window, _FLAT_ANGLE)


def _share_entropy(field: Array, window: int, flat: float) -> Array:
    """The Shannon entropy of the shares that a window's values have in their sum, on 0..1."""
    area, total = window**2, box_sum(field, window)
    weighted = box_sum(field * np.log(field + 1e-30), window)
    is_flat = total <= area * flat**2
    total[is_flat] = 1
    entropy: Array = np.clip((np.log(total) - weighted / total) / math.log(area), 0, 1)
    entropy[is_flat] = 1
    return entropy


class Interband:
    """The von Neumann entropies of bands, in nats, at every `stride`-th position of a level.

    It keeps its buffers from one `load` to the next. Level 1 is the finest.
    """

    def __init__(self, window: int, stride: int = 1) -> None:
        self.window, self._stride, self._buffers = window, stride, Buffers()
        self._bands: dict[int, list[Array]] = {}
        self._energies: dict[int, Floats] = {}

    def load(self, bands: Bands) -> None:
        """Take the bands of one image, which the other methods then describe."""
        self._bands = {level: bands.level(level) for level in bands.levels}
        self._energies = {}

        def fill(direction: int) -> None:
            for level, stack in stacks.items():
                np.abs(self._bands[level][direction], out=stack[0, direction])

        stacks = {level: self._stack("moduli", level) for level in self._bands}
        parallel_map(fill, range(DIRECTIONS))

    def scales(self, level: int) -> list[int]:
        """`level`, and the adjacent ones that there are."""
        return [other for other in (level, level - 1, level + 1) if other in self._bands]

    def moduli(self, level: int) -> Floats:
        """|D| at every position of `level`: directions × height × width."""
        moduli: Floats = self._stack("moduli", level)[0]
        return moduli

    def energies(self, level: int) -> Floats:
        """The mean of |D|² in the window, by direction."""
        if level not in self._energies:
            fields = self.moduli(level)[:, None]
            self._energies[level] = self._run(kernels.window_energy, fields, (DIRECTIONS,))
        return self._energies[level]

    def neighbourhood(self, level: int) -> Floats:
        """SN: how alike the patterns across the directions are, from place to place."""
        units = map_blocks(_unit_vectors, [self.moduli(level)], self._stack("scratch", level)[0])
        return self._run(partial(kernels.window_entropy, None, 0.0), units[:, None])

    def directions(self, level: int) -> Floats:
        """SO: how the six moduli vary together."""
        return self._run(partial(kernels.window_entropy, None, FLAT), self.moduli(level)[:, None])

    def amplitude(self, level: int) -> Floats:
        """SA: how the moduli of adjacent levels vary together."""
        stack = self._stack("moduli", level)

        def fill(direction: int) -> None:
            for slot, other in enumerate(self.scales(level)[1:], 1):
                moduli = self.moduli(other)[direction]
                stack[slot, direction] = _on_grid(moduli, other - level, stack.shape[2:])

        parallel_map(fill, range(DIRECTIONS))
        return self._across_scales(level, stack, FLAT)

    def phase(self, level: int) -> Floats:
        """SP: the same for the phases, scaled to turn at one rate."""
        stack = self._stack("scratch", level)

        def fill(direction: int) -> None:
            for slot, other in enumerate(self.scales(level)):
                _scaled_phase(self._bands[other][direction], other - level, stack[slot, direction])

        parallel_map(fill, range(DIRECTIONS))
        return self._across_scales(level, stack, _FLAT_ANGLE)

    def _across_scales(self, level: int, stack: Floats, flat: float) -> Floats:
        """The entropy across levels in each window's strongest direction; 0 for one level."""
        strongest = _strongest(self.energies(level))
        if len(stack) == 1:
            return np.zeros(strongest.shape, np.float32)
        return self._run(partial(kernels.window_entropy, strongest, flat), stack)

    def _stack(self, name: str, level: int) -> Floats:
        """A buffer of scales × directions × height × width."""
        shape = (len(self.scales(level)), DIRECTIONS, *self._bands[level][0].shape)
        return self._buffers.get((name, level), shape)

    def _run(
        self, kernel: Callable[..., None], fields: Floats, lead: tuple[int, ...] = ()
    ) -> Floats:
        rows, columns = (-(-side // self._stride) for side in fields.shape[2:])
        out = np.empty((*lead, rows, columns), np.float32)
        # A position costs far more than a pixel of other kernels, so small levels are split too.
        over_strips(kernel, (rows, 16 * fields.shape[3]), fields, self.window, self._stride, out)
        return out


def _strongest(energies: Floats) -> Array:
    """`argmax(axis=0)`, which is several times as slow."""
    best, strongest = energies[0].copy(), np.zeros(energies.shape[1:], np.uint8)
    for direction, energy in enumerate(energies[1:], 1):
        np.maximum(strongest, (energy > best) * np.uint8(direction), out=strongest)
        np.maximum(best, energy, out=best)
    return strongest


def _on_grid(field: Array, coarser_by: int, shape: tuple[int, ...]) -> Array:
    """A field of the same or an adjacent level, resized to `shape`."""
    if coarser_by > 0:
        return enlarged(field, (shape[0], shape[1]))
    return halved(field) if coarser_by else field


def _unit_vectors(moduli: Floats) -> Array:
    """Equation 11, across the directions; a null vector where the six are equal."""
    centred: Array = moduli - moduli.sum(axis=0) / DIRECTIONS
    length = np.sqrt(np.square(centred).sum(axis=0))
    centred *= (length > FLAT) / np.maximum(length, FLAT)
    return centred


def _scaled_phase(band: Array, coarser_by: int, out: Floats) -> None:
    """Set `out` to the phase of `band`, on the grid and at the rate of an adjacent level."""
    real, imaginary = (_on_grid(part, coarser_by, out.shape) for part in cv2.split(parts(band)))
    np.arctan2(imaginary, real, out=out)
    out *= (real * real + imaginary * imaginary > FLAT**2) * np.float32(2.0**coarser_by)
    if coarser_by > 0:
        out -= 2 * math.pi * np.rint(out / (2 * math.pi))
