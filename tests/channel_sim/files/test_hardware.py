"""Problem and plan files of each kind, and channel files as researchers save them."""

import json

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from channel_sim.files import Request
from channel_sim.streams import complex_normal
from fluidair.commands.plan import plan_command
from fluidair.errors import BadInput
from ota_strategy import load_plan, load_problem, make_planner, save_plan, save_problem, solve
from ota_strategy.files.problem_file import Supplied, problem_fields, read_problems
from tests.hardware_kinds import KINDS, problem_for, radio_for, random_setting
from tests.support import small

RNG = np.random.default_rng(0)
REST = {"samples": 10, "noise_power": 1.0, "max_power": 1.0}
FLAGS = {"samples": "10", "noise_dbm": 30, "power_dbm": 30}
DIRECT, TO_SURFACE, LINK = (complex_normal(RNG, *shape) for shape in ((5, 2), (5, 7), (7, 2)))
GAINS, AZIMUTH, ZENITH = complex_normal(RNG, 5, 3), *RNG.uniform(0.2, 3, (2, 5, 3))
TRACED = np.stack([np.sin(ZENITH) * np.sin(AZIMUTH), np.cos(ZENITH)], axis=-1)


@pytest.fixture(params=[".npz", ".mat"])
def saved(request, tmp_path):
    def save(**arrays):
        path = tmp_path / f"site{request.param}"
        savemat(path, arrays) if request.param == ".mat" else np.savez(path, **arrays)
        return path

    return save


