"""Candidate rotations, of both hands and both contrast signs, from common lines.

The paper orients one projection at a time and lets the projections vote. Here the same table of line
correlations scores each rotation of the whole map by all its lines at once, which pools the evidence first.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Points, Rotation, Rotations
from ..numerics.fourier import fast_size
from ..numerics.lines import line_correlations, shift_phases, unit_lines
from ..numerics.nufft import fourier_at
from ..numerics.sampling import ROTATIONS, best_distinct, uniform_directions, uniform_rotations
from ..prepare import Molecule
from ..workers import Workers, batches

PROBE_LINES = 128  # over a hemisphere; the other half of each line is its conjugate
TARGET_LINES = 3000  # over the sphere, 3.7 degrees apart
# Lines are sampled at these frequencies, in cycles per side of the probe's cube.
RADII = np.arange(2.0, 10.5)
# The smallest quick size whose band holds those frequencies.
CUBE_SAMPLES = 24
# Shifts along a line, as shares of that side: a quarter of the shortest wavelength apart, as far as centres differ.
SHIFTS = np.linspace(-0.1, 0.1, 9)
# The nearest line to a direction is read from a cube of this side, whose cells are half the lines' spacing.
DIRECTION_CELLS = 64


def search_rotations(
    probe: Molecule, target: Molecule, count: int, reflection: bool, turn: Rotation, workers: Workers
) -> Rotations:
    """Up to `count` distinct orthogonal matrices that may take the probe to the target, best first.

    `turn` is a rotation that offsets the grid of rotations tried.
    """
    radii = 2 * np.pi * RADII / probe.side
    voxel = probe.side / CUBE_SAMPLES
    probe_lines, half = workers.both(
        lambda: _central_lines(probe, _hemisphere(PROBE_LINES) @ turn, radii, voxel),
        lambda: _central_lines(target, _hemisphere(TARGET_LINES // 2), radii, voxel),
    )
    target_lines, phases = np.concatenate([half, half.conj()]), shift_phases(radii, SHIFTS * probe.side)
    # For each pair of lines, hand and contrast sign: the best correlation over shifts.
    table = np.empty((PROBE_LINES, TARGET_LINES, 1 + reflection, 2), np.float32)
    for some in batches(PROBE_LINES, 8):
        products = line_correlations(probe_lines[some], target_lines, phases)
        for sign, best in enumerate((products.max(axis=0), -products.min(axis=0))):
            for hand in range(1 + reflection):  # the other hand pairs a line with the opposite one
                table[some, :, hand, sign] = np.roll(best, hand * len(half), axis=1)
    scores = (_line_pairs() @ table.reshape(PROBE_LINES * TARGET_LINES, -1)).reshape(ROTATIONS, -1, 2)
    scores = np.maximum(scores[..., 0], scores[..., 1])
    if probe.coverage is not None or target.coverage is not None:
        # Chance gives every pair of measured lines a score, so a rotation counts by how far it exceeds that.
        measured = np.outer(*(np.sum(abs(lines) ** 2, axis=1) ** 0.5 for lines in (probe_lines, target_lines)))
        pairs = (_line_pairs() @ measured.ravel())[:, None] + 1
        scores = (scores - pairs * scores.sum() / pairs.sum() / scores.shape[1]) / np.sqrt(pairs)
    # Inversion through the centre conjugates every line, so -R is the mirrored estimate that goes with R.
    chosen, mirrored = best_distinct(uniform_rotations(ROTATIONS), scores, count)
    return np.asarray(uniform_rotations(ROTATIONS)[chosen] @ turn * (1 - 2 * mirrored)[:, None, None])


def _hemisphere(count: int) -> Points:
    return uniform_directions(2 * count)[:count]


def _central_lines(molecule: Molecule, directions: Points, radii: Array, voxel: float) -> Array:
    """Unit lines (directions, radii) through the masked spectrum, about the centroid; radii in radians per Å."""
    samples = max(fast_size(molecule.side / voxel), CUBE_SAMPLES // 2)
    frequencies = directions[:, None] * radii[:, None]
    lines = fourier_at(molecule.cube(samples) * molecule.mask_on(samples), frequencies * molecule.side / samples)
    lines = unit_lines(lines * np.exp(1j * (frequencies @ molecule.centroid).astype(np.float32)))
    return lines if molecule.coverage is None else lines * molecule.coverage.along(directions)[:, None]


@lru_cache(maxsize=1)
def _line_pairs() -> sparse.csr_matrix:
    """For each rotation, ones at the table's entries for the pairs of lines that it makes common."""
    cells = DIRECTION_CELLS
    centres = np.indices((cells,) * 3, np.float32).reshape(3, -1).T * np.float32(2 / (cells - 1)) - 1
    shell = np.flatnonzero(abs(np.linalg.norm(centres, axis=1) - 1) < 2 / cells)
    half = _hemisphere(TARGET_LINES // 2).astype(np.float32)
    lines = np.concatenate([half, -half])
    nearest = np.zeros(len(centres), np.int32)
    for part in batches(len(shell), 256):
        nearest[shell[part]] = (centres[shell[part]] @ lines.T).argmax(axis=1)

    rotations, directions = uniform_rotations(ROTATIONS).astype(np.float32), _hemisphere(PROBE_LINES).astype(np.float32)
    columns = np.empty((ROTATIONS, PROBE_LINES), np.int32)
    for part in batches(ROTATIONS, 256):
        x, y, z = np.rint((rotations[part].transpose(1, 0, 2) @ directions.T + 1) * np.float32((cells - 1) / 2))
        columns[part] = nearest.take(((x * cells + y) * cells + z).astype(np.intp))
    columns += np.arange(PROBE_LINES, dtype=np.int32) * TARGET_LINES
    starts = np.arange(ROTATIONS + 1, dtype=np.int32) * PROBE_LINES
    parts = np.ones(columns.size, np.float32), columns.ravel(), starts
    return sparse.csr_matrix(parts, shape=(ROTATIONS, PROBE_LINES * TARGET_LINES))
