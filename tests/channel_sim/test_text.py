import pytest

from channel_sim.text import plain_number_text, read_text

TEXT = "seed: 3\nname: caf\u00e9\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(tmp_path, encoding, line_end, mark):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "f").write_bytes(b"x" * 1001)
    with pytest.raises(ValueError, match="limit of 1,000 bytes"):
        read_text(tmp_path / "f", 1000)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(ValueError, match=f"cannot read .*{path.name}"):
            read_text(path, 1000)


def test_a_code_page_is_marked_and_not_guessed(tmp_path):
    (tmp_path / "f").write_bytes(TEXT.encode("cp1252"))
    assert read_text(tmp_path / "f", 1000) == "seed: 3\nname: caf\ufffd\n"


def test_typeset_numbers_are_made_plain_only_on_request(tmp_path):
    typeset = "\u00a0\u2212\uff120.5"
    (tmp_path / "f").write_text(typeset, encoding="utf-8")
    assert read_text(tmp_path / "f", 1000) == typeset
    assert plain_number_text(typeset) == " -20.5"
