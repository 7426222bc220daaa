"""Every model that is written is read by the next program: ChimeraX, or gemmi for the operators."""

import gemmi
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap, MapError, place_model
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.files import models
from chimerax.mapalign.files.model_writing import write_model
from support.chimerax_session import open_structures
from support.models import atom_line, peptide_lines

MOTIONS = affine(Rotation.random(2, random_state=0).as_matrix(), [(210, -20, 30), (-40, 5, 90)])
HALF_TURN = affine(np.diag([-1, -1, 1]), (30, 4, 0))
# Chain A has a gap, with a TER in it, and chain B has no stated sequence.
ATOMS = [
    *peptide_lines(range(3, 13)),
    "TER",
    *peptide_lines(range(17, 25), first_serial=50),
    "TER",
    *peptide_lines(range(1, 9), "B", (12, 0, 0), 100),
    "TER",
    atom_line(200, (5, 9, 5), " O  ", "HOH", element="O", record="HETATM"),
]
STRUCTURE = [
    *(f"SEQRES {row:3d} A   26  " + " ".join(["ALA"] * 13) for row in (1, 2)),
    "HELIX    1   1 ALA A   18  ALA A   23  1                                   6",
    "SHEET    1   S 1 ALA B   2  ALA B   5  0",
]


def rows(form, number, matrix):
    return [form.format(i + 1, number) + "{:10.6f}{:10.6f}{:10.6f}{:15.5f}".format(*matrix[i]) for i in range(3)]


FRAME = [
    "REMARK   3  TLS DETAILS",
    "REMARK   3   NUMBER OF TLS GROUPS  : 1",
    "REMARK   3   TLS GROUP : 1",
    "REMARK   3    ORIGIN FOR THE GROUP (A):   1.0000   2.0000   3.0000",
    "REMARK   3  BULK SOLVENT MODELLING.",
    "REMARK 350 BIOMOLECULE: 1",
    "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A, B",
    *rows("REMARK 350   BIOMT{}{:4d}", 1, np.eye(4)),
    *rows("REMARK 350   BIOMT{}{:4d}", 2, HALF_TURN),
    "CRYST1   50.000   60.000   70.000  90.00  90.00  90.00 P 21 21 21    4",
    "SCALE1      0.020000  0.000000  0.000000        0.00000",
    "SCALE2      0.000000  0.016667  0.000000        0.00000",
    "SCALE3      0.000000  0.000000  0.014286        0.00000",
    *rows("MTRIX{}{:4d}", 1, HALF_TURN),
]


def pdb_file(folder, *parts):
    (folder / "in.pdb").write_text("\n".join([line for part in parts for line in part] + ["END", ""]))
    return folder / "in.pdb"


def cif_file(folder, *parts):
    """As the PDB gives it out, with the promise of fixed columns."""
    structure = gemmi.read_pdb_string("\n".join(line for part in parts for line in part if line != "TER"))
    structure.name = "test"
    structure.setup_entities()
    for entity in structure.entities:
        entity.full_sequence = ["ALA"] * 26 * (entity.entity_type == gemmi.EntityType.Polymer)
    for residue in (one for chain in structure[0] for one in chain if one.name == "ALA"):
        residue.label_seq = residue.seqid.num
    options, document = gemmi.cif.WriteOptions(), structure.make_mmcif_document()
    options.align_loops, options.misuse_hash = 30, True
    head, _, rest = document.as_string(options).partition("\n")
    promise = "_audit_conform.dict_name mmcif_pdbx.dic\n_audit_conform.dict_version 5.279"
    promise += "\n_pdbx_refine_tls.id 1\n_pdbx_refine_tls.origin_x 1.0" * (FRAME in parts)
    (folder / "in.cif").write_text("\n".join([head, promise, rest]))
    return folder / "in.cif"


def told(structure):
    chains = [(chain.chain_id, chain.existing_residues.numbers.tolist()) for chain in structure.chains]
    return chains, structure.residues.ss_types.tolist(), structure.num_atoms, structure.num_bonds


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("output", ["out.pdb", "out.cif"])
@pytest.mark.parametrize("make", [pdb_file, cif_file])
def test_chimerax_opens_it_as_it_opens_the_input(make, output, count, session, tmp_path):
    [given] = open_structures(session, source := make(tmp_path, STRUCTURE, FRAME, ATOMS))
    write_model(tmp_path / output, str(source), MOTIONS[:count], False)
    placed = open_structures(session, tmp_path / output)
    assert session.captured.text("warning") == ""
    assert set(given.residues.ss_types) == {0, 1, 2}
    assert [told(one) for one in placed] == [told(given)] * count
    for one, motion in zip(placed, MOTIONS, strict=False):
        assert np.allclose(one.atoms.coords, move(motion, given.atoms.coords), atol=2e-3)


