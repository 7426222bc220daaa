"""Write several placed models as one, in which no two chains share a name."""

from collections.abc import Iterator, Sequence
from itertools import count, product
from pathlib import Path
from string import ascii_lowercase, ascii_uppercase, digits
from typing import Any

from ..engine.errors import MapError
from ..engine.numerics.arrays import Pose
from .model_writing import is_to_be_cif, placed_structure, structure_text
from .models import atom_block, blaming, is_cif, load_gemmi, parse_model, read_whole
from .polymers import join_chains, read_strands
from .streams import writing


def write_complex(path: Path, motions: Sequence[tuple[str, Pose]], overwrite: bool) -> tuple[str, ...]:
    """The first MODEL of each file, with its secondary structure and links. Returns the warnings."""
    gemmi, members = load_gemmi(), [(source, _read(source, motion)) for source, motion in motions]
    whole, renamed = gemmi.Structure(), dict[str, list[str]]()
    whole.add_model(members[0][1][0])
    del whole[0][:]
    used, stated = set[str](), {chain.name for _, one in members for chain in one[0]}
    spare = (name for name in _chain_names() if name not in stated)
    for number, (source, one) in enumerate(members, start=1):
        for name in dict.fromkeys(chain.name for chain in one[0]):
            if name in used:
                one.rename_chain(name, new := next(spare))
                renamed.setdefault(source, []).append(f"{name} to {new}")
            used.add(name)
        for chain in one[0]:
            whole[0].add_chain(chain)
        for link in one.connections:
            link.name = f"{link.name}_{number}"
        for kind in ("helices", "sheets", "connections", "cispeps"):
            getattr(whole, kind).extend(getattr(one, kind))
    if not is_to_be_cif(path) and any(len(chain.name) > 1 for chain in whole[0]):
        raise MapError(f"The complex has more chains, or longer names, than a PDB file holds. End {path} in .cif.")
    for number, sheet in enumerate(whole.sheets, start=1):
        sheet.name = str(number)
    whole.assign_subchains(force=True, fail_if_unknown=False)
    whole.setup_entities()
    with writing(path, overwrite) as file:
        file.write(structure_text(whole, "complex", path).encode())
    return tuple(f"In {path.name}, chains of {source} are renamed: {', '.join(to)}." for source, to in renamed.items())


def _read(source: str, motion: Pose) -> Any:
    with blaming(source):
        structure = parse_model(text := read_whole(source), source)
        if is_cif(text):
            read_strands(structure, atom_block(load_gemmi().cif.read_string(text.encode("ascii", "replace").decode())))
        return placed_structure(join_chains(structure), [motion])


def _chain_names() -> Iterator[str]:
    letters = ascii_uppercase + ascii_lowercase + digits
    return ("".join(name) for length in count(1) for name in product(letters, repeat=length))
