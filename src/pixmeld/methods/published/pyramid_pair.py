"""The commonest fusion, two grey images in a pyramid, by a kernel that stores no bands."""

import numpy as np

from pixmeld import rules
from pixmeld._native import pyramid as kernels
from pixmeld.core.arrays import Buffers, Floats
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips, parallel_map
from pixmeld.methods.base import Fused
from pixmeld.transforms.base import TransformPlan
from pixmeld.transforms.pyramid import PyramidPlan

_WIDEST_WINDOW = 5


class PyramidPair:
    """Fuses two grey images level by level, with the mean as the low-pass rule.

    Args:
        pyramid: The plan for the images' shape.
        window: The side of the rule's window, in coefficients; 1, 3 or 5.
        threshold: The match above which the two are mixed; 1 for pure selection.
    """

    def __init__(self, pyramid: PyramidPlan, window: int, threshold: float) -> None:
        self._pyramid, self._buffers = pyramid, Buffers()
        self._settings = pyramid.floor, window, threshold

    @classmethod
    def of(cls, transform: TransformPlan, rule: rules.Rule) -> "PyramidPair | None":
        """Return a pair for this transform and rule, or `None` if the kernel lacks either."""
        window = 2 * rule.decision_radius() + 1
        known = type(rule) in (rules.Max, rules.Energy, rules.Match) and window <= _WIDEST_WINDOW
        if known and type(transform) is PyramidPlan:
            return cls(transform, window, float(getattr(rule, "threshold", 1)))
        return None

    def fuse(self, sources: Stack) -> Fused:
        shapes = self._pyramid.shapes

        def reduced(index: int) -> list[Floats]:
            luma = sources[index].luma(self._buffers.get(("luma", index), shapes[0]))
            return self._pyramid.reduced(luma, index)

        a, b = parallel_map(reduced, range(2))
        # A float32 result is written where it will stay, which saves a fifth of the memory traffic.
        final = sources.dtype == np.float32
        coarse = (a[-1] + b[-1]) / 2
        for level, shape in reversed(list(enumerate(shapes[:-1]))):
            last = final and level == 0
            fine = np.empty(shape, np.float32) if last else self._buffers.get(level, shape)
            levels = a[level], a[level + 1], b[level], b[level + 1], coarse
            over_strips(kernels.fuse_pair, shape, *levels, *self._settings, last, fine)
            coarse = fine
        return Fused(coarse, final=final)