def test_an_mmcif_file_without_sequences_gains_them(session, tmp_path):
    structure = gemmi.read_pdb_string("\n".join(STRUCTURE[2:] + peptide_lines(range(17, 25))))
    structure.setup_entities()
    structure.make_mmcif_document().write_file(str(tmp_path / "in.cif"))
    write_model(tmp_path / "out.cif", str(tmp_path / "in.cif"), MOTIONS[:1], False)
    [placed] = open_structures(session, tmp_path / "out.cif")
    assert told(placed)[:2] == ([("A", list(range(17, 25)))], [0, 1, 1, 1, 1, 1, 1, 0])
    assert session.captured.text("warning") == ""


def test_the_strands_of_a_prediction_survive_as_pdb(session, tmp_path):
    source = cif_file(tmp_path, STRUCTURE[:3], ATOMS)
    source.write_text(source.read_text().replace("HELX_P", "STRN"))
    write_model(tmp_path / "out.pdb", str(source), MOTIONS[:1], False)
    assert told(open_structures(session, tmp_path / "out.pdb")[0])[1].count(2) == 6


def places(model):
    return np.array([site.atom.pos.tolist() for site in model.all()])


def built(path):
    """The atoms of the assembly, and of the NCS mates."""
    structure, naming = gemmi.read_structure(str(path)), gemmi.HowToNameCopiedChain.AddNumber
    assembly = places(gemmi.make_assembly(structure.assemblies[0], structure[0], naming))
    structure.expand_ncs(naming)
    return np.concatenate([assembly, places(structure[0])])


@pytest.mark.parametrize("output", ["out.pdb", "out.cif"])
@pytest.mark.parametrize("make", [pdb_file, cif_file])
def test_operators_move_with_the_model_and_its_crystal_is_left_out(make, output, tmp_path):
    source = make(tmp_path, STRUCTURE, FRAME, ATOMS)
    [warning] = write_model(tmp_path / output, str(source), MOTIONS[:1], False)
    found, expected = built(tmp_path / output), move(MOTIONS[0], built(source))
    assert len(found) == len(expected) > 3 * len(ATOMS)
    assert np.linalg.norm(found[:, None] - expected, axis=2).min(axis=0).max() < 0.005
    assert not gemmi.read_structure(str(tmp_path / output)).cell.is_crystal()
    assert "crystal" in warning
    assert "TLS" in warning
    assert not {"ORIGIN", "SCALE1", "_pdbx_refine_tls.origin_x"} & set((tmp_path / output).read_text().split())


@pytest.mark.parametrize("make", [pdb_file, cif_file])
def test_no_operator_holds_for_all_copies(make, tmp_path):
    source = make(tmp_path, STRUCTURE, FRAME, ATOMS)
    [warning] = write_model(output := source.with_stem("out"), str(source), MOTIONS, False)
    structure = gemmi.read_structure(str(output))
    assert (len(structure.assemblies), len(structure.ncs), "operators" in warning) == (0, 0, True)


def test_a_block_of_global_notes_may_come_first(session, tmp_path):
    source = cif_file(tmp_path, STRUCTURE, ATOMS)
    expected = models.read_model(source).coordinates
    source.write_text("data_global\n_audit.creation_method REFMAC\n" + source.read_text())
    write_model(tmp_path / "out.cif", str(source), MOTIONS[:1], False)
    assert np.array_equal(models.read_model(source).coordinates, expected)
    assert np.allclose(
        open_structures(session, tmp_path / "out.cif")[0].atoms.coords[0], move(MOTIONS[0], expected[0]), atol=1e-3
    )


def test_a_shear_is_refused(tmp_path):
    with pytest.raises(MapError, match="shears"):
        place_model(
            np.diag([1, 1.1, 1, 1]), pdb_file(tmp_path, ATOMS), DensityMap(np.ones((9, 9, 9))), tmp_path / "o.pdb"
        )


def test_a_model_beyond_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.cif", "wb") as file:
        file.truncate(models.MAX_MODEL_BYTES + 1)
    with pytest.raises(MapError, match="limit of 300 MB"):
        models.read_model(tmp_path / "huge.cif")
