import numpy as np
import pytest
from scipy.io import savemat

from channel_sim import limits
from channel_sim.streams import complex_normal
from ota_strategy import load_problem, save_problem


def fixed(users=4, antennas=3):
    return {
        "samples": np.arange(1, users + 1),
        "noise_power": 1e-5,
        "max_power": 1e-3,
        "channels": complex_normal(np.random.default_rng(0), users, antennas),
    }


def movable(users=4, paths=3):
    fields = fixed(users, paths)
    return fields | {
        "path_gains": fields.pop("channels"),
        "directions": np.random.default_rng(1).uniform(-1, 1, (users, paths, 2)),
        "antennas": 2.0,
        "region": [3, 4],
        "spacing": [0.5, 0.25],
        "spacing_rule": "euclidean",
        "channels": None,
    }


def written(path, fields, **options):
    fields = {name: value for name, value in fields.items() if value is not None}
    if path.suffix == ".mat":
        savemat(path, fields, **options)
    else:
        np.savez_compressed(path, **fields)
    return path


@pytest.fixture(params=["p.npz", "p.mat"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize("shape", [(4, 3), (1, 3), (4, 1), (1, 1), (2, 2)])
@pytest.mark.parametrize("vectors", ["row", "column"])
def test_fields_arrive_as_written(path, shape, vectors):
    fields = fixed(*shape)
    problem = load_problem(written(path, fields, oned_as=vectors))
    np.testing.assert_array_equal(problem.channel.gains, fields["channels"], strict=True)
    np.testing.assert_array_equal(problem.samples, fields["samples"])
    assert (problem.noise_power, problem.max_power, problem.antennas) == (1e-5, 1e-3, shape[1])

    fields = movable(*shape)
    problem = load_problem(written(path, fields, oned_as=vectors, do_compression=True))
    np.testing.assert_array_equal(problem.channel.gains, fields["path_gains"], strict=True)
    np.testing.assert_array_equal(problem.channel.directions, fields["directions"], strict=True)
    region = problem.region
    assert (region.size, region.spacing, region.rule) == ((3, 4), (0.5, 0.25), "euclidean")


def test_one_path_needs_no_axis_of_its_own(path):
    fields = movable(4, 1)
    flat = {name: fields[name].squeeze() for name in ("path_gains", "directions")}
    problem = load_problem(written(path, fields | flat))
    np.testing.assert_array_equal(problem.channel.directions, fields["directions"], strict=True)


@pytest.mark.parametrize(
    "fields",
    [
        fixed(),
        movable(),
        fixed() | {"class_shares": np.eye(4)[:, ::-1]},
        movable() | {"anchor": [[0, 0], [1, 2]], "max_travel": 0.5},
    ],
)
def test_a_saved_problem_loads_as_the_same_problem(path, tmp_path, fields):
    problem = load_problem(written(tmp_path / "first.npz", fields))
    save_problem(problem, path)
    assert load_problem(path).fingerprint == problem.fingerprint


FAULTS = {
    "missing field noise_power": fixed() | {"noise_power": None},
    "missing field channels.*samples \\(": fixed() | {"channels": None},
    "missing field region": movable() | {"region": None},
    "both channels": movable() | fixed(),
    "channels is 3 x 5.*there should be 4 users": fixed() | {"channels": np.ones((3, 5))},
    "class_shares must have": fixed() | {"class_shares": np.ones((4, 2))},
    "directions has shape": movable() | {"directions": np.zeros((4, 2, 3))},
    "max_power has shape": fixed() | {"max_power": [1.0, 2.0]},
    r"samples is NaN at index \[2\]": fixed() | {"samples": [1, 1, np.nan, 1]},
    "channels is infinite": fixed() | {"channels": np.full((4, 3), np.inf)},
    "samples must be positive": fixed() | {"samples": [1, 0, 1, 1]},
    "noise_power must be zero or more watts": fixed() | {"noise_power": -20},
    "noise_power must hold real numbers": fixed() | {"noise_power": "low"},
    "antennas must be a whole number": movable() | {"antennas": 2.5},
    "antennas must be from 1 to": movable() | {"antennas": 1e6},
    "not angles": movable() | {"directions": np.full((4, 3, 2), 45.0)},
    "spacing_rule must be": movable() | {"spacing_rule": "grid"},
    "too small for 500 antennas": movable() | {"antennas": 500},
    "format version 2": fixed() | {"format_version": 2},
    "samples .*plain": fixed() | {"samples": np.array([[1], [1, 2]], dtype=object)},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(path, cause):
    with pytest.raises(ValueError, match=f"{path.name}: .*{cause}"):
        load_problem(written(path, FAULTS[cause]))


@pytest.mark.parametrize("lost", [1, 30, 150])
def test_a_cut_off_file_is_named(path, lost):
    path.write_bytes(written(path, fixed()).read_bytes()[:-lost])
    with pytest.raises(ValueError, match="cut off"):
        load_problem(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a problem file"),
        (b"user,power\n" * 20, "not a problem file"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "cut off"),
    ],
)
def test_a_wrong_file_is_named(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        load_problem(path)


@pytest.mark.parametrize("fields", [fixed(), movable()])
def test_fields_may_lie_inside_a_struct(tmp_path, fields):
    inside = {"site": {name: value for name, value in fields.items() if value is not None}}
    expected = load_problem(written(tmp_path / "p.npz", fields))
    assert load_problem(written(tmp_path / "p.mat", inside)).fingerprint == expected.fingerprint


def test_the_samples_settle_the_axes_and_one_number_stands_for_all(path):
    fields = fixed()
    flipped = load_problem(written(path, fields | {"channels": fields["channels"].T}))
    np.testing.assert_array_equal(flipped.channel.gains, fields["channels"])
    assert load_problem(written(path, fields | {"samples": 270})).samples.tolist() == [270] * 4


def test_the_size_limit_counts_unpacked_bytes(path, monkeypatch):
    limit = "MAX_CHANNEL_FILE_BYTES" if path.suffix == ".mat" else "MAX_ARRAY_BYTES"
    monkeypatch.setattr(limits, limit, 10_000)
    written(path, fixed() | {"channels": np.ones((4, 1000))}, do_compression=True)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 10,000"):
        load_problem(path)


def test_text_with_damaged_dimensions_is_refused_before_scipy_meets_it(tmp_path):
    path = written(tmp_path / "p.mat", {"t": "text"})
    path.write_bytes(path.read_bytes().replace(b"\x05\0\0\0\x08", b"\x05\0\x01\0\x08"))
    with pytest.raises(ValueError, match="dimensions do not fit"):
        load_problem(path)


def test_a_damaged_type_code_is_named_before_scipy_meets_it(tmp_path):
    path = written(tmp_path / "p.mat", fixed())
    path.write_bytes(path.read_bytes().replace(b"channels\x09", b"channels\xf0"))
    with pytest.raises(ValueError, match=r"damaged \(unknown data type 240"):
        load_problem(path)
