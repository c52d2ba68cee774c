"""Reads text files as editors and spreadsheets save them."""

import io
import json
from pathlib import Path

_MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d"
_SPACES = "\u00a0\u2007\u2009\u202f\u3000"
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_FULL_WIDTH = "".join(chr(ord(character) + 0xFEE0) for character in "+.0123456789")
_PLAIN = str.maketrans(
    _MINUS_SIGNS + _SPACES + _FULL_WIDTH,
    "-" * len(_MINUS_SIGNS) + " " * len(_SPACES) + "+.0123456789",
    _INVISIBLE,
)


def read_text(path: Path | str, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with every line ending made a line feed.

    A legacy code page is never guessed. Each byte that is not valid becomes U+FFFD, which a reader
    refuses in a value and passes over in a comment. Raises ValueError.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > max_bytes:
        raise ValueError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), "replace").read()


def plain_number_text(text: str) -> str:
    """`text` with typeset minus signs, no-break spaces and full-width digits made ASCII."""
    return text if text.isascii() else text.translate(_PLAIN)
