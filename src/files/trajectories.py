"""Write a model once for each frame of a morph, as one file that ChimeraX opens as a trajectory."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..engine.data.atoms import ChainModel
from ..engine.data.chains import Records
from ..engine.errors import MapError
from ..engine.numerics.arrays import Array
from .model_writing import structure_text
from .models import blaming, parse_model, read_whole
from .streams import writing
from .structures import load_gemmi

# All frames together have at most so many atoms, which make 800 MB of text.
MAX_TRAJECTORY_ATOMS = 10_000_000
TITLE = "Frames of a morph, by MapAlign"
# Either format has its title within so many bytes of its start.
TITLE_BYTES = 20_000


def write_trajectory(
    path: Path, source: str, frames: int, ride: Callable[[ChainModel], Array], overwrite: bool
) -> None:
    """Write the first model in the file `source`. `ride` gives its atoms' places (frames, atoms, 3), in Å."""
    gemmi = load_gemmi()
    with blaming(source):
        structure = parse_model(read_whole(source), source)
    del structure[1:]
    first = structure[0]
    sites = list(first.all())
    if frames * len(sites) > MAX_TRAJECTORY_ATOMS:
        found = f"{frames} frames of {source} have more than the limit of {MAX_TRAJECTORY_ATOMS:,} atoms"
        raise MapError(f"{found}. Ask for fewer frames, or give a part of the model.")
    names, numbers = np.array([site.chain.name for site in sites]), [site.residue.seqid.num or 0 for site in sites]
    records = Records(names, np.array(numbers), np.zeros(len(sites)))
    places = ride(ChainModel([site.atom.pos.tolist() for site in sites], 1.0, records, name=source))

    # The crystal and the assembly of the file do not hold for a bent model in another frame.
    trajectory = gemmi.Structure()
    trajectory.info["_struct.title"] = TITLE
    trajectory.helices, trajectory.sheets, trajectory.entities = structure.helices, structure.sheets, structure.entities
    for frame in places:
        for site, place in zip(sites, frame.tolist(), strict=True):
            site.atom.pos, site.atom.aniso = gemmi.Position(*place), gemmi.SMat33f(0, 0, 0, 0, 0, 0)
        trajectory.add_model(first)
    trajectory.renumber_models()
    trajectory.setup_entities()
    with writing(path, overwrite) as file:
        file.write(structure_text(trajectory, source, path).encode("utf-8", "surrogateescape"))


def is_our_trajectory(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return TITLE.upper().encode() in file.read(TITLE_BYTES).upper()
    except OSError:
        return False
