"""A reference that is ready to have maps or models aligned to it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ..engine.data.atoms import AtomicModel, Specimen
from ..engine.data.density import DensityMap
from ..engine.data.grids import SavedGrid
from ..engine.data.options import Options
from ..engine.data.placed import Placed
from ..engine.data.predictions import confident_atoms
from ..engine.data.result import Alignment
from ..engine.errors import MapError, OptionError
from ..engine.messages import Message, Setting
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import affine, nearest_rotation
from ..engine.numerics.nufft import load_finufft
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.prepare import Molecule
from ..engine.tasks.align import align_pair, molecule_of, prepare_pair
from ..engine.tasks.assemble import Assembly, Occupancy, in_free_places
from .inputs import MapSource, Source, check_sizes, is_piece_of, load, load_map, size_of
from .running import run_jobs

# All pieces are held at once, at up to 6 MB each. The largest complexes have about a hundred kinds of chain.
MAX_TOGETHER = 300
TOGETHER = Setting("together")


class Aligner:
    """A reference, the region of it to match, and the options. Models keep out of what is `placed` in it already."""

    def __init__(
        self, reference: Source, mask: MapSource | None, options: Options, placed: Sequence[Placed] = ()
    ) -> None:
        if mask is not None and options.method == "paper":
            raise OptionError("The paper's method takes no mask. Use the default method.")
        if mask is not None and options.together:
            raise OptionError(Message(TOGETHER, " takes no mask. Cut the map to the part that is wanted instead."))
        load_finufft()  # fail once and at once, not for each map
        given = confident_atoms(load(reference), options.plddt)
        if mask is not None and isinstance(given, AtomicModel):
            raise OptionError("A mask marks a part of a reference map. Of a model, give only the part to match.")
        if options.together and isinstance(given, AtomicModel):
            raise OptionError(Message(TOGETHER, " shares out the density of a reference map, and that is a model."))
        self.options = options
        self._reference: Specimen | Molecule = given
        self._mask = None if mask is None else load_map(mask)
        self._size = size_of(given)
        self._occupancy = Occupancy(given, placed) if placed and isinstance(given, DensityMap) else None
        # A mask says where to look, and the other options rule out the search of `together`.
        is_plain = mask is None and options.method != "paper" and not options.fit_scale
        self._may_seek_free_places = is_plain and options.partial is not False

    def for_many(self, moving: Sequence[Source], threads: int, cancel: CancelEvent | None = None) -> Self:
        """Prepare the reference once, in the detail that pieces need if any will come. It can then be sent anywhere.

        Each alignment will take so many `threads`.
        """
        options = self.options
        has_pieces = any(is_piece_of(self._size, source) for source in moving)
        with Workers(options.threads, cancel=cancel) as workers:
            self._reference = molecule_of(self._reference, workers, self._mask, for_pieces=has_pieces)
        self._reference.serve_many()
        self._mask = None  # it is now the molecule's outline
        self.options = replace(options, threads=threads)
        return self

    def align(
        self, moving: Specimen, start: Pose | None, progress: Progress | None, cancel: CancelEvent | None = None
    ) -> Alignment:
        """Align one on its own. `start` is the matrix that places it now."""
        specimen = self._checked(moving)
        with Workers(self.options.threads, progress, cancel) as workers:
            pair = prepare_pair(self._reference, specimen, self._mask, self.options, workers)
            result = align_pair(pair, self.options, _rigid(start), workers)
            [result] = self._in_free_places([pair.moving], [_rigid(start)], [result], workers)
            workers.report(1, "Done")
        return replace(result, moving_grid=SavedGrid.of(moving))

    def assemble(
        self,
        loaders: Sequence[Callable[[], Specimen]],
        starts: Sequence[Pose | None],
        progress: Progress | None,
        cancel: CancelEvent | None = None,
    ) -> list[Alignment | MapError]:
        """Fit together what the `loaders` give. One that cannot be loaded or used yields its `MapError`."""
        if len(loaders) > MAX_TOGETHER:
            limit = f"At most {MAX_TOGETHER} can be fitted together."
            raise OptionError(Message(limit, " Give each kind once, with ", Setting("copies"), "."))
        assembly = None
        grids: dict[int, SavedGrid | None] = {}

        def report(_fraction: float, stage: str) -> None:
            """Report the progress, counted in pieces placed."""
            placed = 0 if assembly is None else len(assembly.placed)
            if progress is not None:
                progress(placed / (len(loaders) + 1), stage)

        def prepare(index: int, _progress: Progress) -> Molecule:
            specimen = loaders[index]()
            grids[index] = SavedGrid.of(specimen)
            return molecule_of(self._checked(specimen), workers)

        with Workers(self.options.threads, report, cancel) as workers:
            workers.report(0, "Finding the molecules")
            assembly = Assembly(molecule_of(self._reference, workers, for_pieces=True), self.options, workers)
            pieces = list(run_jobs([partial(prepare, index) for index in range(len(loaders))], cancel=cancel))
            usable = {index: piece for index, piece in enumerate(pieces) if isinstance(piece, Molecule)}
            sought, places = list(usable.values()), [_rigid(starts[index]) for index in usable]
            results = iter(self._in_free_places(sought, places, assembly.fit(sought, places), workers))
        if progress is not None:
            progress(1, "Done")
        return [
            piece if isinstance(piece, MapError) else replace(next(results), moving_grid=grids[index])
            for index, piece in enumerate(pieces)
        ]

    def _in_free_places(
        self, pieces: list[Molecule], starts: list[Pose], results: list[Alignment], workers: Workers
    ) -> list[Alignment]:
        if self._occupancy is None:
            return results
        may_search = self._may_seek_free_places
        return in_free_places(self._occupancy, pieces, starts, results, self.options, may_search, workers)

    def _checked(self, moving: Specimen) -> Specimen:
        specimen = confident_atoms(moving, self.options.plddt)
        check_sizes(self._size, size_of(specimen), self.options)
        return specimen


def _rigid(start: Pose | None) -> Pose:
    """Return the nearest rigid matrix.

    Rounding in a stored position must not reach the result, which may be the start itself.
    """
    if start is None:
        return np.eye(4)
    return affine(nearest_rotation(start[:3, :3]), start[:3, 3])
