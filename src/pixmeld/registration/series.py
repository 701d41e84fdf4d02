"""Aligns a series of frames from one camera: a focus stack or a bracket.

Each frame is registered to its neighbour, which looks most like it, and a few frames to distant
ones, so that errors do not add up. These links form a pose graph, which `poses` solves.
"""

import itertools
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core import progress, sampling
from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import Array, Shape
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.core.values import extremes
from pixmeld.registration import geometry, pairwise, planes
from pixmeld.registration.geometry import Matrix
from pixmeld.registration.pairwise import PairwiseTransform, Pyramid
from pixmeld.registration.poses import (
    Links,
    initial_poses,
    joined_poses,
    optimize_poses,
    total_error,
)
from pixmeld.registration.warping import alignment_of

_STRIDES = (4, 16, 64, 256)
"""Frames whose number is a multiple of a stride are linked across it."""
_LEAST_MOVE = 0.3
"""In pixels, RMS. Resampling for less would cost more detail than it saves."""
_SUSPECT_MISFIT = 0.2
"""Defocus alone makes up to about this share of cells miss. Beyond it, a closer look is taken."""
_FAINT = 0.05
"""A slice with less than this share of a stack's contrast is far from the focus, and adds nothing
to the picture wherever it lies."""
_BATCH = 8
"""How many frames' pyramids are made, linked and held at a time."""


class _Descriptor(NamedTuple):
    """The little that is kept of every frame, by which its true neighbours are found."""

    low: float
    high: float
    detail: Array
    """The contrast of fine detail in each part of the picture, which tells what is in focus."""


def align_series(stack: Stack, mode: str) -> Alignment:
    """Bring the frames into the one that all cover best. A stray one is skipped or named."""
    model = "auto" if mode == "flow" else mode
    graph, shape = _PoseGraph(stack.trimmed(), model), _usual_shape(stack)
    graph.link_in_order()
    graph.link_lookalikes()
    links = {pair: link for pair, link in graph.links.items() if link}
    poses, groups = initial_poses(len(stack), links)
    sizes = np.bincount(groups)[groups]
    main = int(sizes.argmax())
    strays = _strays(graph.descriptors, groups == groups[main])
    may_skip = stack.kind == "focus" and 2 * len(strays) < len(stack)
    skipped = [i for i in strays if may_skip and sizes[i] == 1]
    names = stack.names
    warnings = [f"skipped {names[i]}: it matches no other frame" for i in skipped]
    contrasts = np.array([frame.high - frame.low for frame in graph.descriptors])
    matters = contrasts >= _FAINT * contrasts.max() * (stack.kind == "focus")
    if unmatched := [names[i] for i in strays if i not in skipped and matters[i]]:
        more = f" and {len(unmatched) - 3} more" * (len(unmatched) > 3)
        warnings.append(
            f"could not align {', '.join(unmatched[:3])}{more} with {names[main]}; if the result "
            "is doubled, leave out what does not belong, or use pixmeld align --point"
        )
    kept = [i for i in range(len(stack)) if i not in skipped]
    up = geometry.zoom(graph.factor)
    poses = optimize_poses(poses, links, groups, graph.shape)
    error = total_error(poses, links, graph.shape)
    poses = joined_poses(up @ poses @ np.linalg.inv(up), groups)
    reference = kept[_best_covered(poses[kept], shape)]
    matrices = geometry.normalised(poses[reference] @ np.linalg.inv(poses))
    matrices[reference] = np.eye(3)
    if model == "auto" and not _has_moved(matrices[kept], links, shape, graph.factor, error):
        matrices[:] = np.eye(3)
    placed = [None if i in skipped else matrix for i, matrix in enumerate(matrices)]
    alignment = alignment_of(stack, placed, shape, warnings)
    misfits = {pair: link.misfit for pair, link in links.items() if pair[1] == pair[0] + 1}
    worst = max(misfits, key=misfits.__getitem__, default=None)
    if mode == "flow" or (stack.kind == "focus" and worst and misfits[worst] > _SUSPECT_MISFIT):
        from pixmeld.registration import dense

        if mode == "flow":
            return dense.with_flow(stack, alignment)
        return dense.with_advice(stack.select(worst or ()), alignment)
    return alignment


def _usual_shape(stack: Stack) -> Shape:
    """The shape that most frames have. A few may lack some rows or columns."""
    shapes = [source.header.shape for source in stack.sources]
    return max(dict.fromkeys(shapes), key=shapes.count)


