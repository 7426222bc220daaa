"""Atomic models of phantoms, written as text from the formats' specifications."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.phantom import Phantom, random_placement
from support.cases import molecule, piece_of


@cache
def docking(mirrored=False):
    """A map of a whole molecule, a quarter of its beads in some other pose, and where in the map they belong."""
    rng = np.random.default_rng(3)
    beads = piece_of(molecule(), 0.25, rng).beads
    to_map = np.diag([1, 1, -1 if mirrored else 1, 1.0])
    return molecule().render(56, 2.6, to_map), move(random_placement(rng, False, 90), beads), move(to_map, beads)


@cache
def subunit():
    beads = piece_of(molecule("C1", 2), 0.12, np.random.default_rng(0)).beads
    return beads - beads.mean(axis=0)


def assembly(placements, size=64, voxel=2.6):
    return Phantom(np.concatenate([move(one, subunit()) for one in placements]), np.eye(3)[None]).render(size, voxel)


def atom_line(serial, place, name=" CA ", residue="ALA", chain="A", alternate=" ", element="C", record="ATOM"):
    where = "{:8.3f}{:8.3f}{:8.3f}".format(*place)
    return f"{record:6}{serial:5d} {name}{alternate}{residue} {chain}{serial:4d}    {where}  1.00 30.00{element:>12}  "


def pdb_text(points):
    return "\n".join(["REMARK   1 KEEP ME", *(atom_line(i + 1, place) for i, place in enumerate(points)), "END", ""])


def cif_text(points):
    columns = "group_PDB id type_symbol label_atom_id label_alt_id label_comp_id label_asym_id label_seq_id"
    columns += " Cartn_x Cartn_y Cartn_z occupancy B_iso_or_equiv auth_seq_id auth_asym_id pdbx_PDB_model_num"
    rows = (f"ATOM {i} C CA . ALA A {i} {x:.3f} {y:.3f} {z:.3f} 1 30 {i} A 1" for i, (x, y, z) in enumerate(points, 1))
    head = ["data_test", "_own_category.note 'KEEP ME'", "loop_", *(f"_atom_site.{name}" for name in columns.split())]
    return "\n".join([*head, *rows, ""])


def rmsd(first, second):
    return np.sqrt(np.mean(np.sum((first - second) ** 2, axis=1)))


def peptide_lines(numbers, chain="A", shift=(0, 0, 0), first_serial=1):
    """The backbone of an ideal alpha helix of alanines, from its atoms' cylindrical coordinates."""
    backbone = {" N  ": (1.56, -26.8, -0.92), " CA ": (2.28, 0, 0), " C  ": (1.68, 26.6, 1.07), " O  ": (1.9, 20, 2.26)}
    lines = []
    for number in numbers:
        for name, (radius, degrees, height) in backbone.items():
            turn = np.radians(100 * number + degrees)
            place = np.add((radius * np.cos(turn), radius * np.sin(turn), 1.5 * number + height), shift)
            line = atom_line(first_serial + len(lines), place, name, chain=chain, element=name[1])
            lines.append(f"{line[:22]}{number:4d}{line[26:]}")
    return lines


def folded(seed, count=300):
    """One compact stretch of chain, about the origin."""
    beads = molecule("C1", seed).beads[:count]
    return beads - beads.mean(axis=0)


def two_domains(degrees):
    """A chain of 300 and 200 residues, and the same with the second domain swung about the link between them."""
    first, second = (one[np.argsort(one[:, 2])] for one in (folded(0), folded(1, 200)))
    second = second + first[-1] - second[0] + np.array([0, 0, 3.8])
    first, second = first - (middle := second[0]), second - middle
    hinge = (first[-1] + second[0]) / 2
    turned = Rotation.from_euler("x", degrees, degrees=True).apply(second - hinge) + hinge
    return np.concatenate([first, second]), np.concatenate([first, turned])


def prediction_text(points, plddt):
    lines = (atom_line(i + 1, place) for i, place in enumerate(points))
    return "".join(f"{line[:60]}{value:6.2f}{line[66:]}\n" for line, value in zip(lines, plddt, strict=True))


@cache
def complex_of_chains(mirrored=False):
    """A map of two equal chains, a homologue of theirs and a smaller chain; and the four in their places."""
    rng = np.random.default_rng(0)
    homologue = subunit() + rng.normal(0, 1.2, subunit().shape)
    places = [affine(random_placement(rng, False, 0)[:3, :3], 30 * np.array(at)) for at in np.eye(4, 3) - 0.25]
    chains = subunit(), subunit(), homologue, folded(5, 150)
    chains = [
        move(np.diag([1, 1, -1 if mirrored else 1, 1.0]) @ affine(shift=0.7 * at[:3, 3]) @ at, one)
        for at, one in zip(places, chains, strict=True)
    ]
    return Phantom(np.concatenate(chains), np.eye(3)[None]).render(56, 2.2), chains


def tossed(chains, mirrored=False):
    rng = np.random.default_rng(1)
    return [move(random_placement(rng, mirrored, 50), one) for one in chains]