def in_a_run(path, hardware="movable", users=5, antennas=2, **keys):
    changes = {"channel.file": path, "hardware.name": hardware, "users": users}
    changes |= {"array.antennas": antennas} | {key.replace("__", "."): v for key, v in keys.items()}
    return small(changes).radio().true_channel(1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("sizes", [{}, {"users": 1, "array.antennas": 1}, {"users": 2}])
def test_problems_and_plans_come_back_as_they_were(kind, suffix, sizes, tmp_path):
    problem = problem_for(kind, sizes | {"channel.gain_error": 0.1})
    save_problem(problem, path := tmp_path / f"problem{suffix}")
    loaded = load_problem(path)
    np.testing.assert_equal(problem_fields(loaded), problem_fields(problem))
    plan = solve(problem, make_planner("rfa", effort=1))
    save_plan(plan, stored := tmp_path / f"plan{suffix.replace('npz', 'json')}")
    assert loaded.verified(load_plan(stored)).objective == pytest.approx(plan.objective, rel=1e-12)

    channel = radio_for(kind, sizes | {"channel.file": path, "hardware.name": kind}).true_channel(1)
    positions, controls = random_setting(problem, RNG)
    np.testing.assert_allclose(
        channel.at(positions, **controls), problem.channels_at(positions, controls)
    )
    with pytest.raises(ValueError, match=f"give hardware.name as {kind}"):
        in_a_run(path, users=1)


def test_ports_count_from_one_for_matlab_and_another_programs_plan_keeps_its_ports(tmp_path):
    plan = problem_for("ports").plan([1, 1], controls={"ports": [0, 15]})
    save_plan(plan, tmp_path / "plan.mat")
    assert loadmat(tmp_path / "plan.mat")["ports"].ravel().tolist() == [1, 16]
    save_plan(plan, path := tmp_path / "plan.json")
    fields = json.loads(path.read_text())
    del fields["controls"]
    path.write_text(json.dumps(fields))
    assert load_plan(path).controls["ports"].tolist() == [0, 15]


@pytest.mark.parametrize("name", ["plan.json", "plan.mat"])
def test_a_plan_without_the_surface_stays_without_it(name, tmp_path):
    problem = problem_for("surface")
    save_plan(plan := solve(problem, "no_surface"), tmp_path / name)
    assert problem.verified(load_plan(tmp_path / name)).objective == pytest.approx(plan.objective)


@pytest.mark.parametrize("kind", KINDS)
def test_any_missing_field_is_named(kind, tmp_path):
    fields = problem_fields(problem_for(kind))
    optional = {"format_version", "spacing_rule", "port_positions", "offset_hz", "channels"}
    for name in fields.keys() - optional:
        np.savez(path := tmp_path / "p.npz", **{k: v for k, v in fields.items() if k != name})
        with pytest.raises(ValueError, match=f"{name}|complex"):
            load_problem(path, hardware=kind)


@pytest.mark.parametrize("flipped", [False, True])
def test_a_table_of_users_by_ports(saved, flipped):
    path = saved(H=TO_SURFACE.T if flipped else TO_SURFACE)
    problem = load_problem(path, hardware="ports", users=5, antennas=2, **REST)
    np.testing.assert_array_equal(
        problem.channels_at(None, {"ports": [6, 5]}), TO_SURFACE[:, [6, 5]]
    )
    np.testing.assert_array_equal(in_a_run(path, "ports").table, TO_SURFACE)
    np.testing.assert_array_equal(
        in_a_run(path, "user_ports", antennas=1).gains[..., 0], TO_SURFACE
    )
    placed = in_a_run(
        path, "ports", hardware__ports=7, array__region=[1.5, 0], array__spacing=[1, 0]
    )
    assert "closer" in placed.choice.violation(np.array([0, 3]))
    with pytest.raises(ValueError, match=r"Give axes as users,ports or ports,users.* H \("):
        load_problem(path, hardware="ports", antennas=2, **REST)


def test_a_third_axis_must_be_named(saved, tmp_path):
    table = complex_normal(RNG, 10, 4, 32)
    path, counts = saved(H=table), {"users": 10, "antennas": 4}
    ports = load_problem(path, hardware="user_ports", **counts, **REST)
    np.testing.assert_array_equal(ports.channel.gains, table.transpose(0, 2, 1))
    summed = load_problem(path, axes="users,antennas,paths", **REST)
    np.testing.assert_allclose(summed.channel.gains, table.sum(axis=2))
    with pytest.raises(ValueError, match="give hardware as user_ports"):
        load_problem(path, axes="users,antennas,ports", **REST)
    with pytest.raises(ValueError, match="more axes than users and antennas"):
        load_problem(path, draw=0, **counts, **REST)
    wanted = r"--axes as users,antennas,draws .* --hardware .* holds H \(10 x 4 x 32"
    with pytest.raises(BadInput, match=wanted):
        plan_command([path], tmp_path, "mrt", **counts, **FLAGS)


@pytest.mark.parametrize("flips", [(0, 0, 0), (1, 1, 1), (1, 0, 1), (0, 1, 0)])
def test_a_surfaces_matrices_under_any_names_and_in_either_orientation(saved, flips):
    direct, to_surface, link = (
        m.T if f else m for m, f in zip((DIRECT, TO_SURFACE, LINK), flips, strict=True)
    )
    path = saved(G=link, h_d=direct, Hr=to_surface, fc=3e9)
    planned = load_problem(path, hardware="surface", users=5, antennas=2, **REST).channel
    for channel in (planned, in_a_run(path, "surface")):
        np.testing.assert_allclose(channel.at(None), DIRECT + TO_SURFACE @ LINK)
    with pytest.raises(ValueError, match="give hardware as surface"):
        load_problem(path, **REST)
    with pytest.raises(ValueError, match="6 ways"):
        load_problem(path, hardware="surface", **REST)


def test_a_surface_with_as_many_elements_as_users_needs_its_roles_and_its_order(saved):
    square, link = TO_SURFACE[:, :5], LINK[:5]
    path, given = saved(Hd=DIRECT.T, Hr=square.T, G=link.T), {"users": 5, "antennas": 2, **REST}
    roles = "channels=Hd,surface_channels=Hr,surface_link=G"
    with pytest.raises(ValueError, match=rf"variable as .*{roles}.* Hr's axes with axes.* G \("):
        load_problem(path, hardware="surface", **given)
    with pytest.raises(ValueError, match=r"2 ways\. Give the order of"):
        load_problem(path, variable=roles, **given)
    problem = load_problem(path, variable=roles, axes="elements,users", **given)
    np.testing.assert_allclose(problem.channels_at(None), DIRECT + square @ link)


def test_a_surfaces_draws(saved):
    factors = np.arange(1, 4)
    path = saved(Hd=DIRECT[..., None] * factors, Hr=TO_SURFACE[..., None] * factors, G=LINK)
    channel = in_a_run(path, "surface", seed=2, channel__axes="users,elements,antennas,draws")
    np.testing.assert_allclose(channel.at(None), 3 * (DIRECT + TO_SURFACE @ LINK))
    with pytest.raises(ValueError, match=r"if they have draws, give channel\.axes"):
        in_a_run(path, "surface")


@pytest.mark.parametrize(
    ("arrays", "variable", "right"),
    [
        ({"azimuth_rad": AZIMUTH, "zenith_rad": ZENITH}, None, TRACED),
        ({"aoa_az": np.degrees(AZIMUTH).T, "aoa_el": np.degrees(ZENITH)}, None, TRACED),
        ({"phi": AZIMUTH, "theta": ZENITH}, "gain=a,azimuth_rad=phi,zenith_rad=theta", TRACED),
        (
            {"phi": AZIMUTH, "theta": ZENITH},
            "gain=a, theta_rad=theta, phi_rad=phi",
            np.stack([np.cos(ZENITH), np.sin(AZIMUTH)], axis=-1),
        ),
    ],
)
def test_path_gains_and_angles_as_separate_arrays(saved, arrays, variable, right, tmp_path):
    path = saved(a=GAINS, **arrays)
    channel = in_a_run(path, channel__variable=variable)
    np.testing.assert_allclose(channel.gains, GAINS)
    np.testing.assert_allclose(channel.directions, right)
    geometry = {"antennas": 2, "region": "2,3", "spacing": "0.5", "spacing_rule": "euclidean"}
    plan_command([path], tmp_path, "fpa", variable=variable, users=5, **geometry, **FLAGS)
    assert load_plan(tmp_path / "site.json").positions.shape == (2, 2)
    with pytest.raises(BadInput, match=r"--antennas N --region X\[,Y\]"):
        plan_command([path], tmp_path, "fpa", variable=variable, users=5, **FLAGS)


def test_padded_paths_are_left_out(saved):
    gains, azimuth = GAINS.copy(), AZIMUTH.copy()
    gains[1, 2] = azimuth[1, 2] = np.nan
    channel = in_a_run(saved(a=gains.T, azimuth_rad=azimuth.T, zenith_rad=ZENITH.T))
    np.testing.assert_allclose(channel.gains, np.nan_to_num(gains))


@pytest.mark.parametrize("names", [("theta", "phi"), ("phi_r", "theta_r"), ("AoA", "x")])
def test_angles_of_unknown_meaning_or_unit_get_the_flag_to_add(saved, names):
    path = saved(alpha=GAINS, **dict(zip(names, (AZIMUTH, ZENITH), strict=True)))
    with pytest.raises(ValueError, match=r"channel.variable as gain=alpha,.* holds alpha \(5 x 3"):
        in_a_run(path, antennas=3)
    np.testing.assert_array_equal(
        in_a_run(path, antennas=3, channel__variable="alpha").gains, GAINS
    )


def test_one_variable_for_each_user(saved):
    square = complex_normal(RNG, 12, 12)
    path = saved(**{f"h{user + 1}": square[user] for user in RNG.permutation(12)}, fc=1.0)
    np.testing.assert_array_equal(load_problem(path, **REST).channel.gains, square)
    np.testing.assert_array_equal(in_a_run(path, "ports", users=12).table, square)
    table = complex_normal(RNG, 5, 7, 2)
    path = saved(**{f"user_{user:02}": table[user] for user in range(5)})
    np.testing.assert_array_equal(in_a_run(path, "user_ports").gains, table)
    for arrays, fault in (
        ({"h3": GAINS[1]}, "do not count up"),
        ({"h2": LINK[0]}, "different shapes"),
    ):
        with pytest.raises(ValueError, match=f"{fault}.* The file holds h1"):
            load_problem(saved(h1=GAINS[0], **arrays), **REST)


def test_a_supplied_spacing_replaces_that_of_ports_in_a_struct(tmp_path):
    savemat(path := tmp_path / "site.mat", {"site": problem_fields(problem_for("ports"))})
    (problem,) = read_problems(path, Request(), {"spacing": Supplied("--spacing", 1.25)})
    assert problem.channel.choice.spacing == (1.25, 1.25)
