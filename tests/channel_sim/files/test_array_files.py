"""Arrays of channels as researchers save them."""

import itertools

import numpy as np
import pytest

from channel_sim import limits
from channel_sim.files import Request, read_channel_file
from channel_sim.streams import complex_normal
from ota_strategy import load_problem
from tests.channel_sim.files.matlab import cell, save_hdf5, save_v7, save_v73

# Draws, users and antennas.
H = complex_normal(np.random.default_rng(0), 3, 4, 6)
COUNTS = Request(users=4, antennas=6)
NAMED = Request(axes="draws,users,antennas")
WRITERS = {
    "v7.mat": save_v7,
    "v73.mat": save_v73,
    "h.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "h.h5": save_hdf5,
    "h.npy": lambda path, variables: np.save(path, *variables.values()),
}
any_format = pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "h.npz", "h.npy"])
several_arrays = pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "h.npz", "h.h5"])
matlab = pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])


@pytest.fixture
def read(tmp_path, name):
    def read(variables, request=NAMED):
        WRITERS[name](tmp_path / name, variables)
        return read_channel_file(tmp_path / name, request).gains[:, 0]

    return read


@any_format
def test_any_order_of_axes_is_read_right_or_refused(read):
    rng, outcomes = np.random.default_rng(1), set()
    for _ in range(60):
        counts = dict(zip(("draws", "users", "antennas"), rng.integers(1, 5, 3), strict=True))
        true = complex_normal(rng, *counts.values())
        order = rng.permutation(3)
        stored = np.expand_dims(true.transpose(order), int(rng.integers(4)))
        axes = ",".join(axis for axis in np.array([*counts])[order] if counts[axis] > 1)
        if true.size == 1:
            continue
        np.testing.assert_array_equal(read({"h_d": stored}, Request(axes=axes)), true)
        request = Request(None, None, counts["users"], counts["antennas"])
        lengths = [count for count in counts.values() if count > 1]
        if counts["draws"] > 1:
            with pytest.raises(ValueError, match=r"Give axes as .*draws.*subcarriers.*holds h"):
                read({"h_d": stored}, request)
        elif len(set(lengths)) == len(lengths):
            np.testing.assert_array_equal(read({"h_d": stored}, request), true)
            outcomes.add("read")
        else:
            with pytest.raises(ValueError, match=r"can be read in \d ways. Give axes as"):
                read({"h_d": stored}, request)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@matlab
@pytest.mark.parametrize(
    ("variables", "axes"),
    [
        ({"H": H.T, "snr": 10.0, "j": 1j, "positions": np.ones((4, 2))}, "antennas,users,draws"),
        ({"site": {"fc": 3e9, "link": {"channel": H.T}}}, "antennas,users,draws"),
        ({"H": cell([H.T])}, "antennas,users,draws"),
        ({"H": cell(list(H))}, "users,antennas,draws"),
        ({"H": cell([H[:, user].T for user in range(4)])}, "antennas,draws,users"),
        ({"runs": cell([{"h": draw.T, "seed": 1.0} for draw in H])}, "antennas,users,draws"),
    ],
    ids=[
        "workspace",
        "struct",
        "one cell",
        "a cell per draw",
        "a cell per user",
        "cell of structs",
    ],
)
def test_the_channel_is_found_in_structs_and_cells(read, variables, axes):
    np.testing.assert_array_equal(read(variables, Request(axes=axes)), H)


@matlab
def test_one_of_several_is_named(read):
    variables = {"h_d": H[0], "G": cell([H[1], H[2, :2]])}
    with pytest.raises(ValueError, match=r"several.*variable.*h_d \(4 x 6 complex\)"):
        read(variables)
    for variable, draw in (("h_d", 0), ("G{1}", 1)):
        np.testing.assert_array_equal(read(variables, Request(variable, users=4))[0], H[draw])


@several_arrays
@pytest.mark.parametrize(
    ("real", "imaginary", "stem"),
    [
        ("H_real", "H_imag", "H"),
        ("h_RE", "h_IM", "h"),
        ("real_H", "imag_H", "H"),
        ("HrealPart", "HimaginaryPart", "H"),
        ("H_real_train", "H_img_train", "H_train"),
        ("ReH", "ImH", "H"),
        ("Hr", "Hi", "H"),
        ("csi_I", "csi_Q", "csi"),
        ("real", "imag", "complex"),
        ("channels_re", "channels_im", "channels"),
    ],
)
def test_real_and_imaginary_halves_make_one_channel(read, real, imaginary, stem):
    halves = {imaginary: H.imag, "snr": 10.0, real: H.real}
    for variable in (None, real, imaginary, stem):
        np.testing.assert_array_equal(read(halves, Request(variable, NAMED.axes)), H)


