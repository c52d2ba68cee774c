"""Delays and subcarriers in files, and one traced scene against Sionna RT's own response."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from channel_sim.channels import channels_at
from channel_sim.streams import complex_normal
from configs.loader import load_experiment
from ota_strategy import load_plan, load_problem, save_plan, save_problem
from ota_strategy.files.problem_file import problem_fields
from server.notes.of_settings import setting_notes
from tests.hardware_kinds import random_setting
from tests.rows import BAND, CASES, problem_for, problem_of

STREET = Path(__file__).with_name("street")
STREET_BAND = {"users": 8, "channel.subcarriers": 16, "channel.bandwidth_mhz": 100}
RNG = np.random.default_rng(0)
BY_SUBCARRIER = 1e-4 * complex_normal(RNG, 5, 6, 3)  # subcarriers, users, antennas


def experiment_on(path, changes=None):
    settings = {"channel.file": str(path), "users": 6, "array.antennas": 3}
    return load_experiment("paper-mnist", settings | (changes or {}))


def read(path, changes=None, positions=None, round_number=1):
    radio = experiment_on(path, changes).radio()
    return np.array([channels_at(each, positions) for each in radio.true_subcarriers(round_number)])


def sionna():
    with np.load(STREET / "response.npz") as stored:
        return stored["cfr"].squeeze().transpose(2, 1, 0), stored["places"].astype(float)


def assert_near(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-5 * np.abs(expected).max())


def test_a_traced_street_has_sionnas_own_frequency_response():
    response, places = sionna()
    assert_near(read(STREET / "street.csv", STREET_BAND, places), response)
    assert np.abs(response[0] - response[8]).max() > np.abs(response).max() / 2


def test_sionnas_response_is_read_as_it_is_saved():
    changes = {"users": 8, "array.antennas": 6, "channel.axes": "antennas,users,subcarriers"}
    assert np.array_equal(read(STREET / "response.npz", changes), sionna()[0])


def test_sionnas_taps_and_a_carrier_give_its_response():
    changes = STREET_BAND | {"array.antennas": 6, "channel.axes": "antennas,users,paths"}
    with pytest.raises(ValueError, match="left out the carrier's delay"):
        read(STREET / "taps.npz", changes)
    found, response = (
        read(STREET / "taps.npz", changes | {"channel.carrier_hz": 3.5e9}),
        sionna()[0],
    )
    # Sionna's delays have single precision, which at the carrier is a thousandth of a radian.
    np.testing.assert_allclose(found, response, atol=1e-3 * np.abs(response).max())


@pytest.mark.parametrize(("title", "unit"), [("delay", 1e-9), ("Delay (µs)", 1e-3), ("tau", 1e-9)])
def test_delays_in_any_unit_and_apart_from_the_carriers_give_the_same(title, unit, tmp_path):
    table, (response, places) = pd.read_csv(STREET / "street.csv"), sionna()
    delays = table.pop("delay_ns")
    table[title] = delays * unit
    table.to_csv(tmp_path / "whole.csv", index=False)
    assert_near(read(tmp_path / "whole.csv", STREET_BAND, places), response)
    table["phase_rad"] = np.angle(np.exp(1j * (table["phase_rad"] + 2 * np.pi * 3.5 * delays)))
    table.to_csv(tmp_path / "bare.csv", index=False)
    changes = STREET_BAND | {"channel.carrier_hz": 3.5e9}
    assert_near(read(tmp_path / "bare.csv", changes, places), response)


def test_delays_beside_arrays_of_paths_are_used(tmp_path):
    table, (response, places) = pd.read_csv(STREET / "street.csv"), sionna()
    table["a"] = 10 ** (table["power_db"] / 20) * np.exp(1j * table["phase_rad"])
    cells = table["user"], table.groupby("user").cumcount()
    names = ("a", "phi_r_rad", "theta_r_rad", "delay_ns")
    arrays = {name: np.full((8, 20), np.nan, table[name].dtype) for name in names}
    for name, array in arrays.items():
        array[cells] = table[name]
    np.savez(tmp_path / "rays.npz", **arrays)
    changes = STREET_BAND | {"channel.axes": "users,paths"}
    assert_near(read(tmp_path / "rays.npz", changes, places), response)


def test_a_delay_in_doubt_is_refused_only_where_it_is_used(tmp_path):
    pd.read_csv(STREET / "street.csv").rename(columns={"delay_ns": "delay"}).to_csv(
        path := tmp_path / "paths.csv", index=False
    )
    assert len(read(path, {}, np.zeros((1, 2)))) == 1
    with pytest.raises(ValueError, match="its unit is in doubt"):
        read(path, STREET_BAND)


def test_the_files_delays_take_the_place_of_the_profile_and_a_note_says_so():
    experiment = experiment_on(STREET / "street.csv", STREET_BAND | {"channel.delay_spread_ns": 9})
    notes = [note.text for note in setting_notes(experiment.scheduler(), experiment)]
    assert any(note.startswith("channel.delay_spread_ns has no effect") for note in notes)
    assert not any("the same on all" in note for note in notes)


@pytest.mark.parametrize(
    ("arranged", "changes"),
    [
        # DeepMIMO's order: users, their antennas, the server's antennas, subcarriers.
        (lambda h: h.transpose(1, 2, 0)[:, None], {"channel.axes": "users,antennas,subcarriers"}),
        (lambda h: h, {"channel.axes": "Subcarrier x User x Antenna", "channel.subcarriers": 5}),
        (lambda h: h.transpose(2, 0, 1), {"channel.axes": "antennas,subcarriers,users"}),
        (lambda h: [2 * h, h], {"channel.axes": "draws,subcarriers,users,antennas", "seed": 1}),
    ],
)
def test_an_axis_of_subcarriers_is_read_in_any_place(arranged, changes, tmp_path):
    savemat(tmp_path / "h.mat", {"H": np.array(arranged(BY_SUBCARRIER))})
    assert np.array_equal(read(tmp_path / "h.mat", changes), BY_SUBCARRIER)


def test_rounds_and_ports_may_have_subcarriers_too(tmp_path):
    np.save(path := tmp_path / "h.npy", [BY_SUBCARRIER, 2 * BY_SUBCARRIER])
    changes = {"channel.axes": "rounds,subcarriers,users,antennas", "rounds": 2}
    assert np.array_equal(read(path, changes, round_number=2), 2 * BY_SUBCARRIER)
    changes = {"channel.axes": "draws,subcarriers,users,ports", "hardware.name": "ports"}
    problem = problem_of(experiment_on(path, changes | {"array.antennas": 1}).radio())
    assert np.array_equal([each.table for each in problem.subcarriers], BY_SUBCARRIER)


@pytest.mark.parametrize(
    ("array", "changes", "message"),
    [
        (BY_SUBCARRIER, {"channel.subcarriers": 4}, "holds 5 subcarriers, but channel.subcarriers"),
        (
            BY_SUBCARRIER * (np.arange(5) != 2)[:, None, None],
            {},
            r"subcarrier 2 \(from 0\) is zero",
        ),
        (BY_SUBCARRIER[:1], BAND, "delay_spread_ns cannot act"),
    ],
)
def test_a_band_that_does_not_fit_is_refused(array, changes, message, tmp_path):
    np.save(tmp_path / "h.npy", array)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "h.npy", {"channel.axes": "subcarriers,users,antennas"} | changes)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("changes", [BAND, {"channel.subcarriers": 2, "array.antennas": 1}])
@pytest.mark.parametrize("case", CASES)
def test_wideband_problems_and_plans_come_back_from_their_files(case, changes, suffix, tmp_path):
    problem = problem_for(case, changes)
    positions, controls = random_setting(problem, RNG)
    beams = complex_normal(RNG, len(problem.subcarriers), problem.antennas)
    plan = problem.plan(beams, positions, controls=controls)
    save_problem(problem, tmp_path / f"problem{suffix}")
    save_plan(plan, path := tmp_path / f"plan{suffix.replace('npz', 'json')}")
    loaded = load_problem(tmp_path / f"problem{suffix}")
    np.testing.assert_allclose(*(each.rows().at(positions, controls) for each in (loaded, problem)))
    assert np.array_equal(load_plan(path).beamformer, plan.beamformer)
    assert loaded.verified(load_plan(path)).objective == pytest.approx(plan.objective)


def test_a_stack_of_the_wrong_shape_is_refused(tmp_path):
    fields = problem_fields(problem_for("rayleigh", BAND))
    fields["subcarrier_channels"] = fields["subcarrier_channels"].transpose(1, 2, 0)
    np.savez(tmp_path / "p.npz", **fields)
    with pytest.raises(ValueError, match="after a first axis of subcarriers"):
        load_problem(tmp_path / "p.npz")
