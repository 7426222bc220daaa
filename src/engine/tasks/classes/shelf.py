"""The molecules of a set's maps. Each is wanted several times, and thousands would not fit into memory whole."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...errors import MapError
from ...numerics.workers import Workers
from ...prepare import OUTLINE_SAMPLES, Molecule, extract_molecule
from .sampling import Loader, affordable_samples

# So many molecules that cannot be made small are kept in memory. The others are found again when they are wanted.
LARGE_MOLECULES = 24


class Shelf:
    """Keeps each molecule without the detail that would only slow its alignment."""

    def __init__(self, loaders: Sequence[Loader], workers: Workers) -> None:
        self._loaders, self._workers = loaders, workers
        # Two large arrays go back to the system when they are freed, which thousands of small ones do not.
        self._spectra = np.empty((len(loaders), *(affordable_samples(2 * len(loaders)),) * 3), np.float32)
        self._outlines = np.empty((len(loaders), *(OUTLINE_SAMPLES,) * 3), np.float16)
        self._small: dict[int, Molecule] = {}
        self._read = lru_cache(LARGE_MOLECULES)(self._extract)

    def clear(self) -> None:
        """Free the memory now. The cache refers back to the shelf, which would otherwise wait for the collector."""
        del self._read

    def find(self, index: int) -> Molecule | str:
        """Return a map's molecule, or say why it has none."""
        found = self._small.get(index) or self._read(index)
        if isinstance(found, str) or index not in self._small:
            return found
        # A copy, so that what is worked out from it is let go of afterwards.
        return replace(found, spectrum=found.spectrum.copy(), outline=found.outline.astype(np.float32))

    def __getitem__(self, index: int) -> Molecule:
        found = self.find(index)
        assert isinstance(found, Molecule)
        return found

    def _extract(self, index: int) -> Molecule | str:
        density = self._loaders[index]()  # a file that cannot be read is the user's to mend, and no junk
        try:
            molecule = extract_molecule(density, self._workers)
        except MapError as error:
            return str(error)
        if molecule.cut is not None or molecule.with_clutter is not None:  # those are on the molecule's own voxels
            return molecule
        band = (slice(min(molecule.samples, self._spectra.shape[1])),) * 3
        spectrum, outline = self._spectra[index][band], self._outlines[index]
        spectrum[...], outline[...] = molecule.spectrum[band], molecule.outline
        self._small[index] = replace(molecule, spectrum=spectrum, outline=outline)
        return self._small[index]
