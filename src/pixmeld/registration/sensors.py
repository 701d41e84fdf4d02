"""Aligns pictures from different sensors, of any resolution and field of view.

A place that `sensor_search` finds counts only if it scores far above what unrelated pictures reach.
"""

import math
from dataclasses import replace

import numpy as np

from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.messages import Note
from pixmeld.core.radiometry import Placement
from pixmeld.core.source import Source
from pixmeld.core.stack import Stack
from pixmeld.registration import geometry
from pixmeld.registration.geometry import Matrix
from pixmeld.registration.sensor_search import CERTAIN, SIDES, Search
from pixmeld.registration.structure import SensorImage
from pixmeld.registration.warping import alignment_of, largest

# Scores are in standard deviations. Unrelated pictures reach 7 after all the searching.
_TRUSTED = 8.0
_TRUSTED_OFF_CENTRE = 10.0
"""For a narrow view, after the further search of eight windows around the middle one."""
_TRUSTED_NEARBY = 6.0
"""After a search of the neighbourhood alone."""
_PLAUSIBLE, _IN_PLACE = 3.0, 6.0
"""Without any search, as the pictures lie."""

# Distances are shares of a picture's size, the square root of its area.
_NEAR = 0.03
"""Over the whole picture, registered pairs stay this close to their best match."""
_OFFSET_REACH = 0.05
"""How far an offset is looked for between pictures whose edges roughly meet."""
_PARALLAX, _PARALLAX_PIXELS = 0.014, 6.0
"""At the centre, registered pairs differ by up to this share, or by these pixels if small."""
_CAMERA_ERROR = 0.1
"""How far from its camera's placement a thermal frame is looked for. Close objects shift most."""
_APART = 1 / 3
"""Edges that score less than this share of what they would after a move do not meet."""
_ADVICE = "give matching points with pixmeld align --point"


def align_sensors(stack: Stack, mode: str) -> Alignment:
    """Place each source in the frame of the largest. One that cannot be placed is reported."""
    placements = [_placement(source) for source in stack.sources]
    # A camera places its thermal frame in its photo, even if that is the smaller.
    fixed_index = placements.index(None) if any(placements) else largest(stack.sources)
    fixed = stack.sources[fixed_index]
    reference = _Reference(SensorImage(stack, fixed_index))
    matrices = [np.eye(3) for _ in stack.sources]
    messages: list[str] = []
    for index, source in enumerate(stack.sources):
        if index == fixed_index:
            continue
        picture = SensorImage(stack, index)
        if placement := placements[index]:
            matrix, message = reference.place_near(picture, mode, placement, source.name)
        else:
            matrix, message = _place(source, picture, fixed, reference, mode)
        matrices[index] = matrix
        messages += [message] if message else []
    return alignment_of(stack, matrices, fixed.header.shape, messages)


def _placement(source: Source) -> Placement | None:
    """Where its camera puts a source, unless an earlier alignment has already resampled it."""
    as_saved = source.header.shape == source.original.header.shape
    return source.radiometry.placement if source.radiometry and as_saved else None


def _place(
    source: Source, picture: SensorImage, fixed: Source, reference: "_Reference", mode: str
) -> tuple[Matrix, str | None]:
    """The matrix from `source` to `fixed`, and any message. Raises if there can be none."""
    shape = fixed.header.shape
    unequal = picture.shape != shape
    sizes = f"{source.name} is {size_text(picture.shape)} but {fixed.name} is {size_text(shape)}"
    matrix = reference.place(picture, mode)
    if matrix is None:
        matrix = geometry.zoom(shape[1] / picture.shape[1], shape[0] / picture.shape[0])
        in_proportion = abs(matrix[0, 0] / matrix[1, 1] - 1) < 0.01
        if unequal and not (in_proportion and reference.is_plausible(picture, matrix)):
            raise PixmeldError(
                f"{sizes}, and their alignment is doubtful; give sources of one size, or {_ADVICE}"
            )
        return matrix, (
            f"the alignment of {source.name} with {fixed.name} is doubtful, so it was "
            f"{'only resized' if unequal else 'left as it is'}; if it is out of place, {_ADVICE}"
        )
    if mode == "auto" and unequal:
        same_type = replace(source.header, shape=shape) == fixed.header
        if same_type and reference.has_same_tones(picture, matrix):
            raise PixmeldError(
                f"{sizes}, though they look like frames of one camera; give sources of one size, "
                f"ask for --align similarity, or {_ADVICE}"
            )
    elif mode == "auto":
        if np.array_equal(matrix, np.eye(3)):
            matrix, message = reference.without_offset(picture, source.name, fixed.name)
            if message:
                return matrix, message
        # Whoever registered them may have matched another distance than most of the edges have.
        if 0 < (pixels := geometry.distance(matrix, np.eye(3), shape)) < _NEAR * reference.size:
            return matrix, (
                f"{source.name} seemed to lie {pixels:.0f} px off {fixed.name}, and was moved; "
                "if they were registered on purpose, use --align none"
            )
    return matrix, None