class _PoseGraph:
    """Reads previews a few at a time, and links pairs of them."""

    def __init__(self, stack: Stack, mode: str) -> None:
        self._stack, self._mode, self._bracket = stack, mode, stack.kind == "exposure"
        self.factor = sampling.needed_reduction(stack.shape)
        self.shape = stack.shape[0] // self.factor, stack.shape[1] // self.factor
        self.descriptors: list[_Descriptor] = []
        self.links: dict[tuple[int, int], PairwiseTransform | None] = {}
        self._held: dict[int, Pyramid] = {}

    def link_in_order(self) -> None:
        """Links each frame to the one before, and some across the strides."""
        count = len(self._stack)
        report = progress.counter("Aligning", count)
        for start in range(0, count, _BATCH):
            batch = range(start, min(start + _BATCH, count))
            wanted = {start - 1, *((start - 1) // stride * stride for stride in _STRIDES)}
            self._held = {i: levels for i, levels in self._held.items() if i in wanted}
            self.descriptors += parallel_map(self._read, batch)
            self._link([(i - 1, i) for i in batch if i])
            self._link([(i - s, i) for i in batch for s in _STRIDES if i and i % s == 0], True)
            report(batch.stop)

    def link_lookalikes(self) -> None:
        """Bridges failed links, and finds the true neighbours of shuffled frames."""
        indices = range(len(self._stack))
        linked = [i for i in indices if self.links.get((i - 1, i)) or self.links.get((i, i + 1))]
        bridges = [p for p in itertools.pairwise(linked) if p not in self.links]
        features = np.log([self._features(each) for each in self.descriptors])
        steps = np.linalg.norm(np.diff(features, axis=0), axis=1)
        steps[[not self.links.get(pair) for pair in itertools.pairwise(indices)]] = np.inf
        typical = np.linalg.norm(features - features.mean(0), axis=1).mean()
        for a, b, length in _nearest_tree(features):
            if steps[a:b].max() > 1.5 * length + 0.1 * typical:
                bridges.append((a, b))
        pairs = [
            (a, b) for a, b in dict.fromkeys(bridges) if b - a > 1 and not self.links.get((a, b))
        ]
        report = progress.counter("Aligning", len(pairs))
        for start in range(0, len(pairs), _BATCH // 2):
            batch = pairs[start : start + _BATCH // 2]
            wanted = {index for pair in batch for index in pair}
            self._held = {i: levels for i, levels in self._held.items() if i in wanted}
            parallel_map(self._read, wanted - self._held.keys())
            self._link(batch)
            report(start + len(batch))

    def _features(self, frame: _Descriptor) -> Array:
        if self._bracket:
            return np.abs([frame.low, frame.high]) + 1e-3
        return np.asarray(frame.detail.ravel() / (frame.high - frame.low + 1e-30) + 1e-4)

    def _read(self, index: int) -> _Descriptor:
        scale = sampling.preview_factor(self._stack.shape) / self.factor
        plane = planes.luminance(self._stack.preview(index), scale)
        plane = plane[: self.shape[0], : self.shape[1]]
        self._held[index] = pairwise.pyramid(plane, ranked=self._bracket)
        edges = np.abs(cv2.Laplacian(plane, cv2.CV_32F))
        cv2.patchNaNs(edges, 0)
        part = min(self.shape) // 8
        rows, columns = (side // part for side in self.shape)
        edges = edges[: rows * part, : columns * part]
        detail = cv2.resize(edges, (columns, rows), interpolation=cv2.INTER_AREA)
        # A few bright specks are content, as in a confocal slice; single hot pixels are not.
        (low, high), _ = extremes(cv2.medianBlur(plane, 3)[..., None])
        return _Descriptor(low, high, detail) if low <= high else _Descriptor(0, 0, detail)

    def _link(self, pairs: list[tuple[int, int]], from_chain: bool = False) -> None:
        def register(pair: tuple[int, int]) -> PairwiseTransform | None:
            guess = self._chained(*pair) if from_chain else None
            return pairwise.register(self._held[pair[0]], self._held[pair[1]], self._mode, guess)

        self.links.update(zip(pairs, parallel_map(register, pairs), strict=True))

    def _chained(self, first: int, last: int) -> Matrix | None:
        """The product of the neighbours' matrices from `first` to `last`, if all were found."""
        matrix = np.eye(3)
        for index in range(first, last):
            if not (link := self.links[index, index + 1]):
                return None
            matrix = link.matrix @ matrix
        return geometry.normalised(matrix)


def _nearest_tree(points: Array) -> list[tuple[int, int, float]]:
    """The edges of the minimum spanning tree, by Prim's algorithm, with their lengths."""
    lengths = np.full(len(points), np.inf)
    parents = np.zeros(len(points), int)
    outside = np.ones(len(points), bool)
    edges, newest = [], 0
    for _ in range(len(points) - 1):
        outside[newest] = False
        offered = np.linalg.norm(points - points[newest], axis=1)
        closer = offered < lengths
        lengths[closer], parents[closer] = offered[closer], newest
        newest = int(np.where(outside, lengths, np.inf).argmin())
        a, b = sorted((int(parents[newest]), newest))
        edges.append((a, b, float(lengths[newest])))
    return edges


def _strays(descriptors: list[_Descriptor], in_main_group: Array) -> list[int]:
    """Frames with detail of their own that hang together with none of the main group."""
    details = np.array([frame.detail.mean() for frame in descriptors])
    usual = np.sort(details[in_main_group])[in_main_group.sum() // 2]
    return list(np.flatnonzero(~in_main_group & (details > usual / 2)).tolist())


def _best_covered(poses: Array, shape: Shape) -> int:
    """The frame that reaches least beyond the others: in a focus stack, the narrowest view."""
    outlines = geometry.project(np.linalg.inv(poses), geometry.corners(shape))
    limits = geometry.corners(shape)[2]

    def overhang(outline: Array) -> float:
        seen = geometry.project(poses, outline)
        return round(float(np.abs(seen - np.clip(seen, 0, limits)).sum()), 6)

    return int(np.argmin([overhang(outline) for outline in outlines]))


def _has_moved(matrices: Array, links: Links, shape: Shape, factor: int, error: float) -> bool:
    """Whether to resample at all. The smaller a movement, the more the cells must agree on it.

    Defocus shifts edges too, and so does stepping through a thick specimen, but each its own way.
    """
    move = max(geometry.distance(matrix, np.eye(3), shape) for matrix in matrices)
    gain = max((link.gain for link in links.values() if link.variance < 0.1**2), default=0)
    return (
        (move > _LEAST_MOVE and gain > 0.8)
        or (move > 1.5 and gain > 0.25)
        or move / factor > max(2, 10 * error)
    )
