"""Classes that were thresholded, masked or copied."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from chimerax.mapalign import sort_classes
from support.cases import molecule
from support.sets import class_map, lacking


@cache
def classes(is_posed=True):
    """Two of the whole molecule, and one that lacks a domain."""
    rng = np.random.default_rng(0)
    return [
        class_map(one, rng, 8, 0.1, is_posed=is_posed) for one in (molecule(), molecule(), lacking(molecule(), 0.15))
    ]


def inside(density, level):
    smooth = ndimage.gaussian_filter(density.values, 1)
    return smooth > level * smooth.max()


def cut(density, how, level=0.3):
    values, contour = density.values, level * density.values.max()
    outside = ndimage.distance_transform_edt(~inside(density, level))
    made = {
        "zeroed": values * (values > contour),
        "raised": np.maximum(values, contour),
        "masked": values * (outside == 0),
        "softly masked": values * np.clip(1 - outside / 2.5, 0, 1),
    }
    return density.with_values(made[how].astype("f4"), how)


@pytest.mark.parametrize("how", ["zeroed", "raised", "masked", "softly masked"])
def test_a_copy_that_was_cut_at_its_contour_goes_with_its_original(how):
    whole, other, partial = classes()
    found = sort_classes([whole, other, partial, cut(whole, how, 0.4), cut(partial, how, 0.4)], threads=1)
    assert found.labels.tolist() == [0, 0, 1, 0, 1]
    assert max(found.distances[0, 3], found.distances[2, 4]) < 0.05
    assert found.warnings[0].startswith(f"{how} has lost density")


def test_a_dark_copy_is_filled_too():
    maps = [*classes(), cut(classes()[0], "raised", 0.4)]
    found = sort_classes([one.with_values(3 - one.values, "dark") for one in maps], threads=1)
    assert (found.labels.tolist(), found.distances[0, 3] < 0.05) == ([0, 0, 1, 0], True)


@pytest.mark.parametrize("how", ["zeroed", "masked", "softly masked"])
def test_a_cut_class_is_not_given_a_domain_that_it_lacks(how):
    whole, other, partial = classes()
    found = sort_classes([whole, other, cut(partial, how, 0.2)], threads=1)
    assert found.labels.tolist() == [0, 0, 1]
    assert found.states[1].differences[0].change == "lacks"


def test_a_mask_that_all_share_hides_no_missing_domain_and_needs_no_warning():
    maps = classes(is_posed=False)
    mask = ndimage.binary_dilation(inside(maps[0], 0.15))
    found = sort_classes([one.with_values(one.values * mask, "masked") for one in maps], threads=1)
    assert (found.labels.tolist(), found.warnings) == ([0, 0, 1], ())


@pytest.mark.parametrize("copy", [lambda one: cut(one, "zeroed"), lambda one: one.with_values(2 * one.values, "twice")])
def test_noise_that_a_copy_repeats_makes_no_state(copy):
    rng = np.random.default_rng(0)
    maps = [class_map(molecule(), rng, 9, 0.25) for _ in range(2)]
    assert sort_classes([*maps, *map(copy, maps)], threads=1).most_states == 1
