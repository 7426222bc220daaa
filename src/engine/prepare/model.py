"""A molecule from atoms. No resolution is needed: spectra are flattened, and each shell counts as it correlates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from ..atoms import AtomicModel, notes_of
from ..numerics import separable
from ..numerics.arrays import Points, Rotation
from ..numerics.fourier import analyse, fast_size
from ..numerics.geometry import affine, turn_onto
from ..numerics.nufft import spectrum_of_points
from ..predictions import domains
from .extraction import CUBE_MARGIN, MASK_SIGMA, MAX_CUBE_SAMPLES, MIN_CUBE_SAMPLES
from .molecule import MASK_SAMPLES, Molecule

# Voxels of this size in Å hold all that a pose can use.
ATOM_VOXEL = 1.1
# The outline reaches this far beyond the atoms, in Å and as a share of the model's width, to take in their blur.
ENVELOPE, ENVELOPE_SHARE = 2.0, 0.012
# It is where the blurred atoms have this share of the density that a typical atom is surrounded by.
ENVELOPE_LEVEL = 0.12
# Each domain that is tried alone costs a search.
MAX_DOMAINS = 4


def model_molecule(model: AtomicModel) -> Molecule:
    axes = _own_axes(model.coordinates)
    atoms = model.coordinates @ axes
    low, high = atoms.min(axis=0), atoms.max(axis=0)
    blur = ENVELOPE + ENVELOPE_SHARE * np.max(high - low)
    center, side = (low + high) / 2, CUBE_MARGIN * float(np.max(high - low) + 2 * blur)
    places = (atoms - center) / side + 0.5
    samples = fast_size(np.clip(side / ATOM_VOXEL, MIN_CUBE_SAMPLES, MAX_CUBE_SAMPLES))

    voxels = np.ravel_multi_index(tuple(np.rint(places * MASK_SAMPLES).astype(int).T), (MASK_SAMPLES,) * 3)
    counts = np.bincount(voxels, model.weights, MASK_SAMPLES**3).reshape((MASK_SAMPLES,) * 3).astype(np.float32)
    density = separable.smooth(counts, max(blur * MASK_SAMPLES / side, MASK_SIGMA))
    inside = density > ENVELOPE_LEVEL * np.median(density.ravel()[voxels])
    spectrum = spectrum_of_points(places, model.weights / model.weights.sum(), (samples,) * 3)
    return Molecule(
        name=model.name,
        spectrum=analyse(fft.irfftn(spectrum, norm="forward")),
        side=side,
        mask=separable.smooth(inside.astype(np.float32), MASK_SIGMA),
        to_map=affine(axes, axes @ center),
        atoms=model,
        set_aside=notes_of(model),
    )


def domain_molecules(molecule: Molecule) -> Iterator[Molecule]:
    """A prediction's domains are often right, and the angles between them wrong."""
    if molecule.atoms is not None and notes_of(molecule.atoms):
        for domain in domains(molecule.atoms)[:MAX_DOMAINS]:
            yield replace(model_molecule(domain), atoms=molecule.atoms)


def _own_axes(atoms: Points) -> Rotation:
    """Axes that turn with the model, so that its cube, and with that the result, is the same from every start.

    Its length lies along the cube's diagonal, which makes the cube smallest and its voxels finest.
    """
    centred = atoms - atoms.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    axes *= np.where(np.sum((centred @ axes) ** 3, axis=0) < 0, -1, 1)
    axes[:, 0] = np.cross(axes[:, 1], axes[:, 2])
    return np.asarray(axes @ turn_onto(np.ones(3) / np.sqrt(3)).T)
