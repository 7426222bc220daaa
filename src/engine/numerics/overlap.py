"""The convex body in which two boxes overlap, known by its edges (count, 2, 3)."""

from itertools import combinations

import numpy as np

from .arrays import Array, Pose


def overlap_edges(first: Array, matrix: Pose, second: Array) -> Array:
    """Of the part of the `first` box (2, 3) that `matrix` takes into the `second`. There are none if it misses."""
    lengths = np.linalg.norm(matrix[:3, :3], axis=1)
    normals = np.tile(np.vstack([np.eye(3), matrix[:3, :3] / lengths[:, None]]), (2, 1))
    levels = np.hstack([first, (second - matrix[:3, 3]) / lengths]).ravel()
    faces = np.array(list(combinations(range(12), 3)))
    faces = faces[abs(np.linalg.det(normals[faces])) > 1e-9]
    points = np.linalg.solve(normals[faces], levels[faces, None])[..., 0]
    is_corner = ((points @ normals.T - levels) * np.repeat([1, -1], 6) > -1e-4).all(axis=1)
    points, faces = points[is_corner], faces[is_corner]
    faces_shared = (faces[:, None, :, None] == faces[:, None]).sum(axis=(2, 3))
    return np.asarray(points[np.argwhere(np.triu(faces_shared == 2))])


def sections(edges: Array, levels: Array, reach: float) -> Array:
    """The bounds (levels, 2, 2) of the body's other two coordinates, where its first is within reach of each level."""
    starts, rises = edges[:, 0].T[..., None], (edges[:, 1] - edges[:, 0]).T[..., None]
    below, above = ((levels + side - starts[0]) / (rises[0] + 1e-9) for side in (-reach, reach))
    misses = (np.minimum(below, above) > 1) | (np.maximum(below, above) < 0)
    one, other = (starts[1:] + np.clip(share, 0, 1) * rises[1:] for share in (below, above))
    low = np.where(misses, edges.max(), np.minimum(one, other)).min(axis=1)
    return np.stack([low.T, np.where(misses, edges.min(), np.maximum(one, other)).max(axis=1).T], axis=1)
