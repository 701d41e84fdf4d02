"""Aligns any number of frames from one camera: a focus stack or a bracket.

Each frame is linked to its neighbour, which looks most like it, and a few frames to distant ones,
so that errors do not add up. All links are then satisfied together, by least squares.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core import progress
from pixmeld.core.arrays import Array, Shape
from pixmeld.core.source import Source
from pixmeld.core.threads import parallel_map, thread_count
from pixmeld.core.values import extremes
from pixmeld.registration import frames, geometry, previews
from pixmeld.registration.frames import Link, Pyramid
from pixmeld.registration.geometry import Matrix
from pixmeld.registration.layout import Layout

_PREVIEW_PIXELS = 300_000
_STRIDES = (4, 16, 64, 256)
"""Frames whose number is a multiple of a stride are linked across it."""
_LEAST_MOVE = 0.3
"""In pixels, RMS. Resampling for less would cost more detail than it saves."""

Links = dict[tuple[int, int], Link | None]


class _Look(NamedTuple):
    """The little that is kept of every frame."""

    low: float
    high: float
    detail: Array
    """The contrast of fine detail in each part of the picture, which tells what is in focus."""


def align_stack(items: Sequence[Source], mode: str, *, bracket: bool) -> Layout:
    shape = items[0].header.shape
    stack = _Stack(items, mode, bracket)
    stack.link_in_order()
    skipped = {} if bracket else _blank_frames(stack.looks)
    stack.link_lookalikes([i for i in range(len(items)) if i not in skipped])
    links = {
        pair: link for pair, link in stack.links.items() if link and not skipped.keys() & set(pair)
    }
    poses, groups = _chain(len(items), links)
    strays = _strays(stack.looks, groups, skipped)
    if not bracket and 2 * len(strays) < len(items) - len(skipped):
        alone = [i for i in strays if (groups == groups[i]).sum() == 1]
        skipped |= dict.fromkeys(alone, "it matches no other frame")
    warnings = [f"skipped {items[i].name}: {skipped[i]}" for i in sorted(skipped)]
    if unmatched := [items[i].name for i in strays if i not in skipped]:
        names = ", ".join(unmatched[:3]) + (
            f" and {len(unmatched) - 3} more" * (len(unmatched) > 3)
        )
        warnings.append(f"could not align {names} with {items[_main(groups, skipped)].name}")
    kept = [i for i in range(len(items)) if i not in skipped]
    up = geometry.zoom(stack.factor)
    poses = up @ _relax(poses, links, groups, stack.shape) @ np.linalg.inv(up)
    poses = _join(poses, groups)
    reference = kept[_best_covered(poses[kept], shape)]
    matrices = geometry.normalised(poses[reference] @ np.linalg.inv(poses))
    matrices[reference] = np.eye(3)
    if mode == "auto" and not _has_moved(matrices[kept], links, stack):
        matrices[:] = np.eye(3)
    placed = [None if i in skipped else matrix for i, matrix in enumerate(matrices)]
    kind = "exposure" if bracket else "focus"
    return Layout(kind, placed, shape, warnings)


class _Stack:
    """Reads frames a few at a time, and links them."""

    def __init__(self, items: Sequence[Source], mode: str, bracket: bool) -> None:
        self._items, self._mode, self._bracket = items, mode, bracket
        shape = items[0].header.shape
        # Larger frames get larger previews, since errors grow with the reduction.
        pixels = max(_PREVIEW_PIXELS, min(shape[0] * shape[1] / 32, 5 * _PREVIEW_PIXELS))
        self.factor = min(
            previews.reduction(shape, pixels), max(1, min(shape) // frames.SMALLEST_SIDE)
        )
        self.shape = shape[0] // self.factor, shape[1] // self.factor
        self.looks: list[_Look] = []
        self.links: Links = {}
        self._held: dict[int, Pyramid] = {}

    def link_in_order(self) -> None:
        count = len(self._items)
        size = min(4, 2 * thread_count())
        batches = [range(at, min(at + size, count)) for at in range(0, count, size)]
        for batch in progress.track(batches, "Aligning", len(batches)):
            self.looks += parallel_map(self._read, batch)
            self._link([(i - 1, i) for i in batch if i])
            self._link(
                [(i - s, i) for i in batch for s in _STRIDES if i and i % s == 0], guess=True
            )
            last = batch[-1]
            wanted = {*batch, *(last - last % stride for stride in _STRIDES)}
            self._held = {
                i: levels for i, levels in self._held.items() if i in wanted or count <= 8
            }

    def link_lookalikes(self, indices: list[int]) -> None:
        """Bridges failed links, and finds the true neighbours of shuffled frames."""
        linked = [i for i in indices if self.links.get((i - 1, i)) or self.links.get((i, i + 1))]
        bridges = [p for p in itertools.pairwise(linked) if p not in self.links]
        traits = np.log([self._traits(self.looks[i]) for i in indices])
        steps = np.linalg.norm(np.diff(traits, axis=0), axis=1)
        steps[[not self.links.get(pair) for pair in itertools.pairwise(indices)]] = np.inf
        typical = np.linalg.norm(traits - traits.mean(0), axis=1).mean()
        for a, b, length in _nearest_tree(traits):
            if steps[a:b].max() > 1.5 * length + 0.1 * typical:
                bridges.append((indices[a], indices[b]))
        pairs = [pair for pair in dict.fromkeys(bridges) if not self.links.get(pair)]
        pairs = [pair for pair in pairs if pair[1] - pair[0] > 1]
        for pair in progress.track(pairs, "Aligning", len(pairs)):
            parallel_map(self._read, [i for i in pair if i not in self._held])
            self._link([pair])
            if len(self._held) > 8:
                self._held = {i: self._held[i] for i in pair}

    def _traits(self, look: _Look) -> Array:
        if self._bracket:
            return np.abs([look.low, look.high]) + 1e-3
        return np.asarray(look.detail.ravel() / (look.high - look.low + 1e-30) + 1e-4)

    def _read(self, index: int) -> _Look:
        preview = previews.preview(self._items[index], self.factor)
        self._held[index] = frames.pyramid(preview, ranked=self._bracket)
        edges = np.abs(cv2.Laplacian(preview, cv2.CV_32F))
        cv2.patchNaNs(edges, 0)
        part = min(self.shape) // 8
        rows, columns = (side // part for side in self.shape)
        edges = edges[: rows * part, : columns * part]
        detail = cv2.resize(edges, (columns, rows), interpolation=cv2.INTER_AREA)
        # A few bright specks are content, as in a confocal slice; single hot pixels are not.
        (low, high), _ = extremes(cv2.medianBlur(preview, 3)[..., None])
        return _Look(low, high, detail) if low <= high else _Look(0, 0, detail)

    def _link(self, pairs: list[tuple[int, int]], *, guess: bool = False) -> None:
        def one(pair: tuple[int, int]) -> Link | None:
            start = self._along(*pair) if guess else None
            return frames.link(self._held[pair[0]], self._held[pair[1]], self._mode, start)

        self.links.update(zip(pairs, parallel_map(one, pairs), strict=True))

    def _along(self, first: int, last: int) -> Matrix | None:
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


def _blank_frames(looks: list[_Look]) -> dict[int, str]:
    """Frames with next to none of the others' contrast, at either end of their range."""
    usual = _middle(look.high - look.low for look in looks)
    low, high = _middle(look.low for look in looks), _middle(look.high for look in looks)
    blank = {}
    for index, look in enumerate(looks):
        if look.high - look.low < 0.1 * usual:
            if look.high < low + 0.05 * usual and look.high < 0.1 * high:
                blank[index] = "it is black"
            elif look.low > high - 0.05 * usual and look.high >= high:
                blank[index] = "it is blown out"
    return blank if len(looks) - len(blank) >= 2 else {}


