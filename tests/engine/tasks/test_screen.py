"""A library of models, most of which are not in the map."""

import threading
from collections import Counter

import numpy as np
import pytest

from chimerax.mapalign import AtomicModel, Cancelled, align, align_many
from chimerax.mapalign.engine.decide import loosening, pool
from chimerax.mapalign.engine.decide.pool import Pool
from chimerax.mapalign.engine.numerics.workers import allowed_cores
from chimerax.mapalign.engine.prepare import Molecule
from chimerax.mapalign.engine.tasks import voxel_size
from chimerax.mapalign.library.aligner import Aligner
from support.crowds import map_of, packed
from support.models import complex_of_chains, folded, tossed


@pytest.fixture(scope="module")
def library():
    """The map, two chains that it holds, and four that it does not."""
    density, chains = complex_of_chains()
    strangers = [folded(10 + seed, 120 + 60 * seed) for seed in range(4)]
    return density, [*map(AtomicModel, tossed([*chains[2:], *strangers]))]


@pytest.fixture
def climbs(monkeypatch):
    """Gains an item whenever a pool goes beyond a glance."""
    calls, climb = [], Pool._climb
    monkeypatch.setattr(Pool, "_climb", lambda *given: calls.append(1) or climb(*given))
    return calls


@pytest.mark.slow
def test_a_library_gives_what_each_of_its_models_gives_alone(library):
    density, models = library
    results = align_many(density, models)
    assert [one.verdict for one in results] == ["good"] * 2 + ["poor"] * 4
    for model, result in zip(models, results, strict=True):
        alone = align(density, model)
        assert np.allclose(result.matrix, alone.matrix, atol=1e-3)
        assert (result.evidence, result.correlation) == pytest.approx((alone.evidence, alone.correlation), rel=1e-3)
    assert max(one.evidence for one in results[2:]) < min(one.evidence for one in results[:2]) / 3


@pytest.mark.slow
def test_a_stranger_gets_only_a_glance_unless_the_user_says_that_it_is_there(library, climbs):
    density, models = library
    assert align(density, models[3]).verdict == "poor"
    assert not climbs
    assert align(density, models[3], partial=True).verdict == "poor"
    assert climbs


def test_no_other_voxel_size_is_tried_for_a_model_that_fits_only_by_chance(library, monkeypatch):
    density, models = library
    monkeypatch.setattr(voxel_size, "Pool", lambda *_, **__: pytest.fail("a scale was fitted"))
    assert align(density, models[3]).suggested_scale is None


@pytest.fixture(scope="module")
def crowd():
    """A map of five chains, and six other chains that fold alike."""
    rng = np.random.default_rng(0)
    density = map_of(packed([folded(seed, 200) for seed in range(5)], rng), 56, rng)
    return density, [AtomicModel(folded(20 + seed, 90 + 5 * seed)) for seed in range(6)]


def test_each_band_of_the_reference_is_made_once_for_a_library(crowd, monkeypatch):
    density, models = crowd
    made, band = Counter(), Molecule.band

    def counted(molecule, voxel, whiten=True):
        made[min(molecule.side / voxel, molecule.samples), whiten] += not molecule.is_atomic
        return band(molecule, voxel, whiten)

    monkeypatch.setattr(Molecule, "band", counted)
    align_many(density, models, threads=1)
    assert made.total() < 2 * len(models)  # each of them reads five


def test_a_stranger_within_a_larger_whole_gets_no_loose_fit_and_no_search_for_copies(crowd, monkeypatch):
    density, models = crowd
    monkeypatch.setattr(loosening, "HOPEFUL", 0)
    monkeypatch.setattr(loosening, "_in_pieces", lambda *_: pytest.fail("it was cut into pieces"))
    monkeypatch.setattr(pool, "is_promising", lambda _: True)
    monkeypatch.setattr(pool, "find_repeats", lambda *_: pytest.fail("its copies were sought"))
    assert align(density, models[0]).verdict == "poor"


@pytest.mark.skipif(allowed_cores() < 2, reason="needs two cores")
def test_candidates_are_aligned_side_by_side_and_can_be_cancelled(crowd, monkeypatch):
    density, models = crowd
    both_started, cancel, align_one = threading.Barrier(2, timeout=60), threading.Event(), Aligner.align

    def meeting(*given):
        both_started.wait()
        cancel.set()
        return align_one(*given)

    monkeypatch.setattr(Aligner, "align", lambda *given: align_one(*given) if cancel.is_set() else meeting(*given))
    with pytest.raises(Cancelled):
        align_many(density, models, cancel=cancel)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mapalign")]
