"""Refine many candidates at low resolution, drop only those clearly beaten, raise the resolution, and repeat.

Hand and pseudo-symmetry show only at high resolution, so nothing is decided before it must be.
But among poses that fit by chance none is ever clearly beaten, so those get only a glance.
"""

from collections.abc import Callable

import numpy as np

from ..data.options import Options
from ..numerics.arrays import Flags, Indices, Poses
from ..numerics.fourier import fast_size
from ..numerics.geometry import affine, no_poses, same_hand
from ..numerics.lazy import lazy_property
from ..numerics.workers import Workers
from ..prepare import Pair
from ..score import (
    EQUAL_FRACTION,
    MAX_RIVALS,
    REFINING_STEPS,
    SORTING_STEPS,
    Fits,
    PlainCorrelation,
    Ranking,
    Refiner,
    Standings,
    fit_other_parts,
    is_strong,
)
from ..search import is_expected
from ..symmetry import (
    HELICAL,
    LONG_SLIDE,
    Cylinder,
    Tier,
    agreeing,
    find_repeats,
    in_best_register,
    with_symmetry,
    without_symmetry,
)
from .artefacts import in_mirrored_target, may_rest_on_artefacts
from .match import Match, conclude
from .verdict import is_mere_chance, is_promising

# So coarse that a candidate a few degrees off still correlates in most shells.
FIRST_SAMPLES = 20
# A thin outline starts on a finer grid, up to this one, that gives it so many voxels. With fewer, true poses drift off.
MAX_FIRST_SAMPLES, MIN_FIRST_VOXELS = 32, 500
# A trial ends on this grid. The finer ones would take ten times as long.
TRIAL_SAMPLES = 48
# The grid grows by this factor, and by its square while the outermost shells correlate above CLEAR_FSC.
GROWTH, CLEAR_FSC = 1.53, 0.9
# The climb ends when so many outermost shells correlate below this: finer ones would add nothing.
OUTER_SHELLS, SPENT_FSC = 3, 0.1
# The voxels that one step may sample over all rivals; it sets how many a tier can afford.
TIER_BUDGET = 1_000_000
# After two steps only so many poses are refined further, at the first tier and at the others.
FIRST_PROMISING, PROMISING = 48, 12
# Lest copies crowd out all doubt, the other hand keeps so many places at every tier.
MIRRORED_PLACES = 2
# A faint match, or one layer of a filament, may show only at the second tier. So a glance scores this fraction of the
# candidates there, and refines so many of those. Each hand has its own, as the other is to show what chance can do.
GLANCED_FRACTION, GLANCED_FINALISTS = 0.5, 2
# A search by rotations misses the slides of a filament that hardly twists. So the leader is also slid along each of its
# axes, and refined by so many steps. With more, the filament's ends would pull it back.
SLIDE_STEPS = 1


