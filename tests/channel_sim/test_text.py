import codecs

import pytest

from channel_sim.text import plain_number_text, read_text

TEXT = "seed: 3\nname: caf\u00e9\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(tmp_path, encoding, line_end, mark):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.encode("cp1252"), "line 2: .* Save it as UTF-8"),
        (codecs.BOM_UTF16_LE + b"a\0b", "cut off"),
        (b"PK\x03\x04\x14\0\0\0\x08", "not a text file"),
        (b"x" * 1001, "limit of 1,000 bytes"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        read_text(tmp_path / "f", 1000)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(ValueError, match=f"cannot read .*{path.name}"):
            read_text(path, 1000)


def test_a_code_page_passes_only_where_it_means_nothing(tmp_path):
    path = tmp_path / "f"
    path.write_bytes(b"seed: 3 # caf\xe9\n")
    assert read_text(path, 1000, ignorable="#.*") == "seed: 3 # caf\ufffd\n"
    path.write_bytes(b"# caf\xe9\ndir: caf\xe9\n")
    with pytest.raises(ValueError, match="line 2"):
        read_text(path, 1000, ignorable="#.*")


def test_typeset_numbers_are_made_plain_only_on_request(tmp_path):
    typeset = "\u00a0\u2212\uff120.5"
    (tmp_path / "f").write_text(typeset, encoding="utf-8")
    assert read_text(tmp_path / "f", 1000) == typeset
    assert plain_number_text(typeset) == " -20.5"
