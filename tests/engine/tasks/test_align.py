"""Maps as people have them: other processing, other contrast, pieces, masks and wrong voxel sizes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap, MapError, align
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.engine.score import Refiner
from support.cases import add_noise, bent, case_of, coordinates, copy_case, distances, filtered, molecule, piece_of


def belt(case):
    x, y, z = coordinates(case.moving) - case.center[:, None, None, None]
    return np.exp(-((np.hypot(x, y) - 48) ** 2 + (z - 15) ** 2) / 12**2)


def dust(case):
    specks = np.random.default_rng(0).random(case.moving.values.shape) < 3e-4
    return 15 * ndimage.gaussian_filter(specks.astype(float), 1)


def added(extra):
    return lambda case: case.moving.values + extra(case) * case.moving.values.max()


LOOKS = {
    "blurred": lambda case: filtered(case.moving, lambda f: np.exp(-((f / 4) ** 2))),
    "sharpened": lambda case: filtered(case.moving, lambda f: np.minimum(f, 6) ** 2),
    "gain and offset": lambda case: case.moving.values * 3e3 + 5e4,
    "masked": lambda case: case.moving.values * (case.moving.values > 0.15 * case.moving.values.max()),
    "belt": added(lambda case: 0.4 * belt(case)),
    "dust": added(dust),
    "blob": added(lambda case: 2 * np.exp(-((distances(case.moving, (-68, -68, -68)) / 11) ** 2))),
    "a third missing": lambda case: case.moving.values * (coordinates(case.moving)[0] < case.center[0] + 8),
}


@pytest.mark.parametrize("look", LOOKS)
def test_different_processing(look):
    case = copy_case(size=56, seed=len(look), mirrored=len(look) % 2 == 0)
    case.with_moving(LOOKS[look](case)).check(1, 0.7)


def test_density_that_fills_its_box():
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((90, 90, 90)), 1.5)
    matrix = affine(Rotation.from_rotvec([0.9, -0.4, 0.5]).as_matrix(), (2, -1, 1.5))
    grid = DensityMap(field[25:65, 25:65, 25:65], 1, (-20, -20, -20))
    points = move(matrix, np.moveaxis(coordinates(grid), 0, -1)) + 45
    result = align(grid, grid.with_values(ndimage.map_coordinates(field, np.moveaxis(points, -1, 0)[::-1]), "turned"))
    assert result.verdict == "good"
    assert np.allclose(result.matrix, matrix, atol=0.05)


@pytest.mark.parametrize(("signs", "words"), [((1, -1), "second has"), ((-1, 1), "first has"), ((-1, -1), "Both")])
def test_dark_on_light_is_detected_and_named(signs, words, case):
    first, second = (
        density.with_values(sign * density.values + 2, name)
        for density, sign, name in zip((case.reference, case.moving), signs, ("first", "second"), strict=True)
    )
    result = replace(case, reference=first, moving=second).check(0.05, 0.05)
    assert result.inverted == (signs[0] != signs[1])
    assert result.correlation > 0.99
    assert words in result.warnings[0]


@pytest.fixture(scope="module")
def piece_case():
    return case_of(molecule(), piece_of(molecule(), 0.15, np.random.default_rng(1)), mirrored=True)


def test_a_piece_is_found_in_the_whole_with_progress(piece_case):
    reports = []
    piece_case.check(1, 1, progress=lambda *report: reports.append(report))
    assert len({fraction for fraction, stage in reports if stage == "Searching all rotations and shifts"}) > 2


def test_the_whole_is_placed_on_a_piece(piece_case):
    result = piece_case.swapped().align()
    assert result.verdict == "good"
    assert max(piece_case.errors(np.linalg.inv(result.matrix))) < 1


def test_the_exhaustive_search_can_be_forbidden_or_forced(piece_case, case):
    for which, partial in ((piece_case, False), (case, None), (case, True)):
        stages = []
        which.align(partial=partial, progress=lambda _, stage, stages=stages: stages.append(stage))
        assert ("Searching all rotations and shifts" in stages) == bool(partial)


def test_a_mask_on_any_grid_picks_the_part_to_match():
    """Unmasked, the larger part wins. Here the mask is on the smaller, which has swung by 25 degrees."""
    whole = molecule()
    other = bent(whole, 0.35, 25)
    case, arm = case_of(whole, other), (whole.beads != other.beads).any(axis=1)
    grid = DensityMap(
        np.zeros((30, 30, 30)), 6.1, (-120, -40, -90), rotation=Rotation.from_euler("z", -0.5).as_matrix()
    )
    mask = grid.with_values(coordinates(grid)[0] > whole.beads[arm, 0].min() + 5, "arm")
    beads = move(np.linalg.inv(case.answers[0]), other.beads)
    for options, matched in (({}, ~arm), ({"mask": mask}, arm)):
        result = case.align(**options)
        assert np.linalg.norm(move(result.matrix, beads) - whole.beads, axis=1)[matched].mean() < 1
        assert result.verdict == "good"


@pytest.mark.parametrize(("value", "origin", "words"), [(0, 0, "zero everywhere"), (1, 900, "too little")])
def test_a_useless_mask_is_refused(value, origin, words, case):
    with pytest.raises(MapError, match=words):
        case.align(mask=DensityMap(np.full((9, 9, 9), value), 4, origin))


def mislabelled(case, factor):
    moving = DensityMap(case.moving.values, case.moving.voxel_size * factor, case.moving.origin * factor)
    return replace(case, moving=moving, answers=case.answers @ affine(np.eye(3) / factor))


@pytest.mark.parametrize("factor", [0.96, 1.025, 1 / 3.75, 1.3, 40])
def test_a_wrong_voxel_size_is_fitted(factor):
    case = mislabelled(copy_case(size=72, mirrored=True).noisy(0.5, np.random.default_rng(0)), factor)
    result = case.check(0.3, 0.3, fit_scale=True)
    assert result.scale * factor == pytest.approx(1, abs=0.002)
    assert np.cbrt(np.linalg.det(result.matrix)) == pytest.approx(-result.scale)


@pytest.mark.parametrize(("factor", "words"), [(1.0, None), (1.004, None), (1.02, "0.980"), (2, "0.500")])
def test_without_the_option_a_mismatch_is_only_reported(factor, words, case):
    result = mislabelled(case, factor).align(partial=False)
    assert abs(np.linalg.det(result.matrix)) == pytest.approx(1)
    assert result.scale == 1
    assert [words in warning and "fit_scale" in warning for warning in result.warnings] == [True] * bool(words)


def test_another_voxel_size_is_tried_on_coarse_grids_only(monkeypatch):
    grids, start = [], Refiner.__init__

    def noting(refiner, probe, target, samples, fit_scale, *more, **named):
        grids.append(samples * fit_scale)
        start(refiner, probe, target, samples, fit_scale, *more, **named)

    monkeypatch.setattr(Refiner, "__init__", noting)
    result = mislabelled(copy_case(size=96), 2).align(partial=False)
    assert result.suggested_scale == pytest.approx(0.5, abs=0.002)
    assert 0 < max(grids) < 56


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_absurdly_different_sizes_are_poor_not_a_crash(factor, case):
    result = mislabelled(case, factor).align()
    assert result.verdict == "poor"
    assert "fit_scale" in result.warnings[0]


def test_a_piece_cut_from_a_smooth_map_is_not_pulled_by_its_cut_face(case):
    placement = np.linalg.inv(case.answers[0])
    whole, moved = (case.molecule.render(48, 3.75, pose, blur=4) for pose in (None, placement))
    cut = np.clip((30 - distances(moved, move(placement, case.molecule.beads[100]))) / 7 + 0.5, 0, 1)
    piece = replace(case, reference=whole).with_moving(moved.values * cut)
    assert max(piece.errors(piece.align().matrix)) < 0.4


@pytest.mark.parametrize("noisy", ["reference", "moving"])
def test_noise_in_either_map_does_not_bias_the_voxel_size(noisy, case):
    rng, smooth = np.random.default_rng(0), case.molecule.render(48, 3.75, blur=4)
    maps = [{"reference": smooth, "moving": smooth} | {noisy: add_noise(smooth, 0.3, rng)} for _ in range(6)]
    assert np.mean([align(**pair, fit_scale=True).scale for pair in maps]) == pytest.approx(1, abs=0.002)


def test_a_mask_without_a_voxel_size_gets_a_hint(case):
    marked = np.zeros(case.reference.values.shape, np.float32)
    marked[20:30, 20:30, 20:30] = 1
    with pytest.raises(MapError, match="voxel size is 1 Å"):
        case.align(mask=DensityMap(marked, 1, (-900, 0, 0)))
    assert "voxel size is 1 Å" in case.align(mask=DensityMap(marked + 1, 1), partial=False).warnings[0]
