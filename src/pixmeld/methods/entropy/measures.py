"""How much the coefficients of a dual-tree complex wavelet transform look like structure.

The paper's matrices have a row for each coefficient of a window. Their eigenvalues are those of
the Gram matrices of 2, 3 or 6 rows used here, whose entries are window sums.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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
FLAT = 0.01 * GREY_LEVEL
"""The filters leak a fifth of this from a constant image, and the leak looks like structure."""
_FLAT_ANGLE = 0.01
LEAST_SCORE = 1e-12


def box_sum(field: Array, window: int) -> Array:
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
    """Equations 4 and 5: the entropies of the squared length and angle of the gradient of |band|."""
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


@dataclass(frozen=True)
class Entropies:
    """The von Neumann entropies of one level, in nats, at every `stride`-th position."""

    neighbourhood: Floats
    directions: Floats
    amplitude: Floats
    """0 if there is no other level to compare with, as is `phase`."""
    phase: Floats | None
    scales: int
    """How many levels `amplitude` compares."""
    energies: Floats
    """The mean of |D|² in the window, by direction."""


class Interband:
    """Measures the bands of one shape, and keeps its buffers."""

    def __init__(self, window: int, stride: int = 1) -> None:
        self._window, self._stride, self._buffers = window, stride, Buffers()
        self.moduli: list[Floats] = []
        """By level and direction, of the bands that were measured last."""

    def measure(self, bands: Bands, *, with_phase: bool = False) -> Iterator[Entropies]:
        """Level by level, the finest first."""
        levels = [bands.level(level) for level in range(1, bands.levels[-1] + 1)]
        # For each level: its moduli, and those of the adjacent levels on its grid.
        stacks = [
            self._buffers.get(at, (1 + len(_adjacent(at, levels)), DIRECTIONS, *level[0].shape))
            for at, level in enumerate(levels)
        ]
        parallel_map(partial(_fill_moduli, levels, stacks), range(DIRECTIONS))
        self.moduli = [stack[0] for stack in stacks]
        for at, (stack, moduli) in enumerate(zip(stacks, self.moduli, strict=True)):
            # The unit vectors, and later the phases.
            scratch = self._buffers.get(("scratch", at), stack.shape)
            units = map_blocks(_unit_vectors, [moduli], scratch[0])
            neighbourhood = self._entropy(units[:, None], None, 0.0)
            directions = self._entropy(moduli[:, None], None, FLAT)
            energies = np.empty((DIRECTIONS, *directions.shape), np.float32)
            self._run(kernels.window_energy, moduli[:, None], energies)
            amplitude = np.zeros_like(directions)
            phase = amplitude if with_phase else None
            if len(stack) > 1:
                strongest = _strongest(energies)
                amplitude = self._entropy(stack, strongest, FLAT)
                if with_phase:
                    parallel_map(partial(_fill_phases, levels, at, scratch), range(DIRECTIONS))
                    phase = self._entropy(scratch, strongest, _FLAT_ANGLE)
            yield Entropies(neighbourhood, directions, amplitude, phase, len(stack), energies)

    def _entropy(self, fields: Floats, choice: Array | None, flat: float) -> Floats:
        out = np.empty([-(-side // self._stride) for side in fields.shape[2:]], np.float32)
        self._run(partial(kernels.window_entropy, choice, flat), fields, out)
        return out

    def _run(self, kernel: Callable[..., None], fields: Floats, out: Floats) -> None:
        # A position costs far more than a pixel of other kernels, so small levels are split too.
        work = (out.shape[-2], 16 * fields.shape[3])
        over_strips(kernel, work, fields, self._window, self._stride, out)


def _strongest(energies: Floats) -> Array:
    """`argmax(axis=0)`, which is several times as slow."""
    best, strongest = energies[0].copy(), np.zeros(energies.shape[1:], np.uint8)
    for direction, energy in enumerate(energies[1:], 1):
        np.maximum(strongest, (energy > best) * np.uint8(direction), out=strongest)
        np.maximum(best, energy, out=best)
    return strongest


def _adjacent(at: int, levels: Sequence[object]) -> list[int]:
    return [other for other in (at - 1, at + 1) if 0 <= other < len(levels)]


def _on_grid(field: Array, coarser_by: int, shape: tuple[int, ...]) -> Array:
    return halved(field) if coarser_by > 0 else enlarged(field, (shape[0], shape[1]))


def _unit_vectors(moduli: Floats) -> Array:
    """Equation 11, across the directions; a null vector where the six are equal."""
    centred: Array = moduli - moduli.sum(axis=0) / DIRECTIONS
    length = np.sqrt(np.square(centred).sum(axis=0))
    centred *= (length > FLAT) / np.maximum(length, FLAT)
    return centred


def _fill_moduli(levels: list[list[Array]], stacks: list[Floats], direction: int) -> None:
    for level, stack in zip(levels, stacks, strict=True):
        np.abs(level[direction], out=stack[0, direction])
    for at, stack in enumerate(stacks):
        for slot, other in enumerate(_adjacent(at, levels), 1):
            moduli = stacks[other][0, direction]
            stack[slot, direction] = _on_grid(moduli, at - other, stack.shape[2:])


def _fill_phases(levels: list[list[Array]], at: int, out: Floats, direction: int) -> None:
    """The phases of a level, then of its neighbours, scaled to turn at the same rate."""
    for slot, other in enumerate([at, *_adjacent(at, levels)]):
        real, imaginary = cv2.split(parts(levels[other][direction]))
        if other != at:
            real, imaginary = (_on_grid(p, at - other, out.shape[2:]) for p in (real, imaginary))
        phase = np.arctan2(imaginary, real, out=out[slot, direction])
        phase *= (real * real + imaginary * imaginary > FLAT**2) * np.float32(2.0 ** (other - at))
        if other > at:
            phase -= 2 * math.pi * np.rint(phase / (2 * math.pi))
