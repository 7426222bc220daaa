"""Atoms that ride along with the parts that they lie in."""

import numpy as np
import scipy

from ...data.chains import Records, label_stretches
from ...numerics.arrays import Array, Points
from ...numerics.geometry import move_each
from .passage import Passage

# A change of part along a chain must be borne out by so many residues.
RIDER_HINGE_COST = 3.0
# A joint bends over about so many residues each way, so that no one bond takes all of the strain.
JOINT_RESIDUES = 1.5
# In Å. Residues whose middles lie further apart are not joined, though their file lists them in a row.
MAX_RESIDUE_STEP = 10.0


def ride(
    passage: Passage, points: Points, records: Records | None, fractions: Array, is_backwards: bool = False
) -> Array:
    """Return where points (count, 3) of the first state are at these fractions of the way, as (fractions, count, 3).

    If it `is_backwards`, they are points of the second state. With `records` they are atoms, whose chains stay whole.
    """
    _, nearest = scipy.spatial.KDTree(passage.ends if is_backwards else passage.starts).query(points)
    weights = np.eye(len(passage.motions), dtype=np.float32)[passage.labels[nearest]]
    if records is not None:
        weights = _along_chains(weights, points, records)
    to_first = np.linalg.inv(passage.motions) if is_backwards else np.eye(4)
    poses = (passage.poses_at(fraction) @ to_first for fraction in fractions)
    return np.array([move_each(np.tensordot(weights, each, 1), points) for each in poses], np.float32)


def _along_chains(votes: Array, points: Points, records: Records) -> Array:
    """Return the weights (atoms, parts) by which a chain passes smoothly, and seldom, from one part to another."""
    residues = records.residues
    first_atoms = np.flatnonzero(np.diff(residues, prepend=-1))
    middles = np.add.reduceat(points, first_atoms) / np.bincount(residues)[:, None]
    is_apart = np.linalg.norm(np.diff(middles, axis=0), axis=1) > MAX_RESIDUE_STEP
    starts_strand = is_apart | records.chain_breaks[first_atoms[1:] - 1]
    strands = np.append(0, np.cumsum(starts_strand))
    labels = label_stretches(records._replace(chains=strands[residues]), votes, RIDER_HINGE_COST)[first_atoms]
    by_strand = np.split(np.eye(votes.shape[1])[labels], np.flatnonzero(starts_strand) + 1)
    smoothed = [scipy.ndimage.gaussian_filter1d(own, JOINT_RESIDUES, axis=0, mode="nearest") for own in by_strand]
    return np.asarray(np.concatenate(smoothed)[residues])
