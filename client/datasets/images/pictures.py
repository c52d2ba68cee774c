"""Reads one picture's values, turned upright and at the bit depth at which they are stored."""

import contextlib
import io
import sys
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL.ImageOps import exif_transpose

from client.datasets.archives import reading

# Pillow recognises these, but reads them only through another program, if at all.
_NOT_DECODED = ("BUFR", "EPS", "GRIB", "HDF5", "MPEG", "WMF")
# A file with such a suffix is a picture, even where Pillow cannot decode it.
OTHER_FORMATS = (
    *(".heic", ".heif", ".avif", ".jxl", ".webp", ".exr", ".svg", ".eps", ".wmf", ".emf"),
    *(".dcm", ".dicom", ".nii", ".nii.gz", ".dng", ".cr2", ".cr3", ".nef", ".arw", ".raf", ".orf"),
)
_OTHER_BYTE = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


class Picture(NamedTuple):
    """One decoded picture.

    Attributes
    ----------
    values : shape (height, width, 3)
        Bytes, deeper integers or floats.
    opacity : shape (height, width), or None
        From 0 to 1; None for a picture that is opaque all over.
    is_grey
        Whether it is stored with one channel of values, which is then repeated.
    """

    values: NDArray[Any]
    opacity: NDArray[np.float32] | None = None
    is_grey: bool = False


def is_picture(path: Path) -> bool:
    """Whether a file's suffix or first bytes are a picture's. A damaged picture counts too."""
    if path.suffix.lower() in _suffixes():
        return True
    with contextlib.suppress(Exception):
        if path.is_file():
            PIL.Image.open(path, formats=_formats()).close()
            return True
    return False


def read_picture(source: Path | bytes | PIL.Image.Image) -> Picture:
    """The first frame of a file or of its bytes, or Pillow's image. Raises ValueError."""
    with reading(source if isinstance(source, Path) else "the picture"):
        if isinstance(source, PIL.Image.Image):
            picture = _converted(exif_transpose(source))
        else:
            # Given a name, Pillow maps a raw TIFF into memory, and scrambles one on its side.
            with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
                picture = _decoded(file)
        if picture.values.dtype.kind == "f" and not np.isfinite(picture.values).all():
            raise ValueError("it has pixels that are NaN or infinite")
    return picture


def _decoded(file: BinaryIO) -> Picture:
    with PIL.Image.open(file, formats=_formats()) as image:
        layout = _raw_mode(image.tile[0].args) if image.tile else ""
        exif_transpose(image, in_place=True)
        picture = _converted(image)
    if layout[:-1] not in ("RGB;16", "RGBA;16", "RGBX;16", "LA;16"):
        return picture
    values = picture.values.astype(np.uint16) << 8 | _low_bytes(file)
    return Picture(values, picture.opacity, is_grey=layout.startswith("LA"))


def _converted(image: PIL.Image.Image) -> Picture:
    is_grey, opacity = image.getbands()[0] in "1LIF" and image.mode != "LAB", None
    if image.mode.startswith(("I", "F")):
        values = np.array(image)[..., None]
    elif image.has_transparency_data:
        channels = np.asarray(image.convert("LA" if is_grey else "RGBA"))
        values, alpha = channels[..., :-1], channels[..., -1]
        opacity = alpha / np.float32(255) if alpha.min() < 255 else None
    else:
        values = np.atleast_3d(np.asarray(image.convert("L" if is_grey else "RGB")))
    return Picture(np.broadcast_to(values, (*values.shape[:2], 3)), opacity, is_grey)


def _low_bytes(file: BinaryIO) -> NDArray[np.uint8]:
    """The low bytes of a 16-bit colour picture.

    Pillow keeps only the high bytes. It gives the low ones when it is told the wrong byte order.
    """
    with PIL.Image.open(file, formats=_formats()) as image:
        layout = _raw_mode(image.tile[0].args)
        grey = layout.startswith("LA")
        other = "RGBA" if grey else layout[:-1] + _OTHER_BYTE[layout[-1]]
        image.tile = [_with_raw_mode(tile, other) for tile in image.tile]
        exif_transpose(image, in_place=True)
        return np.asarray(image)[..., [1, 1, 1] if grey else [0, 1, 2]]


def _with_raw_mode(tile: Any, mode: str) -> Any:
    return tile._replace(args=(mode, *tile.args[1:]) if isinstance(tile.args, tuple) else mode)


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
