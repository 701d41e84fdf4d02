"""The depth map: measured where a frame stands out, and filled in along surfaces elsewhere."""

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.methods.tasks.focus.detail import FocusMeasure, Measures, reduced
from pixmeld.methods.tasks.focus.running_mean import RunningMean
from pixmeld.transforms.pyramid import expanded, halved

_LEAST_CONTRAST = 4
"""Confidence is a half where the chosen detail is this many times the weakest frame's, or noise."""
_COARSE_NOISE = 0.3
"""The noise in the next coarser detail, as a share of that in the finest, from a camera."""
_FILLING_STEPS = (1, 2, 4, 8, 16)
"""Of the filling, in pixels of the level below the rated one."""
_OUTLINE = 0.06
"""The step in grey, as a share of white, that the filling hardly crosses."""
_FAR_WEIGHT = 0.02
"""The confidence of the guide's depth, which stands in where nothing is known within reach."""
_SURFACE_STEPS = (1, 2, 4)
"""Of the smoothing, in the same pixels."""
_WINDOW = np.ones((7, 7), np.uint8)


class DepthMap:
    """Gathers the depth at the rated level, whose `shape` it is given, from `count` frames."""

    def __init__(self, shape: Shape, count: int, noise: float) -> None:
        self._count, self._noise = count, noise
        self._means = RunningMean(4, shape)
        self._weakest = np.full(shape, np.inf, np.float32)

    def add(
        self,
        index: int,
        measure: FocusMeasure,
        found: Measures,
        rating: Floats,
        coverage: Array | None,
    ) -> None:
        """Add a frame, of which `measure` has `found` these. `coverage` is at the rated level."""
        # Detail of two sizes, in units of the noise.
        coarse = measure.band(reduced(found.grey)) / np.float32(2 * _COARSE_NOISE * self._noise)
        coarse += reduced(found.detail) / np.float32(2 * self._noise)
        detail = expanded(np.asarray(cv2.GaussianBlur(coarse, (5, 5), 1)), found.grey.shape)
        shown = True if found.shown is None else found.shown > 0
        np.minimum(self._weakest, detail, out=self._weakest, where=shown)
        place = np.full_like(detail, index)
        values = cv2.merge([place, place * place, detail, found.grey])
        self._means.add(Frame(values, coverage=coverage), rating)

    def finish(self, shape: Shape, far: Floats | None) -> tuple[Floats, Floats]:
        """The depth and the confidence at the frames' `shape`. `far` is the guide's depth."""
        depth, squares, detail, grey = self._means.planes
        # The steps in depth that belong to one surface: a frame, but less in a pair, more in many.
        step = min(0.3 * max(self._count - 1, 1), max(1, self._count / 14))
        contrast = np.square(detail / (_LEAST_CONTRAST * np.maximum(self._weakest, 1)))
        # Frames that are far apart and equally sharp, as in something translucent, tell no depth.
        scatter = np.maximum(squares - depth * depth, 0) / np.float32((0.5 + 2 * step) ** 2)
        confidence = contrast / (1 + contrast) / (1 + scatter * scatter)
        typical = np.asarray(cv2.medianBlur(depth, 5))
        confidence /= 1 + np.square((depth - typical) / np.float32(2 * step))

        weights = np.square(np.square(confidence))
        sums = np.array([reduced(typical * weights), reduced(weights)])
        beyond = (self._count - 1) / 2 if far is None else expanded(far, halved(depth.shape))
        sums[0] += _FAR_WEIGHT * beyond
        sums[1] += _FAR_WEIGHT
        filling = _mean_along(sums.copy(), reduced(grey) / np.float32(_OUTLINE), _FILLING_STEPS)
        measured = np.clip(3 * reduced(confidence) - 1, 0, 1)
        rough = filling + measured * (sums[0] / sums[1] - filling)
        rough = np.asarray(cv2.medianBlur(rough, 5))
        # What is left of a whole step after that is an outline.
        outline = step / 2
        sums = np.array([rough, np.ones_like(rough)])
        smooth = expanded(
            _mean_along(sums, rough / np.float32(outline), _SURFACE_STEPS), depth.shape
        )

        # Reducing and expanding has blurred the outlines: there each pixel goes back to its side.
        least, most = cv2.erode(smooth, _WINDOW), cv2.dilate(smooth, _WINDOW)
        is_outline = np.clip((most - least) / np.float32(outline) - 1, 0, 1)
        smooth += (
            is_outline
            * np.clip(3 * confidence - 1, 0, 1)
            * (np.clip(typical, least, most) - smooth)
        )
        return (
            np.clip(expanded(smooth, shape), 0, self._count - 1),
            np.clip(expanded(reduced(confidence), shape), 0, 1),
        )


def _mean_along(sums: Floats, guide: Floats, steps: tuple[int, ...]) -> Floats:
    """Blur weighted values and their weights in place, and divide them.

    The blur takes ever longer `steps`, and hardly crosses a difference of 1 in `guide`.
    """
    for step in steps:
        for before, after in (
            (np.s_[..., :-step, :], np.s_[..., step:, :]),
            (np.s_[..., :-step], np.s_[..., step:]),
        ):
            share = np.float32(1 / 4) / (1 + np.square(np.square(guide[after] - guide[before])))
            flow = share * (sums[after] - sums[before])
            sums[before] += flow
            sums[after] -= flow
    return np.asarray(sums[0] / sums[1])