def _middle(values: Iterable[float]) -> float:
    """The upper median, so that of two frames the blank one is never the norm."""
    ranked = sorted(values)
    return ranked[len(ranked) // 2]


def _chain(count: int, links: dict[tuple[int, int], Link]) -> tuple[Array, Array]:
    """Poses from the surest links alone, and which frames hang together.

    A pose takes the pixels of the group's common frame to those of its own.
    """
    poses, groups = np.tile(np.eye(3), (count, 1, 1)), np.arange(count)
    for (a, b), link in sorted(links.items(), key=lambda item: item[1].variance):
        if groups[a] != groups[b]:
            joining = groups == groups[b]
            change = np.linalg.inv(poses[b]) @ link.matrix @ poses[a]
            poses[joining] = geometry.normalised(poses[joining] @ change)
            groups[joining] = groups[a]
    return poses, groups


def _relax(poses: Array, links: dict[tuple[int, int], Link], groups: Array, shape: Shape) -> Array:
    """Spreads what the links disagree by over all of them, the less sure taking more."""
    if len(links) == len(poses) - len(set(groups.tolist())):
        return poses
    unit = geometry.centred(shape, (1, 1), 2 / max(shape))
    poses = poses @ np.linalg.inv(unit)
    laplacian, pulls = np.eye(len(poses)) * 1e-6, np.zeros((len(poses), 9))
    for (a, b), link in links.items():
        miss = geometry.distance(link.matrix @ poses[a] @ unit, poses[b] @ unit, shape)
        # A small miss is the drift that this is to undo; a large one is a wrong link.
        weight = 1 / (link.variance + max(miss - 1.5, 0) ** 2 + 1e-6)
        error = geometry.normalised(np.linalg.inv(poses[b]) @ link.matrix @ poses[a]) - np.eye(3)
        laplacian[np.ix_((a, b), (a, b))] += weight * np.array([[1, -1], [-1, 1]])
        pulls[[a, b]] += weight * np.outer((-1, 1), error.ravel())
    changes = np.linalg.solve(laplacian, pulls).reshape(-1, 3, 3)
    return geometry.normalised(poses @ (np.eye(3) + changes) @ unit)


def _join(poses: Array, groups: Array) -> Array:
    """Assumes no movement between a group of frames and the frame before it."""
    seen = {groups[0]}
    for index in range(1, len(poses)):
        if groups[index] not in seen:
            seen.add(groups[index])
            members = groups == groups[index]
            poses[members] = poses[members] @ np.linalg.inv(poses[index]) @ poses[index - 1]
    return poses


def _main(groups: Array, skipped: dict[int, str]) -> int:
    """The first frame of the largest group."""
    sizes = np.bincount(groups)[groups]
    sizes[list(skipped)] = 0
    return int(sizes.argmax())


def _strays(looks: list[_Look], groups: Array, skipped: dict[int, str]) -> list[int]:
    """Frames with detail of their own that hang together with none of the main group."""
    main = groups == groups[_main(groups, skipped)]
    details = np.array([look.detail.mean() for look in looks])
    telling = details > 0.5 * _middle(details[main])
    return [i for i in np.flatnonzero(~main & telling).tolist() if i not in skipped]


def _best_covered(poses: Array, shape: Shape) -> int:
    """The frame that reaches least beyond the others: in a focus stack, the narrowest view."""
    outlines = geometry.project(np.linalg.inv(poses), geometry.corners(shape))
    limits = geometry.corners(shape)[2]

    def overhang(outline: Array) -> float:
        seen = geometry.project(poses, outline)
        return round(float(np.abs(seen - np.clip(seen, 0, limits)).sum()), 6)

    return int(np.argmin([overhang(outline) for outline in outlines]))


def _has_moved(matrices: Array, links: dict[tuple[int, int], Link], stack: _Stack) -> bool:
    """The smaller a movement, the more unanimous the cells must be about it.

    Defocus shifts edges too, and so does stepping through a thick specimen, but each its own way.
    """
    shape = stack.shape[0] * stack.factor, stack.shape[1] * stack.factor
    move = max(geometry.distance(matrix, np.eye(3), shape) for matrix in matrices)
    gain = max((link.gain for link in links.values() if link.variance < 0.1**2), default=0)
    error = math.sqrt(sum(link.variance for link in links.values()))
    return (
        (move > _LEAST_MOVE and gain > 0.8)
        or (move > 1.5 and gain > 0.25)
        or move / stack.factor > max(2, 10 * error)
    )
