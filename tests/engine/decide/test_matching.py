"""How the readings of a map, with and without what looks like clutter, are held against each other."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.kinds import is_right, make_case
from chimerax.mapalign.engine.data.options import Options
from chimerax.mapalign.engine.decide.matching import best_match
from chimerax.mapalign.engine.decide.verdict import is_real, is_settled
from chimerax.mapalign.engine.search import candidates
from chimerax.mapalign.phantom import Phantom, point_group
from support.cases import copy_case, framed, molecule


def noisy_pair(phantom, workers):
    return framed(copy_case(phantom, 40).noisy(8, np.random.default_rng(0)), workers)[0]


def test_what_was_wrongly_left_out_is_put_back_even_if_the_match_is_in_doubt(workers):
    half = molecule().beads[::2]
    without_hand = noisy_pair(Phantom(np.concatenate([half, half * [1, 1, -1]]), np.eye(3)[None]), workers)
    plain = without_hand.reference.with_clutter or without_hand.reference
    pair = replace(without_hand, reference=replace(plain, set_aside=("a sheet was left out",), with_clutter=plain))
    match = best_match(pair, Options(partial=False), workers)
    assert (is_real(match), is_settled(match), match.pair.reference.notes) == (True, False, ())


def test_with_clutter_left_in_a_ring_is_no_match_for_it_may_be_the_belt(workers):
    turns, outline = point_group("C60"), np.array([[40, 0, 0], [30, 0, 10], [22, 0, 24], [44, 0, -14]])
    rings = noisy_pair(Phantom((outline @ turns.swapaxes(1, 2)).reshape(-1, 3), turns), workers)
    match = best_match(rings, Options(partial=False), workers)
    match = replace(match, rivals=match.rivals[:0])
    assert is_real(match)
    assert not is_real(replace(match, pair=replace(match.pair, keeps_clutter=True)))


def test_of_variants_with_no_real_match_the_strongest_is_kept_whatever_its_margin():
    """It is the one in which a bend is sought, as for the open and closed Mm-cpn."""
    case = make_case("wedges", (13151, 3, 49), is_deposited=True)
    assert is_right(case, case.align())


@pytest.mark.slow
def test_two_masked_maps_that_match_in_doubt_are_not_also_sought_along_their_cuts(workers, monkeypatch):
    case = make_case("noise", (79, 0, 51), is_deposited=True)
    efforts, search = [], candidates._search_affordably
    monkeypatch.setattr(candidates, "_search_affordably", lambda *given: efforts.append(given[3]) or search(*given))
    match = best_match(framed(case, workers)[0], Options(), workers)
    assert is_real(match)
    assert not is_settled(match)
    assert efforts == [candidates.SPARING_EFFORT] * 2  # one exhaustive search with the masks' edges, and one without
