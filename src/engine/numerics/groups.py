"""The point groups of rotations, on the axes that RELION gives them."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Rotation, Rotations, Vector
from .geometry import nearest_rotation, rotation_from_vector, rotation_vector
from .sampling import keep_distinct

GOLDEN = (1 + 5**0.5) / 2
# Beyond this a ring's subunits are too small for the grid on which they are counted.
MAX_FOLD = 60
X, Y, Z = np.eye(3)
# The icosahedral settings are I2, turned about y by so many radians.
ICOSAHEDRAL_TURNS = {"I1": np.pi / 2, "I2": 0.0, "I3": -np.arctan(1 / GOLDEN), "I4": np.arctan(1 / GOLDEN)}
CUBIC_ORDERS = {"T": 12, "O": 24, "I": 60}
_T_DYAD = 0, 2**0.5, 1


def is_group(name: str) -> bool:
    ring = re.fullmatch(r"C([1-9][0-9]?)|D([2-9]|[1-9][0-9])", name)
    return name in (*CUBIC_ORDERS, *ICOSAHEDRAL_TURNS) or (ring is not None and int(name[1:]) <= MAX_FOLD)


def turn(axis: ArrayLike, fold: float) -> Rotation:
    """A `fold`-th of a full turn."""
    return rotation_from_vector(np.array(axis) / np.linalg.norm(np.array(axis)) * 2 * np.pi / fold)


def generators(name: str) -> Rotations:
    if name[0] == "I":
        setting = rotation_from_vector(Y * ICOSAHEDRAL_TURNS.get(name, 0.0))
        return np.asarray(setting @ [turn((1, 0, GOLDEN), 5), turn((0, 1, GOLDEN**2), 3)] @ setting.T)
    if name in CUBIC_ORDERS:
        return np.array([turn(Z, 3), turn(_T_DYAD, 2)] if name == "T" else [turn(Z, 4), turn((1, 1, 1), 3)])
    return np.array([turn(Z, int(name[1:])), *([turn(X, 2)] if name[0] == "D" else [])])


def closure(turns: Sequence[Rotation] | Rotations) -> Rotations:
    """All products of exact rotations, the identity first."""
    group = np.eye(3)[None]
    done = 0
    while done < len(group):
        for product in np.asarray(turns) @ group[done]:
            if abs(group - product).max(axis=(1, 2)).min() > 1e-6:
                group = np.concatenate([group, product[None]])
        done += 1
    return group


@lru_cache(maxsize=32)
def rotations_of(name: str) -> Rotations:
    return closure(generators(name))


def equal_settings(name: str) -> Rotations:
    """The rotations that leave a group with more than one axis on its standard axes."""
    if name[0] == "D":
        return rotations_of("O" if name == "D2" else f"D{2 * int(name[1:])}")
    return closure([*generators(name), turn(_T_DYAD, 4)]) if name == "T" else rotations_of(name)


def setting_with(name: str, turns: Rotations, degrees: float) -> Rotation | None:
    """Of the settings in which a group has the first turn and one about another axis, that which has most of them."""
    group, tolerance = rotations_of(name), np.radians(degrees)
    # A half turn's axis has no sign.
    members, vectors = np.concatenate([half := rotation_vector(group[1:]), -half]), rotation_vector(turns)
    lengths, angles = np.linalg.norm(members, axis=1), np.linalg.norm(vectors, axis=1)[:, None]
    units, directions, fits = members / lengths[:, None], vectors / (angles + 1e-30), abs(angles - lengths) < tolerance
    second = int(np.argmax(abs(directions @ directions[0]) < np.cos(2 * tolerance)))
    between = np.arccos(np.clip(units @ units.T, -1, 1)) - np.arccos(np.clip(directions[0] @ directions[second], -1, 1))
    pairs = np.argwhere(np.outer(fits[0], fits[second]) & (abs(between) < tolerance))
    if not second or not len(pairs):
        return None
    settings = nearest_rotation(directions[[0, second]].T @ units[pairs[:: len(group) // 12]])  # many are alike
    local = (settings.swapaxes(1, 2)[:, None] @ turns @ settings[:, None]).reshape(len(settings), -1, 9)
    traces = (local @ group.reshape(-1, 9).T).max(axis=2)
    return np.asarray(settings[np.sum(traces > 1 + 2 * np.cos(tolerance), axis=1).argmax()])


def axes_of(group: Rotations) -> list[tuple[Vector, int]]:
    """The direction and the order of each axis of an exact group, whose first member is the identity."""
    directions = np.linalg.svd(group[1:] - np.eye(3))[2][:, 2]
    same = abs(directions @ directions.T) > 1 - 1e-6
    return [(directions[index], int(same[index].sum()) + 1) for index in keep_distinct(same)]
