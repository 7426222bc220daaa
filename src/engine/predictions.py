"""Predicted models: their pLDDT, which stands where a B-factor would, and their domains."""

import numpy as np

from .atoms import AtomicModel, Specimen, records_of, some_atoms
from .chains import label_stretches
from .errors import MapError
from .numerics.arrays import Array, Flags, Points
from .numerics.separable import ramp

# An atom counts not at all up to the first pLDDT, and in full from the second. Under this weight it is left out.
LOOSE, CONFIDENT, MIN_WEIGHT = 50.0, 75.0, 0.2
# A stretch of chain counts as loose, or as confident, only if it is twice this many residues long.
STRETCH_COST = 3
# With fewer confident atoms than a short helix has, the whole model is the better guess.
MIN_CONFIDENT_ATOMS = 100
# Residues touch within so many Å.
CONTACT = 10.0
# pLDDT rises towards the core, and a B-factor falls. Values that correlate with burial above the first are pLDDT, and
# above the second if the file says that it is a prediction.
RISES, DOES_NOT_FALL = 0.25, 0.0
# A model falls into domains where under this share of the smaller side's contacts hold the two sides together.
MAX_HELD = 0.06
# In residues: the smallest domain, and as many as are looked at to find the domains.
MIN_DOMAIN, MAX_NODES = 40, 1200
NOTE = "the atoms were weighted by their pLDDT"


def confident_part(specimen: Specimen, has_plddt: bool | None) -> Specimen:
    """A prediction without its loose coils; anything else as it is. `has_plddt` overrides the guess."""
    if not isinstance(specimen, AtomicModel) or (has_plddt is not None and not has_plddt):
        return specimen
    records = records_of(specimen)
    values = np.zeros(1) if records is None else records.b_factors * (100 if records.b_factors.max() <= 1 else 1)
    is_in_range = 0 <= values.min() < values.max() <= 100
    if has_plddt and not is_in_range:
        raise MapError(f"{specimen.name} holds no pLDDT, which varies between 0 and 100. Leave out plddt=True.")
    if not (has_plddt or (is_in_range and _looks_like_plddt(specimen, values))):
        return specimen
    weights = ramp((values - LOOSE) / (CONFIDENT - LOOSE))
    assert records is not None
    weights = np.maximum(weights, MIN_WEIGHT) * label_stretches(
        records, np.eye(2)[(weights > MIN_WEIGHT) * 1], STRETCH_COST
    )
    if np.count_nonzero(weights) < MIN_CONFIDENT_ATOMS:
        return some_atoms(specimen, np.ones(len(values)), ("the pLDDT is low throughout, so all atoms count alike",))
    loose = float(np.mean(weights == 0))
    return some_atoms(specimen, weights, (NOTE + f", and {loose:.0%} were too loose to count" * (loose >= 0.005),))


def _looks_like_plddt(model: AtomicModel, values: Array) -> bool:
    from scipy.spatial import KDTree  # slow to import

    records = records_of(model)
    assert records is not None
    if records.is_predicted is False or values.max() < LOOSE:
        return False
    places, own = _by_residue(model, model.coordinates), _by_residue(model, values[:, None])[:, 0]
    burial = KDTree(places).query_ball_point(places, CONTACT, return_length=True)
    own, burial = own - own.mean(), burial - burial.mean()
    correlation = own @ burial / (np.linalg.norm(own) * np.linalg.norm(burial) + 1e-30)
    return bool(correlation > (DOES_NOT_FALL if records.is_predicted else RISES))


def _residues(model: AtomicModel) -> Array:
    records = records_of(model)
    return np.arange(len(model.weights)) if records is None else records.residues


def _by_residue(model: AtomicModel, columns: Array) -> Array:
    residues = _residues(model)
    return np.column_stack([np.bincount(residues, column) / np.bincount(residues) for column in columns.T])


def domains(model: AtomicModel) -> list[AtomicModel]:
    """Largest first; none if the model is one compact body."""
    from scipy.spatial import KDTree

    places = _by_residue(model, model.coordinates)
    nodes = places[:: (stride := len(places) // MAX_NODES + 1)]
    todo, found = [np.arange(len(nodes))], list[Array]()
    while todo:
        side = _weakest_cut(nodes[members := todo.pop()], CONTACT * np.cbrt(stride))
        todo += [] if side is None else [members[side], members[~side]]
        found += [members] if side is None else []
    owners = KDTree(nodes).query(places)[1][_residues(model)]
    large = sorted((members for members in found if len(members) * stride >= MIN_DOMAIN), key=len, reverse=True)
    return [some_atoms(model, np.isin(owners, members) * 1.0) for members in large] if found[1:] else []


def _weakest_cut(places: Points, reach: float) -> Flags | None:
    """The normalised cut of Shi and Malik, on the graph of contacts."""
    if len(places) < MIN_DOMAIN:
        return None
    contacts = (np.linalg.norm(places[:, None] - places, axis=2) < reach) + 1e-6
    degrees = contacts.sum(axis=1)
    order = np.argsort(np.linalg.eigh(contacts / np.sqrt(np.outer(degrees, degrees)))[1][:, -2] / np.sqrt(degrees))
    within, volumes = contacts[np.ix_(order, order)].cumsum(0).cumsum(1).diagonal()[:-1], degrees[order].cumsum()[:-1]
    held = (volumes - within) / np.minimum(volumes, degrees.sum() - volumes)
    return np.isin(np.arange(len(places)), order[: held.argmin() + 1]) if held.min() < MAX_HELD else None
