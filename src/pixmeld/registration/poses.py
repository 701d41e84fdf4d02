"""Solves a pose graph: frames are its nodes, and the transforms between pairs its links.

A frame's pose takes the pixels of its group's common frame to its own.
"""

import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.registration import geometry
from pixmeld.registration.pairwise import PairwiseTransform

Links = dict[tuple[int, int], PairwiseTransform]
"""By the indices of their first and second frames."""


def initial_poses(count: int, links: Links) -> tuple[Array, Array]:
    """Poses from the surest links alone, and a label for each group that hangs together."""
    poses, groups = np.tile(np.eye(3), (count, 1, 1)), np.arange(count)
    for (a, b), link in sorted(links.items(), key=lambda item: item[1].variance):
        if groups[a] != groups[b]:
            joining = groups == groups[b]
            change = np.linalg.inv(poses[b]) @ link.matrix @ poses[a]
            poses[joining] = geometry.normalised(poses[joining] @ change)
            groups[joining] = groups[a]
    return poses, groups


def optimize_poses(poses: Array, links: Links, groups: Array, shape: Shape) -> Array:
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


def joined_poses(poses: Array, groups: Array) -> Array:
    """Poses in one frame for all groups, assuming no movement from the frame before each."""
    seen = {groups[0]}
    for index in range(1, len(poses)):
        if groups[index] not in seen:
            seen.add(groups[index])
            members = groups == groups[index]
            poses[members] = poses[members] @ np.linalg.inv(poses[index]) @ poses[index - 1]
    return poses


def total_error(poses: Array, links: Links, shape: Shape) -> float:
    """The uncertainty of all links together, in pixels: each one's own, or its miss.

    Rings of defocus grow like a zoom, but such links contradict each other.
    """
    misses = (
        geometry.distance(link.matrix @ poses[a], poses[b], shape) for (a, b), link in links.items()
    )
    variances = [link.variance for link in links.values()]
    return float(np.sqrt(np.maximum(np.square(list(misses)), variances).sum()))
