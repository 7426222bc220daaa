"""The method from end to end."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .attempt import Attempt, attempt
from .density import DensityMap
from .errors import OptionError
from .frame import frame
from .geometry import Array, affine, nearest_rotation
from .molecule import Molecule
from .nufft import load_finufft
from .options import Options
from .pair import Pair
from .paper.method import align_as_published
from .polish import polish
from .result import Alignment, Verdict
from .scale import local_mismatch, mismatch_warning, scale_guesses
from .summary import summarise
from .workers import CancelEvent, Progress, Workers

# A piece whose cube is smaller than the whole's by more than this is a featureless dot to the wide search.
MAX_SIDE_RATIO = 10


@dataclass(frozen=True)
class Aligner:
    """A reference, the region of it to match, and the options."""

    reference: DensityMap | Molecule
    mask: DensityMap | None
    options: Options

    def __post_init__(self) -> None:
        load_finufft()  # fail once and at once, not for each map
        if self.mask is not None and self.options.method == "paper":
            raise OptionError("The paper's method takes no mask. Use the default method.")

    def prepared(self, cancel: CancelEvent | None = None) -> Aligner:
        """The same aligner with the reference framed, for use on many maps. It is small enough to send anywhere."""
        with Workers(self.options.threads, cancel=cancel) as workers:
            return Aligner(self._framed(workers), None, self.options)

    def align(
        self,
        moving: DensityMap,
        start: Array | None = None,
        progress: Progress | None = None,
        cancel: CancelEvent | None = None,
    ) -> Alignment:
        """Align `moving`, which the rigid matrix `start` places now."""
        # Rounding in a stored position must not reach the result, for which the start is a candidate.
        start = np.eye(4) if start is None else affine(nearest_rotation(start[:3, :3]), start[:3, 3])
        with Workers(self.options.threads, progress, cancel) as workers:
            workers.report(0, "Finding the molecules")
            pair = Pair(*self._frame_both(moving, workers), cleaner_probe=self.options.fit_scale)
            result = align_pair(pair, self.options, start, workers)
            workers.report(1, "Done")
        return result

    def _frame_both(self, moving: DensityMap, workers: Workers) -> tuple[Molecule, Molecule]:
        # A thread for each map suits two cores. With more, or with one map to do, all threads share each map's slabs.
        if workers.threads > 2 or isinstance(self.reference, Molecule):
            return self._framed(workers), frame(moving, workers)
        return workers.both(lambda: self._framed(workers), lambda: frame(moving, workers))

    def _framed(self, workers: Workers) -> Molecule:
        return self.reference if isinstance(self.reference, Molecule) else frame(self.reference, workers, self.mask)


def align_pair(pair: Pair, options: Options, start: Array, workers: Workers) -> Alignment:
    """Search by common lines, widen the search if that does not settle it, and report."""
    best = _search_quickly(pair, options, start, workers)
    if _needs_wide_search(best, options):
        best = max(attempt(pair, options, start, workers, wide=True), best, key=_merit)
    if best.pair.is_piece and best.verdict is not Verdict.POOR:
        best = replace(best, outcome=polish(best.pair, best.outcome, options.fit_scale, workers))
    warnings = options.warnings() + _check_voxel_size(best, options, start, workers)
    if options.method == "paper":
        best = align_as_published(best, options, workers)
    workers.report(0.95, "Summing up")
    return summarise(best, start, options.fit_scale, warnings)


def _search_quickly(pair: Pair, options: Options, start: Array, workers: Workers) -> Attempt:
    """Common lines, at each plausible scale until one convinces."""
    attempts = []
    for scale in scale_guesses(pair) if options.fit_scale else [1.0]:
        attempts.append(attempt(pair.rescaled(scale), options, start, workers))
        if attempts[-1].verdict is Verdict.GOOD:
            break
    return max(attempts, key=_merit)


def _needs_wide_search(quick: Attempt, options: Options) -> bool:
    if options.partial is not None or options.method == "paper":
        return bool(options.partial)
    # A piece can sit convincingly on a similar subunit, so for a piece even a good quick result is not enough.
    return (quick.pair.is_piece or not quick.is_settled) and quick.pair.side_ratio < MAX_SIDE_RATIO


def _merit(one: Attempt) -> tuple[bool, float]:
    return one.verdict is not Verdict.POOR, one.evidence


def _check_voxel_size(best: Attempt, options: Options, start: Array, workers: Workers) -> tuple[str, ...]:
    """A warning if the maps would agree better at another scale."""
    if options.fit_scale:
        return ()
    if best.verdict is not Verdict.POOR:
        return mismatch_warning(local_mismatch(best, workers))
    guess = best.pair.rescaled(best.pair.size_ratio)
    trial = attempt(guess, replace(options, fit_scale=True, method="default"), start, workers)
    return mismatch_warning(trial.scale) if trial.verdict is Verdict.GOOD else ()
