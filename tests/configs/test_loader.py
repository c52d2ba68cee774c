from pathlib import Path

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from configs.keys import ConfigError
from configs.loader import (
    experiment_yaml,
    load_experiment,
    parse_overrides,
    preset_names,
    settings_of,
)
from configs.yaml_reader import as_yaml, read_value
from tests.support import EVERYTHING

CLEAN = (
    "# Gr\u00fc\u00dfe\nrounds: 7\nchannel:\n  noise_dbm: -35\ntraining:\n  learning_rate: 0.001\n"
)


def load(tmp_path, content, overrides=()):
    path = tmp_path / "my config.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_experiment(path, parse_overrides(overrides))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("0.001", "1e-3"),
        CLEAN.replace("0.001", "'1E-3'"),
        CLEAN.replace("-35", "\u221235"),
        CLEAN.replace("-35", "'\u201335'"),
        CLEAN.replace("7", "007"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("channel:\n  ", "data:\nchannel."),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, content):
    experiment = load(tmp_path, content)
    assert experiment.rounds == 7
    assert (experiment.channel.noise_dbm, experiment.training.learning_rate) == (-35, 0.001)


def test_names_are_read_in_any_spelling(tmp_path):
    text = "planner: Select-All\ndata: {name: CIFAR-10, split: IID}\nchannel: {model: LoS}"
    experiment = load(tmp_path, text, ["array.spacing_rule=Per-Axis"])
    assert (experiment.planner.name, experiment.channel.model) == ("select_all", "los")
    assert (experiment.data.name, experiment.data.split) == ("cifar10", "iid")


@pytest.mark.parametrize(
    ("key", "written", "meant"),
    [
        ("array.region", "20", [20, 20]),
        ("channel.distance_m", "30", [30, 30]),
        ("channel.noise_dbm", "-inf", None),
        ("channel.noise_dbm", "-.inf", None),
        ("channel.power_dbm", "'\u22123'", -3),
        ("channel.directions", "Half-Sphere", "half_sphere"),
    ],
)
def test_a_value_means_the_same_when_it_is_set_and_when_it_is_swept(tmp_path, key, written, meant):
    experiment = load(tmp_path, f"{key}: {written}\ncompare.vary: {{{key}: [{written}]}}")
    assert settings_of(experiment)[key] == meant
    assert experiment.compare.vary == {key: [meant]}


def test_paths_count_from_the_file_that_gives_them(tmp_path, monkeypatch):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/base.yaml").write_text("data.dir: 007\nchannel.file: ~/a \u2013 b.csv")
    experiment = load(tmp_path, "extends: base/base.yaml")
    assert experiment.data.dir == tmp_path / "base/007"
    assert experiment.channel.file == Path.home() / "a \u2013 b.csv"
    monkeypatch.chdir(tmp_path / "base")
    assert load(tmp_path, "", ["data.dir=a #1"]).data.dir == tmp_path / "base/a #1"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rounds: 1\nseed: 1\nrounds: 2", "line 3: the key 'rounds' is repeated from line 1"),
        ("data:\n  std: 1\ndata.std: 2", "line 3: data.std is set twice"),
        ("seed: 1\nchannel:\n\tmodel: los", "line 3: YAML allows no tabs"),
        ("channel:\n  noise_db: 3", "line 2: unknown key 'channel.noise_db'.* channel.noise_dbm"),
        ("antennas: 3", "nearest valid one is array.antennas"),
        ("rounds: 0", "rounds = 0: input should be greater than or equal to 1"),
        ("rounds: true", "rounds cannot be true"),
        ("rounds: 2.5", "rounds = 2.5"),
        ("rounds:5", "space after the colon"),
        ("channel: {noise_dbm: .nan}", "channel.noise_dbm"),
        ("channel: {correlation: 2}", "channel.correlation must be from 0 to 1"),
        ("channel: 3", "channel is a section"),
        ("training: {learning_rate: '0,5'}", "training.learning_rate = '0,5'"),
        ("array: {region: 3}", "too small for 16 antennas"),
        ("users: 1e9", "users"),
        ("planner: pdq", "did you mean pdd"),
        ("planner: {efort: 1}", "did you mean effort"),
        ("planner: nowhere:Thing", "No module named 'nowhere'"),
        ("extends: my config.yaml", "circle"),
        ("extends: paper", "neither a file .* nor a preset"),
        ("format_version: 3", "format_version = 3: this fluidair reads up to 2"),
        ("format_version: '1'", "format_version = '1'"),
        ("data: {name: null}", "data.name is empty"),
        ("channel: {paths: true}", "channel.paths cannot be true"),
        ("array: {spacing_rule: round}", "array.spacing_rule = 'round': choose from per_axis"),
        ("seed: !!python/object/apply:os.getpid []", "not allowed"),
        ("seed: " + "[" * 5000, "nested deeper"),
        ("import_path: &a [*a]", "aliases expand"),
        ("import_path: [&a [1]" + ", *a" * 200 + "]", "more aliases"),
        ("data: &a {<<: *a}", "line 1: aliases expand"),
        ("seed: 1\ndata: {<<: 3}", "line 2: expected a mapping"),
        ("data: {<<: {std: 1}, std: 2, std: 3}", "'std' is repeated"),
        ("model: &a\n  widht: 3\nfaults: {<<: *a}", "line 2: unknown key 'faults.widht'"),
        ("seed: !!int many", "seed = 'many'"),
        ("seed: !!binary AA==", "not allowed"),
        ("[seed]: 1", "line 1: a key must be a name"),
        ("# caf\u00e9\ndata.dir: caf\u00e9".encode("cp1252"), "line 2: .*Save the file as UTF-8"),
        (CLEAN.encode("utf-16")[:-3], "line 6: .*cut off"),
        (b"PK\x03\x04\x14\0\0\0\x08", "line 1: .*Save it as UTF-8 text"),
        ("#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_bad_config_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("first", "level", "count", "levels"),
    [
        ("[1]", "[?]", 9, 9),
        ("{a: 1}", "{<<: [?]}", 9, 9),
        ("x" * 100_000, "[?]", 9, 4),
        ("[1]", "[" * 15 + "?" + "]" * 15, 1, 90),
    ],
    ids=["lists", "merges", "text", "depth"],
)
def test_aliases_that_multiply_are_refused(tmp_path, first, level, count, levels):
    rest = [
        f"&a{n + 1} " + level.replace("?", ", ".join([f"*a{n}"] * count)) for n in range(levels)
    ]
    with pytest.raises(ConfigError, match="aliases expand"):
        load(tmp_path, f"import_path: [&a0 {first}, {', '.join(rest)}]")


