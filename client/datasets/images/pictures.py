"""Reads one picture's values, turned upright and at the bit depth at which they are stored."""

import struct
import sys
from functools import cache
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL.ImageOps import exif_transpose

# Pillow recognises these, but reads them only through another program, if at all.
_NOT_DECODED = ("BUFR", "EPS", "GRIB", "HDF5", "MPEG", "WMF")
# The index of the decoder's arguments in a tile, which before Pillow 11 is a plain tuple.
_ARGUMENTS: Final = 3
_OTHER_BYTE = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}
# Each of Pillow's decoders fails in its own way on a damaged file.
_DECODER_ERRORS = (
    *(OSError, ValueError, TypeError, LookupError, ArithmeticError, EOFError, SyntaxError),
    *(RuntimeError, AssertionError, MemoryError, struct.error, PIL.Image.DecompressionBombError),
)


class Picture(NamedTuple):
    """One decoded picture.

    Attributes
    ----------
    values : shape (height, width, 3)
        Bytes, deeper integers or floats.
    opacity : shape (height, width), or None
        From 0 to 1; None for a picture that is opaque all over.
    """

    values: NDArray[Any]
    opacity: NDArray[np.float32] | None = None


def is_picture(path: Path) -> bool:
    """Whether a file's suffix or first bytes are a picture's. A damaged picture counts too."""
    if path.suffix.lower() in _suffixes():
        return True
    if not path.is_file():
        return False
    try:
        PIL.Image.open(path, formats=_formats()).close()
    except _DECODER_ERRORS:
        return False
    return True


def read_picture(path: Path) -> Picture:
    """The first frame of a file. Raises ValueError naming it."""
    try:
        picture = _decoded(path)
    except _DECODER_ERRORS as error:
        raise ValueError(f"{path} is cut off or is not an image: {error}") from error
    if picture.values.dtype.kind == "f" and not np.isfinite(picture.values).all():
        raise ValueError(f"{path} has pixels that are NaN or infinite")
    return picture


def _decoded(path: Path) -> Picture:
    # Given a name, Pillow maps a raw TIFF into memory, and scrambles it if it lies on its side.
    with path.open("rb") as file, PIL.Image.open(file, formats=_formats()) as image:
        layout = _raw_mode(image.tile[0][_ARGUMENTS]) if image.tile else ""
        exif_transpose(image, in_place=True)
        if image.mode.startswith(("I", "F")):
            return Picture(np.repeat(np.asarray(image)[..., None], 3, axis=2))
        channels = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
    values = channels[..., :3]
    if layout[:-1] in ("RGB;16", "RGBA;16", "RGBX;16", "LA;16"):
        values = values.astype(np.uint16) << 8 | _low_bytes(path)
    if channels.shape[2] == 3 or channels[..., 3].min() == 255:
        return Picture(values)
    return Picture(values, channels[..., 3] / np.float32(255))


def _low_bytes(path: Path) -> NDArray[np.uint8]:
    """The low bytes of a 16-bit colour picture.

    Pillow keeps only the high bytes. It gives the low ones when it is told the wrong byte order.
    """
    with path.open("rb") as file, PIL.Image.open(file, formats=_formats()) as image:
        layout = _raw_mode(image.tile[0][_ARGUMENTS])
        grey = layout.startswith("LA")
        other = "RGBA" if grey else layout[:-1] + _OTHER_BYTE[layout[-1]]
        image.tile = [_with_raw_mode(tile, other) for tile in image.tile]
        exif_transpose(image, in_place=True)
        return np.asarray(image)[..., [1, 1, 1] if grey else [0, 1, 2]]


def _with_raw_mode(tile: Any, mode: str) -> Any:
    old = tile[_ARGUMENTS]
    new = (mode, *old[1:]) if isinstance(old, tuple) else mode
    return tile._replace(args=new) if hasattr(tile, "_replace") else (*tile[:_ARGUMENTS], new)


def _raw_mode(arguments: Any) -> str:
    return str(arguments[0] if isinstance(arguments, tuple) and arguments else arguments)


@cache
def _formats() -> tuple[str, ...]:
    PIL.Image.init()
    return tuple(name for name in PIL.Image.ID if name not in _NOT_DECODED)


@cache
def _suffixes() -> frozenset[str]:
    known = PIL.Image.registered_extensions()
    return frozenset(suffix for suffix, name in known.items() if name in _formats())
