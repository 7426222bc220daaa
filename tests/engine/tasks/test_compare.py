import numpy as np
import pytest
from scipy import fft, ndimage

from chimerax.mapalign import AtomicModel, DensityMap, MapError, apply_alignment, compare_maps, write_map
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.engine.tasks.compare import comparison as comparison_module
from chimerax.mapalign.engine.tasks.compare import unmasked as unmasked_module
from chimerax.mapalign.engine.tasks.compare.box_shells import BoxShells
from chimerax.mapalign.files.folders import are_half_maps
from chimerax.mapalign.phantom import RADIUS, Phantom, random_placement
from support.cases import add_noise, filtered, molecule
from support.relion import last_table, relion

BEADS = molecule().beads
PLACEMENT = random_placement(np.random.default_rng(0), True, 10)
BACK = np.linalg.inv(PLACEMENT)


def render(beads, placement=None, size=80, voxel=2.0, seed=0, noise=0.05):
    density = Phantom(beads, np.eye(3)[None]).render(size, voxel, placement, blur=1.8)
    return add_noise(density, noise, np.random.default_rng(seed))


def at(density, points):
    return density.values[*np.rint(move(np.linalg.inv(density.index_to_xyz), points)).astype(int).T[::-1]]


@pytest.mark.parametrize(("size", "voxel"), [(80, 2.0), (120, 1.3), (64, 2.6)])
def test_the_curve_falls_where_two_maps_stop_being_alike_and_the_mask_adds_nothing(size, voxel):
    true, other = (render(beads, PLACEMENT, size, voxel, 1, 0) for beads in (BEADS, molecule("C1", 3).beads))
    mixed = filtered(true, lambda f: f < RADIUS / 9) + filtered(other, lambda f: f >= RADIUS / 9)
    found = compare_maps(render(BEADS), true.with_values(mixed, "mixed"), BACK)
    assert found.resolution == pytest.approx(9, rel=0.04)
    assert found.resolution > found.half_map_resolution > 8
    assert abs(found.fsc[found.fsc_frequency > 1 / 7.5].mean()) < 0.02
    assert found.fsc_frequency[-1] == pytest.approx(0.5 / max(voxel, 2), rel=0.04)


def test_local_agreement_is_low_in_a_loose_domain_alone():
    distance = np.linalg.norm(BEADS - BEADS[100], axis=1)
    loose = BEADS + (distance < 22)[:, None] * np.random.default_rng(0).normal(0, 6, BEADS.shape)
    local = compare_maps(render(BEADS), render(loose, PLACEMENT, seed=1), BACK).local
    assert np.median(at(local, BEADS[distance < 10])) < 0.5
    assert np.median(at(local, BEADS[distance > 45])) > 0.9


@pytest.mark.parametrize("kind", ["map", "dark map", "model", "model as the reference"])
def test_a_ligand_stands_clear_whatever_the_gain_offset_and_blur(kind):
    site = BEADS[BEADS[:, 0].argmax()] + (5, 0, 0)
    bound = render(np.concatenate([BEADS, site + np.random.default_rng(0).normal(0, 1.5, (6, 3))]))
    free = render(BEADS, PLACEMENT, seed=1, noise=0.01)
    free = free.with_values(
        filtered(free, lambda f: np.exp(-((f / 16) ** 2))) * (-30 if "dark" in kind else 30) + 7, "free"
    )
    if kind == "model as the reference":
        found, sign = compare_maps(AtomicModel(BEADS), bound), -1
    else:
        found, sign = compare_maps(bound, AtomicModel(move(PLACEMENT, BEADS)) if kind == "model" else free, BACK), 1
    shown = np.argwhere(sign * found.difference.values > found.difference_level)[:, ::-1]
    assert np.mean(np.linalg.norm(move(found.difference.index_to_xyz, shown) - site, axis=1) < 7) > 0.9
    assert np.mean(sign * found.difference.values < -found.difference_level) < 1e-4


def test_a_map_agrees_with_itself_to_the_limit_and_is_not_changed():
    density = render(BEADS)
    density.values[3, 40, 40] = np.nan
    before, found = density.values.copy(), compare_maps(density, density)
    assert (found.resolution_limited, found.resolution) == (True, pytest.approx(4, rel=0.03))
    assert not found.difference.values.any()
    assert np.array_equal(density.values, before, equal_nan=True)


def test_maps_that_lie_apart_are_refused():
    density = render(BEADS)
    with pytest.raises(MapError, match="hardly overlap"):
        compare_maps(density, DensityMap(density.values, 2), affine(shift=(900, 0, 0)))