def test_a_merge_key_brings_the_entries_that_a_mapping_lacks(tmp_path):
    text = """
    compare:
      methods:
        1: &a {planner.name: mrt, array.antennas: 4, transmission: none}
        no: &b {users: 3, array.antennas: 8, planner: ideal}
        None: {<<: [*a, *b], planner: fpa}
    <<: {rounds: 3, seed: 1}
    seed: 2
    """
    experiment = load(tmp_path, text)
    assert (experiment.rounds, experiment.seed) == (3, 2)
    assert list(experiment.compare.methods) == ["1", "no", "None"]
    assert experiment.compare.methods["None"] == {
        "planner.name": "fpa",
        "array.antennas": 4,
        "transmission.name": "none",
        "users": 3,
    }


def test_none_is_a_scheme_in_its_own_place_among_keys_that_are_swept_together(tmp_path):
    keys = "transmission.name,channel.noise_dbm"
    assert load(tmp_path, f"compare.vary:\n  {keys}: [[none, none]]").compare.vary == {
        keys: [["none", None]]
    }
    assert read_value(keys, "[none, none]") == ["none", None]


TEXTS = st.text() | st.sampled_from(["none", "1e-3", "007", "no", "<<", "\u22121", "a\u00a0b"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(allow_nan=False) | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)


@pytest.mark.slow
@given(VALUES)
def test_what_is_written_reads_as_the_same_value(value):
    assume("\ufffd" not in repr(value))
    assert repr(read_value("", as_yaml({"option": value}))) == repr({"option": value})


@pytest.mark.parametrize("preset", preset_names())
def test_a_stored_config_loads_as_the_same_experiment(tmp_path, preset):
    odd = {"channel.noise_dbm": None, "data.dir": "/tmp/1e-3: #x", "data.std": 1e-7}
    experiment = load_experiment(preset, EVERYTHING | odd)
    assert load(tmp_path, experiment_yaml(experiment)) == experiment


def test_swapping_the_planner_is_one_setting(tmp_path):
    stored = experiment_yaml(load_experiment("quickstart", {"planner.effort": 1}))
    assert load(tmp_path, stored, ["planner.name=mrt"]).planner.model_extra == {}
    assert load(tmp_path, stored, ["planner.name=fpa"]).planner.effort == 1
    with pytest.raises(ConfigError, match="mrt has no option 'effort'"):
        load(tmp_path, stored, ["planner.name=mrt", "planner.effort=1"])