class Pool:
    """The candidates of every search for one variant of the pair. All are scored by the same refiners.

    A pool that `is_trial` only shows whether there is a match, and stops short of the finest tiers.
    """

    def __init__(self, pair: Pair, options: Options, workers: Workers, is_trial: bool = False) -> None:
        self.pair = pair
        self._options = options
        self._workers = workers
        self._refiners: dict[int, Refiner] = {}  # by their samples
        self._get_finest: Callable[[], Refiner] | None = None

        probe, target = pair.probe, pair.target
        self._finest = max(min(probe.samples, fast_size(probe.side / target.voxel)), FIRST_SAMPLES)
        if is_trial:
            self._finest = min(self._finest, TRIAL_SAMPLES)
        needed = probe.side * (MIN_FIRST_VOXELS / probe.volume) ** (1 / 3)
        self._first = min(fast_size(np.clip(needed, FIRST_SAMPLES, MAX_FIRST_SAMPLES)), self._finest)

    def get_ready(self) -> None:
        """Start to set up the finest tier. That needs no pose, and the coarse work leaves cores idle."""
        probe, target = self.pair.probe, self.pair.target
        self._get_finest = Refiner.ahead(probe, target, self._finest, self._options.fit_scale, self._workers)
        _ = self.plain_correlation  # meanwhile, in this thread

    @lazy_property
    def plain_correlation(self) -> PlainCorrelation:
        """The measure for the second opinion, which only a real match gets."""
        return PlainCorrelation(self.pair, self._workers)

    def best(self, candidates: Poses, so_far: Match | None = None, is_fine: bool = False) -> Match:
        """Return the best of a search's poses (count, 4, 4), and of the finalists of the best match `so_far`.

        Those join at the second tier, so that they cannot crowd out a pose that only finer shells favour.
        The candidates of a search that `is_fine` skip the first tier, on which they would drift off.
        """
        coarse = self._refiner(self._one_finer(self._first) if is_fine else self._first)
        fits = coarse.refine(candidates, SORTING_STEPS)
        finalists = no_poses() if so_far is None else self.pair.pose(so_far.finalists)
        has_hope = is_strong(fits.evidence.max()) or (so_far is not None and is_promising(so_far))
        if not has_hope:
            glance = self._glance(coarse, fits, finalists[:1])
            if not is_promising(glance) and not is_expected(self.pair, self._options):
                return glance
            finalists = np.concatenate([finalists, self.pair.pose(glance.finalists)])
        return self._climb(coarse, fits, finalists)

    def _climb(self, coarse: Refiner, fits: Fits, finalists: Poses) -> Match:
        """Refine from tier to tier, for as long as finer shells add evidence."""
        tiers = [self._first_tier(coarse, fits)]
        dropped: list[Standings] = []
        while True:
            tier = tiers[-1]
            is_first = len(tiers) == 1
            if not is_first and self._is_spent(tier):
                break
            samples = self._next_samples(tier)
            self._workers.report(0.3 + 0.2 * samples / self._finest, "Refining")

            is_alive = tier.ranking.standings.are_close()
            joining = no_poses()
            if is_first:
                is_alive |= agreeing(tier.ranking)
                joining = finalists
            if not self.pair.is_piece:
                is_alive &= ~_are_other_parts(tier, is_alive)
            dropped.append(tier.ranking.standings[~is_alive & ~tier.is_mate])

            finer = self._next_tier(tier, is_alive, joining, self._refiner(samples))
            # More shells of a true match never lower its evidence. These hold only what an edge or a fill has left.
            if finer.ranking.fits.evidence[0] < EQUAL_FRACTION * tier.ranking.fits.evidence[0]:
                tiers.append(self._next_tier(tier, is_alive, joining, tier.ranking.refiner))
                break
            tiers.append(finer)

        may_repeat = self.pair.is_piece or self._options.copies
        if not may_repeat:
            return conclude(self.pair, tiers, dropped)
        if not is_expected(self.pair, self._options):
            match = conclude(self.pair, tiers, dropped)
            if is_mere_chance(match):
                return match
        return conclude(self.pair, tiers, dropped, find_repeats(tiers))

    def _glance(self, coarse: Refiner, fits: Fits, joining: Poses) -> Match:
        """Do a fraction of the work of a climb: two tiers and few steps, with no thought of symmetry or copies."""
        first = Ranking(coarse, fits, self.pair.hand)
        is_glanced = _rank_in_hand(first.fits) < GLANCED_FRACTION * _hand_sizes(first.fits)

        finer = self._refiner(self._one_finer(coarse.samples))
        finer_fits = finer.step(np.concatenate([first.poses[is_glanced], joining]))
        finalists = np.flatnonzero(_rank_in_hand(finer_fits) < GLANCED_FINALISTS)
        finer_fits[finalists] = finer.refine_further(finer_fits[finalists], steps=1)
        second = Ranking(finer, finer_fits, self.pair.hand)
        tiers = [without_symmetry(first), without_symmetry(second)]
        return conclude(self.pair, tiers, [first.standings[~is_glanced]])

    def _one_finer(self, samples: int) -> int:
        return min(fast_size(samples * GROWTH), self._finest)

    def _refiner(self, samples: int) -> Refiner:
        if samples == self._finest and self._get_finest is not None:
            return self._get_finest()
        if samples not in self._refiners:
            probe, target = self.pair.probe, self.pair.target
            self._refiners[samples] = Refiner(probe, target, samples, self._options.fit_scale, self._workers)
        return self._refiners[samples]

    def _ranked(self, refiner: Refiner, poses: Poses, steps: int, most: int) -> Ranking:
        return Ranking(refiner, refiner.refine(poses, steps, most=most), self.pair.hand)

    def _first_tier(self, coarse: Refiner, fits: Fits) -> Tier:
        ranking = Ranking(coarse, coarse.refine_further(fits, REFINING_STEPS, most=FIRST_PROMISING), self.pair.hand)
        if not self.pair.is_piece:
            probe = self.pair.probe
            slides = affine(np.eye(3), LONG_SLIDE * probe.gyration_radius * probe.axes.T)
            ranking = ranking.including(ranking.leader @ slides, SLIDE_STEPS)
        return in_best_register(with_symmetry(ranking))

    def _is_spent(self, tier: Tier) -> bool:
        """Tell whether a finer tier would add nothing."""
        return tier.ranking.refiner.samples >= self._finest or _outer_fsc(tier) < SPENT_FSC

    def _next_samples(self, tier: Tier) -> int:
        growth = GROWTH**2 if _outer_fsc(tier) > CLEAR_FSC else GROWTH
        samples = fast_size(tier.ranking.refiner.samples * growth)
        is_nearly_finest = samples * np.sqrt(GROWTH) > self._finest
        return self._finest if is_nearly_finest else samples

    def _next_tier(self, tier: Tier, is_alive: Flags, joining: Poses, finer: Refiner) -> Tier:
        """Rank the tier's leader, its symmetry and the poses that are still alive by a finer refiner.

        One pose stands for all its mates. Only if the symmetry does not hold up are the others called back.
        """
        leader = tier.ranking.leader
        affordable = max(TIER_BUDGET // finer.samples**3, MAX_RIVALS)
        poses = [leader[None], leader @ tier.generators, _surviving_rivals(tier, is_alive, affordable), joining]
        seeks_layers = self.pair.is_piece and self._options.copies
        axes = [tier.free_axis(is_alive), tier.filament_axis() if seeks_layers else None]
        for axis in axes:
            if axis is not None:  # finer shells may show subunits that no pose is in step with
                poses.append(Cylinder(finer, leader, axis, tier.ranking.fits.sign[0]).best_poses())
        ranking = self._ranked(finer, np.concatenate(poses), REFINING_STEPS, most=PROMISING).with_stragglers_arrived()
        if may_rest_on_artefacts(self.pair, ranking):
            ranking = ranking.including(in_mirrored_target(ranking))
        if tier.group.name == HELICAL:
            ranking = ranking.including(ranking.leader @ tier.generators, SLIDE_STEPS)
        new = in_best_register(with_symmetry(ranking, tier.group))

        were_mates_spared = tier.group.order > 1 and tier.mates_tie
        has_held_up = new.mates_tie and new.group.name == tier.group.name
        return _with_mates_recalled(new, tier) if were_mates_spared and not has_held_up else new


def _rank_in_hand(fits: Fits) -> Indices:
    """Return for each fit how many of its own hand are better."""
    is_better = fits.evidence[:, None] < fits.evidence
    return np.asarray(np.sum(is_better & same_hand(fits.poses[:, None], fits.poses), axis=1))


def _hand_sizes(fits: Fits) -> Indices:
    """Return for each fit how many have its hand."""
    return np.asarray(same_hand(fits.poses[:, None], fits.poses).sum(axis=1))


def _outer_fsc(tier: Tier) -> float:
    return float(tier.ranking.fits.fsc[0, -OUTER_SHELLS:].mean())


def _are_other_parts(tier: Tier, is_alive: Flags) -> Flags:
    """Tell which rivals surely fit another part of a bent molecule. No finer tier could decide between the parts."""
    ranking = tier.ranking
    is_other = is_alive & ranking.is_compatible & ~tier.is_mate
    is_other &= [is_strong(evidence / 2) for evidence in ranking.fits.evidence]  # twice, to show where each fits
    if is_other.any():
        is_other[is_other] = fit_other_parts(ranking.refiner, ranking.fits[:1], ranking.fits[is_other])
    return np.asarray(is_other)


def _surviving_rivals(tier: Tier, is_alive: Flags, affordable: int) -> Poses:
    """Return the poses beside the leader that go on to the next tier."""
    ranking = tier.ranking
    if tier.mates_tie:
        rivals = np.flatnonzero(is_alive & ~tier.is_mate)
        rivals = rivals[tier.distinct_orbits(ranking.poses[rivals])]
    else:
        rivals = np.flatnonzero(is_alive)[1:]  # all but the leader
    mirrored = rivals[ranking.is_mirrored[rivals]]
    return np.asarray(ranking.poses[np.union1d(rivals[:affordable], mirrored[:MIRRORED_PLACES])])


def _with_mates_recalled(new: Tier, old: Tier) -> Tier:
    """Return the `new` tier with the mates that the `old` one spared.

    The old symmetry was only a pseudo-symmetry, so any of them may be the best.
    """
    leader = new.ranking.leader
    spared = np.concatenate([leader[None], old.ranking.leader @ old.group.operators, old.orbit(leader)])
    if new.mates_tie:
        spared = spared[new.distinct_orbits(spared)]
    return with_symmetry(new.ranking.including(spared), new.group)