@pytest.fixture(scope="module")
def halves():
    """Two half maps that have no signal beyond 12 Å, and a hard mask that cuts into the molecule."""
    rng, density = np.random.default_rng(0), molecule().render(64, 2.5)
    values = filtered(density, lambda cycles: cycles < RADIUS / 12)
    noise = values.std() / 2  # so that the FSC is far above 0.8 in one shell, and far below in the next
    maps = [density.with_values((values + rng.normal(0, noise, values.shape)).astype("f4"), n) for n in "ab"]
    return *maps, density.with_values((values > 0.4 * values.max()).astype("f4"), "tight")


def test_a_tight_mask_does_not_inflate_the_fsc(halves, monkeypatch):
    found = compare_maps(*halves[:2], mask=halves[2])
    assert found.randomised_from == pytest.approx(12, abs=1.5)
    shell = found.fsc_frequency[0]
    assert 1 / 12 < 1 / found.half_map_resolution < 1 / 12 + 3 * shell  # as in RELION, two shells stay uncorrected
    monkeypatch.setattr(comparison_module, "RANDOMISE_BELOW", -1)
    assert compare_maps(*halves[:2], mask=halves[2]).half_map_resolution < 8


def test_the_fsc_under_a_mask_is_relions(tmp_path):
    rng, density = np.random.default_rng(0), molecule().render(64, 2.5)
    density = DensityMap(density.values, 2.5)
    mask = density.with_values(ndimage.gaussian_filter(ndimage.maximum_filter(density.values > 0.5, 3) * 1.0, 1.2), "m")
    maps = [add_noise(density, 1, rng) for _ in range(2)]
    for name, one in zip(("a_half1.mrc", "a_half2.mrc", "mask.mrc"), (*maps, mask), strict=True):
        write_map(tmp_path / name, one)
    relion(tmp_path, "postprocess --i a_half1.mrc --i2 a_half2.mrc --mask mask.mrc --angpix 2.5 --o ./post")
    (tmp_path / "fsc.star").write_text((tmp_path / "post.star").read_text().partition("data_guinier")[0])
    theirs, ours = last_table(tmp_path / "fsc.star"), compare_maps(*maps, mask=mask)
    misses = np.interp(ours.fsc_frequency, theirs["Resolution"], theirs["FourierShellCorrelationCorrected"]) - ours.fsc
    assert abs(misses).mean() < 0.025
    unmasked = np.interp(ours.fsc_frequency, theirs["Resolution"], theirs["FourierShellCorrelationUnmaskedMaps"])
    assert ours.unmasked_fsc == pytest.approx(unmasked, abs=0.01)


def plain_fsc(first, second, voxel, frequency):
    """The textbook curve of two cubes."""
    size = len(first)
    cycles = np.fft.fftfreq(size, 1 / size)
    shell = np.rint(np.sqrt(cycles[:, None, None] ** 2 + cycles[:, None] ** 2 + cycles**2)).astype(int).ravel()
    one, other = fft.fftn(first).ravel(), fft.fftn(second).ravel()
    cross, *powers = (np.bincount(shell, (a * b.conj()).real) for a, b in ((one, other), (one, one), (other, other)))
    return np.interp(frequency, np.arange(len(cross)) / (size * voxel), cross / np.sqrt(powers[0] * powers[1]))


@pytest.mark.parametrize("kind", ["as it lies", "dark", "turned", "in a smaller box", "in a box that is folded"])
def test_the_unmasked_curve_has_all_the_solvent_of_a_roomy_box(kind, monkeypatch):
    first, second = (render(BEADS, size=112, voxel=2.5, seed=seed, noise=1) for seed in (1, 2))
    values, matrix, sign = second.values, None, -1 if kind == "dark" else 1
    second = second.with_values(sign * values + 3, "second")
    if kind == "turned":
        second = render(BEADS, PLACEMENT, 112, 2.5, 2, 1)
        values, matrix = apply_alignment(BACK, second, first).values, BACK
    elif kind == "in a smaller box":
        second = DensityMap(values[10:, :100, 4:], 2.5, second.origin + 2.5 * np.array([4, 0, 10]))
        values = np.pad(second.values, [(10, 0), (0, 12), (4, 0)])
    elif kind == "in a box that is folded":
        monkeypatch.setattr(unmasked_module, "HALVED_FROM", 112)
    found = compare_maps(first, second, matrix)
    misses = found.unmasked_fsc - plain_fsc(first.values, values, 2.5, found.fsc_frequency)
    assert abs(misses).mean() < (0.02 if "folded" in kind else 0.002)
    assert found.unmasked_resolution > 1.05 * found.resolution


def test_the_unmasked_curve_of_a_model_is_that_of_its_map():
    density = render(BEADS, noise=1)
    expected = compare_maps(density, render(BEADS, noise=0))
    for found in (compare_maps(density, AtomicModel(BEADS)), compare_maps(AtomicModel(BEADS), density)):
        assert found.unmasked_resolution == pytest.approx(expected.unmasked_resolution, rel=0.03)


