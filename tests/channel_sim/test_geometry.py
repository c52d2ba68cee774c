import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.stats import ks_2samp

from channel_sim.geometry import Region, fixed_array, sampling


def obeys(region, layout):
    """The rules again, written without `Region.violation`."""
    if region.rule == "per_axis":
        gaps = np.diff(np.sort(layout, axis=0), axis=0)
        spaced = (gaps >= np.array(region.spacing) - 1e-9).all()
    else:
        spaced = (pdist(layout) >= region.spacing[0] - 1e-9).all()
    inside = (layout >= -1e-9).all() and (layout <= np.array(region.size) + 1e-9).all()
    near = region.anchor is None or (
        np.hypot(*(layout - region.anchor).T).max() <= region.max_travel + 1e-9
    )
    return spaced and inside and near


@pytest.mark.parametrize(
    ("antennas", "shape"), [(1, (1, 1)), (7, (7, 1)), (8, (4, 2)), (16, (4, 4))]
)
def test_the_fixed_array_is_the_squarest_grid(antennas, shape):
    expected = {(x / 2, y / 2) for x in range(shape[0]) for y in range(shape[1])}
    assert set(map(tuple, fixed_array(antennas))) == expected


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    rule=st.sampled_from(["per_axis", "euclidean"]),
    antennas=st.integers(1, 9),
    gap=st.sampled_from([0.0, 0.3, 0.5]),
    slack=st.sampled_from([0.0, 0.01, 2.0, 900.0]),
    travel=st.sampled_from([None, 0.0, 1e-4, 0.2, 3.0, np.inf]),
    seed=st.integers(0, 1000),
)
def test_projections_and_random_layouts_are_feasible(rule, antennas, gap, slack, travel, seed):
    rng = np.random.default_rng(seed)
    side = gap * ((antennas if rule == "per_axis" else np.ceil(np.sqrt(antennas))) - 1) + slack
    region = Region((side, side), (gap, gap), rule)
    if travel is not None:
        region = region.around(region.random_layout(antennas, rng), travel)
    for wild in (rng.normal(side / 2, side + 1, (antennas, 2)), np.zeros((antennas, 2))):
        layout = region.project(wild)
        assert obeys(region, layout)
        assert np.array_equal(region.project(layout), layout)
    assert obeys(region, region.random_layout(antennas, rng))


@pytest.mark.parametrize("seed", range(3))
def test_per_axis_projection_is_the_nearest_over_all_orders(seed):
    wanted = np.random.default_rng(seed).uniform(-0.5, 2.0, (4, 2))
    found = Region((2.0, 2.0), (0.5, 0.5)).project(wanted)
    for axis in range(2):
        nearest = min(
            minimize(
                lambda x, target=wanted[list(order), axis]: ((x - target) ** 2).sum(),
                np.linspace(0, 2, 4),
                bounds=[(0, 2)] * 4,
                constraints={"type": "ineq", "fun": lambda x: np.diff(x) - 0.5},
            ).fun
            for order in itertools.permutations(range(4))
        )
        assert ((found - wanted)[:, axis] ** 2).sum() == pytest.approx(nearest, abs=1e-5)


def test_antennas_may_pass_each_other_within_the_travel_limit():
    region = Region((4.0, 4.0)).around(np.array([[1.0, 1.0], [2.0, 3.0]]), 1.5)
    wanted = np.array([[1.74, 1.0], [1.26, 3.0]])
    assert region.project(wanted) == pytest.approx(np.array([[1.75, 1.0], [1.25, 3.0]]))


@pytest.mark.parametrize(
    ("region", "layout", "reason"),
    [
        (Region((2, 2)), [[0, 0], [1, 2.1]], "antenna 1 lies outside"),
        (Region((2, 2)), [[0, 0], [np.nan, 1]], "antenna 1 lies outside"),
        (Region((2, 2)), [[0, 0], [2, 0.4]], "antennas 0 and 1 are closer"),
        (Region((2, 2), rule="euclidean"), [[0, 0], [0.3, 0.3]], "antennas 0 and 1 are closer"),
        (Region((2, 2)).around(np.eye(2), 0.1), [[1, 0], [0, 1.2]], "antenna 1 travels 0.2"),
    ],
)
def test_a_violation_is_named(region, layout, reason):
    assert reason in region.violation(np.array(layout, dtype=float))


@pytest.mark.parametrize(("rule", "most"), [("per_axis", 3), ("euclidean", 9)])
def test_a_full_region_takes_no_more_antennas(rule, most):
    region = Region((1.0, 1.0), (0.5, 0.5), rule)
    region.check_fits(most)
    with pytest.raises(ValueError, match=f"too small for {most + 1} antennas"):
        region.check_fits(most + 1)


@pytest.mark.parametrize(
    ("size", "step"), [((6, 0), (0.5, 0)), ((0, 6), (0, 0.5)), ((6, 0.3), (0.5, 0))]
)
def test_on_a_line_the_fixed_array_is_a_half_wavelength_line(size, step):
    layout = Region(size, rule="euclidean").fixed_layout(4)
    assert np.array_equal(layout, np.outer(range(4), step))
    assert np.array_equal(Region((6, 0.5)).fixed_layout(4), fixed_array(4))


@pytest.mark.parametrize(
    ("size", "antennas", "extent"),
    [
        ((12, 12), 16, (1.5, 1.5)),
        ((8, 0.6), 16, (3.5, 0.5)),
        ((1, 8), 12, (1, 1.5)),
        ((3, 3), 7, (3, 0)),
        ((2, 2), 7, (1, 1)),
    ],
)
def test_the_fixed_array_is_the_squarest_grid_that_fits(size, antennas, extent):
    assert tuple(Region(size).fixed_layout(antennas).max(axis=0)) == extent


@pytest.mark.slow
def test_the_fixed_array_lies_inside_every_region_with_room_for_it():
    for width, height, antennas in np.ndindex(9, 9, 20):
        region = Region((0.3 * width, 0.3 * height), rule="euclidean")
        layout = region.fixed_layout(antennas + 1)
        places = len(np.arange(0, 3 * width + 1, 5)) * len(np.arange(0, 3 * height + 1, 5))
        assert obeys(region, layout) == (antennas + 1 <= places)
        assert region.is_fixed(layout) and region.is_fixed(fixed_array(antennas + 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "antennas"), [((1.2, 1.2), 9), ((1.55, 1.55), 16), ((3.6, 0), 8), ((0, 7.6), 16)]
)
def test_a_crowded_region_still_gives_random_layouts(size, antennas):
    region, rng = Region(size, rule="euclidean"), np.random.default_rng(0)
    layouts = np.array([region.random_layout(antennas, rng) for _ in range(12)])
    assert all(obeys(region, layout) for layout in layouts)
    assert len({np.sort(pdist(layout)).round(6).tobytes() for layout in layouts}) == 12
    # No corner is favoured, as the lattice's was.
    assert layouts.mean(axis=(0, 1)) == pytest.approx(np.divide(size, 2), abs=0.015)


@pytest.mark.slow
def test_stirring_draws_layouts_as_rejection_sampling_does():
    region, rng = Region((0.8, 0.7), rule="euclidean"), np.random.default_rng(0)
    start = np.array([[0, 0], [0.5, 0], [0, 0.5]])
    stirred = [
        pdist(sampling.stirred(start, region.size, region.spacing[0], rng)).min()
        for _ in range(150)
    ]
    drawn = [pdist(layout).min() for layout in rng.uniform(size=(20_000, 3, 2)) * region.size]
    assert ks_2samp(stirred, [least for least in drawn if least >= 0.5]).pvalue > 0.01
