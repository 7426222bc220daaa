"""Models fitted together."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

from chimerax.mapalign import AtomicModel, MapError, OptionError, align, align_many, unexplained_map
from chimerax.mapalign.engine.numerics.geometry import move
from chimerax.mapalign.engine.tasks.assemble import attempt
from chimerax.mapalign.engine.tasks.assemble.awarding import award
from chimerax.mapalign.phantom import Phantom
from support.cases import add_noise
from support.models import complex_of_chains, folded, pdb_text, rmsd, tossed, two_domains


def places(points, matrices, chains):
    """The indices of the chains that the matrices put these points on."""
    return sorted(
        index
        for matrix in matrices
        for index, chain in enumerate(chains)
        if len(chain) == len(points) and rmsd(move(matrix, points), chain) < 3
    )


@pytest.mark.parametrize("mirrored", [False, True])
def test_each_gets_its_own_place_and_all_one_hand(mirrored):
    density, chains = complex_of_chains(mirrored)
    given = tossed([chains[0], chains[0], *chains[2:]], mirrored)
    given[1] = given[0]  # from one start, both are drawn to one place
    results = align_many(density, map(AtomicModel, given), together=True)
    assert [(one.verdict, one.reflected) for one in results] == [("good", mirrored)] * 4
    found = [places(points, [one.matrix], chains) for points, one in zip(given, results, strict=True)]
    assert (sorted(found[:2]), found[2:]) == ([[0], [1]], [[2], [3]])
    assert results[0].explained_share > 0.9


def test_homologues_share_out_their_copies_and_the_rest_is_what_is_missing():
    density, chains = complex_of_chains()
    given = tossed([chains[2], chains[0]])
    results = align_many(density, [*map(AtomicModel, given), "absent.pdb"], together=True, copies=True)
    assert [places(points, one.copies, chains) for points, one in zip(given, results, strict=False)] == [[2], [0, 1]]
    assert isinstance(results[2], MapError)
    assert results[0].explained_share == pytest.approx(1 - len(chains[3]) / sum(map(len, chains)), abs=0.1)
    rest, to_index = unexplained_map(results[1], density), np.linalg.inv(density.index_to_xyz)
    left, whole = (
        np.array([ndimage.map_coordinates(one.values.T, move(to_index, chain).T, order=1).mean() for chain in chains])
        for one in (rest, density)
    )
    assert left / whole == pytest.approx([0, 0, 0, 1], abs=0.2)


@pytest.mark.slow
def test_one_too_many_and_a_stranger_are_not_good_in_what_is_left():
    density, chains = complex_of_chains()
    given = [*tossed([*chains, chains[3]]), folded(7, 100)]
    verdicts = [one.verdict for one in align_many(density, map(AtomicModel, given), together=True)]
    assert (verdicts[:3], sorted(verdicts[3:5])) == (["good"] * 3, ["good", "poor"])
    assert verdicts[5] != "good"


def test_models_docked_on_their_own_are_told_when_they_overlap():
    density, chains = complex_of_chains()
    models = [AtomicModel(one, name=name) for one, name in zip(tossed([*chains[2:], chains[3]]), "abc", strict=True)]
    warnings = [text for one in align_many(density, models) for text in one.warnings]
    assert warnings in (
        [f"{one} lies on {other}. If the map holds both, use together=True."] for one, other in ("bc", "cb")
    )


def test_what_cannot_go_with_it_is_refused():
    density, chains = complex_of_chains()
    with ThreadPoolExecutor() as pool:
        for more in ({"mask": density}, {"fit_scale": True}, {"method": "paper"}, {"executor": pool}):
            with pytest.raises(OptionError, match="together=True"):
                align_many(density, [AtomicModel(chains[0])], together=True, **more)
    with pytest.raises(OptionError, match="is a model"):
        align(AtomicModel(chains[0]), density, together=True)
    with pytest.raises(OptionError, match="At most 300"):
        align_many(density, ["chain.pdb"] * 301, together=True)
    with pytest.raises(OptionError, match="Only a fit with together"):
        unexplained_map(np.eye(4), density)


def test_maps_can_be_the_pieces():
    density, chains = complex_of_chains()
    points = tossed(chains[:1])[0]
    points -= points.mean(axis=0)
    piece = Phantom(points, np.eye(3)[None]).render(40, 2.2)
    results = align_many(density, [piece, piece], together=True)
    assert places(points, [one.matrix for one in results], chains) == [0, 1]


def test_equal_chains_are_sought_once_and_each_goes_to_the_nearest_site(monkeypatch):
    density, chains = complex_of_chains()
    searches, find_pose = [], attempt.find_pose
    monkeypatch.setattr(attempt, "find_pose", lambda *given: searches.append(1) or find_pose(*given))
    given = [chains[1] + 3, chains[0] - 3]
    results = align_many(density, map(AtomicModel, given), together=True)
    assert [places(points, [one.matrix], chains) for points, one in zip(given, results, strict=True)] == [[1], [0]]
    assert len(searches) == 1


def test_the_best_assignment_wins_over_the_best_single_score_and_a_close_swap_is_named():
    kinds = np.arange(2)
    assert award(np.array([[10, 9], [8, 1]]), kinds) == [(0, 1, None), (1, 0, None)]
    assert award(np.array([[10, 9.5], [9.5, 10]]), kinds) == [(0, 0, 1), (1, 1, 0)]
    assert award(np.array([[10, 9.5], [10, 9.5]]), np.zeros(2))[0].rival is None


def test_chains_that_the_map_cannot_tell_apart_are_ambiguous_and_name_each_other():
    density, chains = complex_of_chains()
    models = [AtomicModel(one, name=name) for one, name in zip(tossed([chains[0], chains[0][1:]]), "ab", strict=True)]
    results = align_many(density, models, together=True)
    assert [(one.verdict, one.reason.split()[0]) for one in results] == [("ambiguous", "b"), ("ambiguous", "a")]


def test_copies_of_a_chain_that_differ_at_their_ends_are_no_rivals(tmp_path):
    density, chains = complex_of_chains()
    lines = pdb_text(chains[0]).splitlines(keepends=True)
    (tmp_path / "whole.pdb").write_text("".join(lines))
    (tmp_path / "short.pdb").write_text("".join(lines[3:]))
    results = align_many(density, [tmp_path / "whole.pdb", tmp_path / "short.pdb"], together=True)
    assert [one.verdict for one in results] == ["good", "good"]


@pytest.mark.slow
def test_a_subunit_belongs_to_one_bent_model(tmp_path):
    straight, swung = two_domains(70)
    subunits = [straight + np.array([shift, 0, 0]) for shift in (-36, 36)]
    density = Phantom(np.concatenate(subunits), np.eye(3)[None]).render(68, 2.2)
    (tmp_path / "a.pdb").write_text(pdb_text(swung))
    results = align_many(density, [tmp_path / "a.pdb"] * 3, together=True)
    assert sorted(one.verdict == "poor" for one in results) == [False, False, True]


@pytest.mark.slow
def test_a_weak_fit_that_stands_out_in_what_is_left_is_ambiguous_and_not_poor(monkeypatch):
    density, chains = complex_of_chains()
    blurred = density.with_values(ndimage.gaussian_filter(density.values, 1.5), "blurred")
    noisy = add_noise(blurred, 40, np.random.default_rng(0))
    given = tossed([np.concatenate(chains[:3]), chains[3]])
    for is_used, verdict in ((True, "ambiguous"), (False, "poor")):
        if not is_used:
            monkeypatch.setattr(attempt, "is_probable", lambda _: False)
        _, small = align_many(noisy, map(AtomicModel, given), together=True)
        assert (small.verdict, places(given[1], [small.matrix], chains)) == (verdict, [3])


def test_a_larger_model_that_is_not_in_the_map_does_not_take_the_place_of_a_smaller_one():
    density, (*_, chain) = complex_of_chains()
    rng, outward = np.random.default_rng(0), chain.mean(axis=0) / np.linalg.norm(chain.mean(axis=0))
    further_domain = folded(6, 120) - folded(6, 120).mean(axis=0) + chain.mean(axis=0) + 30 * outward
    impostor, own = tossed([np.vstack([chain + rng.normal(0, 0.8, chain.shape), further_domain]), chain])
    assert align(density, AtomicModel(impostor)).verdict == "good"
    absent, present = align_many(density, [AtomicModel(impostor), AtomicModel(own)], together=True)
    assert (absent.verdict, present.verdict) == ("poor", "good")
    assert rmsd(move(present.matrix, own), chain) < 1


@pytest.mark.slow
def test_a_fragment_does_not_take_the_place_of_its_whole_chain():
    density, (*_, chain) = complex_of_chains()
    results = align_many(density, map(AtomicModel, tossed([chain[:90], chain])), together=True)
    assert [one.verdict for one in results] == ["poor", "good"]