@pytest.mark.parametrize(
    ("first", "second", "are_halves"),
    [
        ("run_half1_class001_unfil.mrc", "./run_half2_class001_unfil.mrc", True),
        ("J7_volume_map_half_B.mrc", "J7_volume_map_half_A.mrc", True),
        ("emd_1_half_map_1.map.gz", "emd_1_half_map_2.map.gz", True),
        ("job1/half1.mrc", "job2/half2.mrc", False),
        ("open_half1.mrc", "closed_half2.mrc", False),
        ("half1.mrc", "half_1.mrc", False),
        ("half1.mrc", "half1.mrc", False),
        ("half1.mrc", "full.mrc", False),
        ("class1.mrc", "class2.mrc", False),
    ],
)
def test_half_maps_are_told_by_their_names(first, second, are_halves):
    assert are_half_maps(first, second) is are_halves


def test_the_caller_may_say_whether_they_are_half_maps(halves):
    named = [one.with_values(one.values, f"half{number}.mrc") for number, one in enumerate(halves[:2], start=1)]
    found = [compare_maps(*named), compare_maps(*named, half_maps=False), compare_maps(*halves[:2], half_maps=True)]
    assert [one.half_maps for one in found] == [True, False, True]
    assert found[1].half_map_resolution == pytest.approx(12, abs=1.5)  # programs read it whatever the names
    with pytest.raises(MapError, match="cannot be half maps"):
        compare_maps(halves[0], AtomicModel(BEADS), half_maps=True)


def test_a_mask_that_lies_elsewhere_is_refused(halves):
    with pytest.raises(MapError, match="covers too little"):
        compare_maps(*halves[:2], mask=DensityMap(halves[2].values, 2.5, 900))


def test_a_smooth_map_is_filtered_onto_fewer_voxels_with_the_same_values(workers):
    shape, step = (40, 48, 36), np.array([1.0, 1.0, 1.5])
    values = np.random.default_rng(0).normal(size=shape).astype("f4")
    shells = BoxShells(shape, step, 1 / 3, workers)
    gains = 1.0 * (shells.frequency < 0.11)
    assert np.all(np.multiply(shells.band_shape(gains), 2) <= shape)
    assert shells.band_shape(np.ones_like(gains))[2] == shape[2]

    spectrum = fft.rfftn(values, norm="forward")
    on_every_second = shells.filtered_volume(spectrum, gains, (20, 24, 18))
    assert on_every_second == pytest.approx(shells.volume(shells.filter(spectrum, gains))[::2, ::2, ::2], abs=1e-5)


@pytest.mark.parametrize("shape", [(12, 9, 10), (9, 12, 11), (130, 70, 64)])
@pytest.mark.parametrize("unit", [1e-24, 1, 1e24])
def test_the_sums_over_shells_are_plain_means_in_a_box_of_any_shape_and_strength(shape, unit, workers):
    first, second = fft.rfftn(unit * np.random.default_rng(0).normal(size=(2, *shape)), axes=(1, 2, 3))
    second += first
    step = np.array([1.0, 1.13, 0.97])
    shells = BoxShells(shape, step, 0.4, workers)
    x, y, z = np.ix_(*map(fft.fftfreq, shape[:2], step), fft.rfftfreq(shape[2], step[2]))
    shell = np.rint(np.sqrt(x**2 + y**2 + z**2) / shells.frequency[1])
    expected = ndimage.mean((first * second.conj()).real, shell, range(len(shells.frequency)))
    found = shells.products(first.astype("c8"), second.astype("c8"))
    assert found / unit**2 == pytest.approx(expected / unit**2, rel=1e-3)


@pytest.mark.parametrize("shape", [(72, 56, 40), (40, 56, 72)])
def test_a_moved_copy_agrees_throughout_a_box_of_any_shape(shape):
    rng, voxel = np.random.default_rng(0), 2.0
    beads = rng.uniform(-0.4, 0.4, (600, 3)) * voxel * np.array(shape[::-1])
    phantom, placement = Phantom(beads, np.eye(3)[None]), random_placement(rng, False, 3)
    cube, moved = (phantom.render(100, voxel, pose, blur=2.5) for pose in (None, placement))
    first = (100 - np.array(shape)) // 2
    values = cube.values[*map(slice, first, first + shape)]
    reference = DensityMap(values, voxel, move(cube.index_to_xyz, first[::-1]))
    found = compare_maps(reference, moved, np.linalg.inv(placement))
    is_coarse = found.fsc_frequency < 1 / 8
    assert min(found.fsc[is_coarse].min(), found.unmasked_fsc[is_coarse].min()) > 0.99
    assert abs(found.difference.values).max() < 0.02 * values.max()