@matlab
@pytest.mark.parametrize(
    ("variables", "stem", "in_cells"),
    [
        ({"H": {"real": H.real, "imag": H.imag}}, "H", False),
        ({"re": {"H": H.real}, "im": {"H": H.imag}}, "complex.H", False),
        ({"site": {"real_h": H.real, "imag_h": H.imag}}, "site.h", False),
        ({"H_re": cell(list(H.real)), "H_im": cell(list(H.imag))}, "H", True),
        ({"H": cell([{"re": draw.real, "im": draw.imag} for draw in H])}, "H", True),
    ],
)
def test_halves_are_joined_in_structs_and_cells(read, variables, stem, in_cells):
    axes = "users,antennas,draws" if in_cells else NAMED.axes
    for variable in (None, stem):
        np.testing.assert_array_equal(read(variables, Request(variable, axes)), H)


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.h5"])
def test_halves_are_joined_in_an_array_of_records(read):
    np.testing.assert_array_equal(read({"H": H.view([("Re", float), ("Im", float)])}), H)


@several_arrays
@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"H_real": H.real}, "H_real is named as one half .* no partner"),
        ({"H": H.real, "H_im": H.imag}, "H_im is named as one half"),
        ({"H_re": H.real, "H_im": H.imag[0]}, "shapes differ: 3 x 4 x 6 and 4 x 6"),
        ({"Hr": H.real, "Hi": H.imag.T}, "shapes differ"),
        ({"H_real": H.real, "H_imag": 1j * H.imag}, "not both real"),
        ({"H_abs": abs(H), "H_phase": np.angle(H)}, "units are unknown"),
    ],
)
def test_one_half_is_never_taken_for_the_channel(read, variables, cause):
    for variable in (None, "H", *variables):
        with pytest.raises(ValueError, match=cause):
            read(variables, Request(variable, None, 4, 6))


@several_arrays
def test_complex_arrays_are_no_halves_whatever_their_names(read):
    variables = {"h_r": H, "h_i": 2 * H, "H_real": 3 * H}
    for variable, channel in variables.items():
        np.testing.assert_array_equal(read(variables, Request(variable, NAMED.axes)), channel)
    np.testing.assert_array_equal(read({"H": H, "H_real": H.real, "H_imag": H.imag}), H)


def test_a_problem_file_may_hold_halves(tmp_path):
    halves = {"path_gains_real": H[0].real, "path_gains_imag": H[0].imag}
    array = {"antennas": 2, "region": 4, "spacing": 0.5, "spacing_rule": "per_axis"}
    save_v7(tmp_path / "p.mat", halves | array | {"directions": np.zeros((4, 6, 2))})
    problem = load_problem(tmp_path / "p.mat", samples=5, noise_power=1, max_power=1)
    np.testing.assert_array_equal(problem.channel.gains, H[0])


@pytest.mark.parametrize("name", ["h.npy"])
@pytest.mark.parametrize(
    ("stored", "asked", "cause"),
    [
        (H[0], Request(), "read in 2 ways.*or give users"),
        (
            H[0],
            Request(users=4, antennas=8),
            "4 x 6, which does not fit users = 4 and antennas = 8",
        ),
        (H[0], Request(users=6, antennas=6, spare_users=True), "does not fit"),
        (H, Request(users=2, antennas=6, spare_users=True), "antennas or draws,users,antennas"),
        (H, Request(axes="users,antennas"), "names 2 axes"),
        (H, Request(axes="users,cells"), "must name"),
        (np.stack([H, H]), COUNTS, "more axes than"),
        (H.real, COUNTS, "no array is complex"),
        (np.dstack([H[0].real, H[0].imag]) / 9, Request("h", None, 4, 6), "real and imaginary"),
        (H * np.nan, NAMED, "NaN"),
        (np.array([H[0], None], object), Request("h"), "pickled"),
        (H[0], Request(users=4, carrier_hz=1e9), "carrier_hz needs delays"),
    ],
)
def test_a_doubt_is_never_settled_by_a_guess(read, stored, asked, cause):
    with pytest.raises(ValueError, match=f"h.npy.*{cause}"):
        read({"h": stored}, asked)


@any_format
def test_the_size_limit_counts_unpacked_bytes(read, name, monkeypatch):
    monkeypatch.setattr(
        limits, "MAX_CHANNEL_FILE_BYTES" if name == "v7.mat" else "MAX_ARRAY_BYTES", 20_000
    )
    with pytest.raises(ValueError, match="more than the limit of 20,000"):
        read({"H": np.full((100, 4, 6), 1j)})


@any_format
def test_a_cut_off_file_is_always_refused(read, tmp_path, name):
    read({"H": H})
    whole = (tmp_path / name).read_bytes()
    for length in np.random.default_rng(0).integers(len(whole), size=40):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(ValueError, match=name):
            read_channel_file(tmp_path / name, NAMED)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["v7.mat", "h.npz"])
def test_a_flipped_bit_is_refused_or_harmless_where_there_are_checksums(read, tmp_path, name):
    read({"H": H})
    whole, rng = (tmp_path / name).read_bytes(), np.random.default_rng(0)
    for place, bit in itertools.product(rng.integers(len(whole), size=100), (1, 128)):
        data = bytearray(whole)
        data[place] ^= bit
        (tmp_path / name).write_bytes(data)
        try:
            np.testing.assert_array_equal(read_channel_file(tmp_path / name, NAMED).gains[:, 0], H)
        except ValueError as error:
            assert name in str(error)