class _Reference:
    """The source in whose frame the others are placed."""

    def __init__(self, picture: SensorImage) -> None:
        self._picture, self._search = picture, Search(picture)
        self.size = math.sqrt(math.prod(picture.shape))
        """The square root of its area, in pixels."""

    def place(self, moving: SensorImage, mode: str) -> Matrix | None:
        """From `moving` to the reference, or `None` if no alignment can be trusted."""
        shape = self._picture.shape
        # Pictures of one size have often been registered already, by means better than ours.
        presumed = mode == "auto" and moving.shape == shape
        # Small ones have too few edges to overturn that, and a search would dwarf their fusion.
        if presumed and self.size < SIDES[1]:
            return np.eye(3)
        support = self._support(moving, np.eye(3)) if presumed else 0
        if support > _IN_PLACE:
            return np.eye(3)
        score, matrix = self._search.anywhere(moving, mode)
        trusted = score > (CERTAIN if presumed else _TRUSTED)
        move = geometry.distance(matrix, np.eye(3), shape) / self.size
        if support > _PLAUSIBLE and (not trusted or move < _NEAR):
            return np.eye(3)
        if not trusted and mode != "translation":
            trusted, matrix = self._narrow(moving, mode, presumed)
        usable = geometry.is_usable(matrix, shape, moving.shape)
        return geometry.inverse(matrix) if trusted and usable else None

    def place_near(
        self, moving: SensorImage, mode: str, placement: Placement, name: str
    ) -> tuple[Matrix, str | None]:
        """The camera's own placement of `moving`, refined if the edges allow; else with a note."""
        shape = self._picture.shape
        recorded = geometry.shift(placement.right, placement.down)
        recorded = recorded @ geometry.centred(moving.shape, shape, placement.scale)
        score, matrix = self._search.near(moving, mode, geometry.inverse(recorded), _CAMERA_ERROR)
        if score > _TRUSTED_NEARBY and geometry.is_usable(matrix, shape, moving.shape):
            return geometry.inverse(matrix), None
        return recorded, Note(
            f"{name} has too few edges in common with its photo to align by, "
            "so the camera's own alignment was used"
        )

    def without_offset(
        self, moving: SensorImage, name: str, reference: str
    ) -> tuple[Matrix, str | None]:
        """For a picture of the same size that roughly fits as it lies: its matrix, and a message.

        An offset beyond what registered pairs show is corrected if it is certain, else reported.
        """
        unmoved = np.eye(3)
        if self.size < SIDES[1]:
            return unmoved, None
        middle, fine = (self._search.level(side) for side in SIDES[1:3])
        as_it_lies = fine.score(moving, unmoved)
        if as_it_lies > CERTAIN:
            return unmoved, None
        start = middle.best_shift(moving, unmoved, _OFFSET_REACH).matrix
        start = middle.refine(moving, start, "similarity", 2)
        score, matrix = fine.improve(moving, start, "similarity")
        if score < _TRUSTED_NEARBY or as_it_lies > _APART * score:
            return unmoved, None
        pixels = geometry.distance(matrix, unmoved, moving.shape)
        centre = geometry.lattice(moving.shape, 1)
        shift = np.linalg.norm(geometry.project(matrix, centre) - centre)
        found = f"{name} seems to lie {pixels:.0f} px off {reference}"
        if shift < max(_PARALLAX * self.size, _PARALLAX_PIXELS) and pixels < _NEAR * self.size:
            return unmoved, Note(f"{found}, and was left so; --align similarity would move it")
        if score < _TRUSTED:
            return unmoved, f"{found}, but was left so; try --align similarity, or {_ADVICE}"
        return geometry.inverse(matrix), None

    def is_plausible(self, moving: SensorImage, matrix: Matrix) -> bool:
        """Whether some edges meet where `matrix`, which no search has found, puts `moving`."""
        return self._support(moving, geometry.inverse(matrix)) > _PLAUSIBLE

    def has_same_tones(self, moving: SensorImage, matrix: Matrix) -> bool:
        """Whether `moving`, once placed, is as like the reference as frames of one camera are."""
        return self._search.level(SIDES[0]).correlation(moving, geometry.inverse(matrix)) > 0.95

    def _support(self, moving: SensorImage, matrix: Matrix) -> float:
        support = self._search.level(SIDES[0]).score(moving, matrix)
        if _PLAUSIBLE < support <= _IN_PLACE:
            return max(support, self._search.level(SIDES[1]).score(moving, matrix))
        return support

    def _narrow(self, moving: SensorImage, mode: str, presumed: bool) -> tuple[bool, Matrix]:
        """Whether one of the pictures is a long lens's view of the other, and the matrix if so."""
        shape = self._picture.shape
        # The middle is tried first, and is where a long lens usually looks.
        needed = [CERTAIN] if presumed else [_TRUSTED, _TRUSTED_OFF_CENTRE, _TRUSTED_OFF_CENTRE]
        for least, (score, matrix) in zip(needed, self._search.narrow(moving, mode), strict=False):
            if score > _TRUSTED_NEARBY and geometry.is_usable(matrix, shape, moving.shape):
                # A chance match seldom survives being scored again in a window of its own.
                closer = self._search.near(moving, mode, matrix, 0)
                if closer.score > least:
                    return True, closer.matrix
        # Of two pictures of one size, the narrow one may have come first.
        if moving.shape == shape:
            score, matrix = next(Search(moving).narrow(self._picture, mode))
            return score > CERTAIN, geometry.inverse(matrix)
        return False, np.eye(3)
