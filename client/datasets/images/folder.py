"""Reads images from train/<class>/ and test/<class>/ folders."""

import logging
import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from client.datasets.cache import decoded_once
from client.datasets.dataset import MAX_BYTES, Dataset, stacked
from client.datasets.images.class_folders import find_class_level
from client.datasets.images.layout import VALIDATION, Routes, find_half, find_root
from client.datasets.images.pictures import OTHER_FORMATS, read_picture
from client.datasets.images.rendering import Background, Range, Rendering
from client.datasets.search import some_of, what_it_holds

log = logging.getLogger("client")


def _both_sides(size: Any) -> Any:
    sides = re.split(r"\s*[x,]\s*", size.lower()) if isinstance(size, str) else size
    sides = list(sides) if isinstance(sides, list | tuple) else [sides]
    return sides * 2 if len(sides) == 1 else sides


def _rising(levels: Range) -> Range:
    if levels[0] >= levels[1]:
        raise ValueError("give the value of black, and then the higher one of white")
    return levels


_Side = Annotated[int, Field(ge=1, le=10_000)]
Size = Annotated[tuple[_Side, _Side], BeforeValidator(_both_sides)]
Levels = Annotated[Range, AfterValidator(_rising)]


def read(
    train: bool,
    folder: Path | None,
    image_size: Size | None = None,
    integer_range: Levels | None = None,
    float_range: Levels | None = None,
    background: Background | None = None,
    class_level: Annotated[int, Field(ge=1)] | Literal["outer"] | None = None,
) -> Dataset:
    """The training or test images in `folder`. Raises ValueError naming the fault.

    `image_size` is (height, width). `class_level` says which folders below train/ and test/ name
    the classes: 2 for train/<client>/<class>/, or `outer` for the outermost that can be classes.
    The other options are those of a `Rendering`.
    """
    if folder is None:
        raise ValueError("data.name: folder needs data.dir, with train/<class>/ and test/<class>/")
    root = find_root(folder)
    half, routes, skipped, _ = found = find_half(root, train)
    if not routes:
        wanted = "train/<class>/" if train else "test/<class>/ or val/<class>/"
        raise ValueError(
            f"{folder} has no images in {wanted} folders. {what_it_holds(folder)}. "
            "Clients go in train/<client>/<class>/ or <client>/train/<class>/, and LEAF's JSON "
            "files need data.name: leaf"
        )
    if class_level is None or class_level == "outer":
        level = find_class_level(
            half,
            routes.values(),
            lambda: find_half(root, not train).routes.values(),
            take_outer=class_level == "outer",
        )
    else:
        # A test set often has no folder per client, although the training set has.
        level = min(class_level, max(map(len, routes.values())))
    _refuse_lost_pictures(half, routes, skipped, level)
    files = {path: route[level - 1] for path, route in routes.items()}
    _log_reading(half, len(files), skipped)
    size = image_size and TypeAdapter[tuple[int, int]](Size).validate_python(image_size)
    given = Rendering(integer_range, float_range, background)
    dataset = decoded_once(files, lambda: _decode(half, files, size, given), [size, given, level])
    if dataset.choices:
        chosen = ", ".join(f"data.{key}: {value}" for key, value in dataset.choices.items())
        log.info("Going by their pixels, the images in %s are read with %s", half, chosen)
    return replace(dataset, owners=found.owners(list(files), level))


def _refuse_lost_pictures(half: Path, routes: Routes, skipped: list[Path], level: int) -> None:
    """Raise ValueError for pictures in the folders below `half` that would be left out."""
    if unlabelled := [path for path, route in routes.items() if len(route) < level]:
        raise ValueError(
            f"the classes are the folders at level {level} of {half}, and these pictures are in "
            f"none: {some_of(map(str, unlabelled), 3)}. Move them, or set data.class_level"
        )
    # A file that is named like a picture beside it is a copy, such as a camera's raw one.
    stems = {path.with_suffix("") for path in routes} if skipped else set()
    unread = [p for p in skipped if p.name.lower().endswith(OTHER_FORMATS) and p.parent != half]
    if unread := [path for path in unread if path.with_suffix("") not in stems]:
        raise ValueError(
            f"Pillow cannot decode these pictures: {some_of(map(str, unread), 3)}. Convert them "
            f"to PNG or JPEG, or move them out of {half}"
        )


def _log_reading(half: Path, pictures: int, skipped: list[Path]) -> None:
    if half.name.lower() in VALIDATION:
        log.info("%s has no test/<class>/, so %s serves as the test set", half.parent, half.name)
    if skipped:
        kinds = Counter(path.suffix.lower() or "with no suffix" for path in skipped)
        log.warning(
            "Skipped %d of the %d files in %s, which are not images in a class's folder: %s",
            *(len(skipped), len(skipped) + pictures, half),
            some_of(f"{count} {kind}" for kind, count in kinds.most_common()),
        )


def _decode(
    half: Path, files: dict[Path, str], size: tuple[int, int] | None, given: Rendering
) -> Dataset:
    log.info("Decoding %d images in %s, once", len(files), half)
    rendering, pictures = given, []
    for path in files:
        picture = read_picture(path)
        values = 3 * len(files) * math.prod(size or picture.values.shape[:2])
        if values * (1 if picture.values.dtype == np.uint8 else 4) > MAX_BYTES:
            raise ValueError(
                f"the images in {half} decode to more than the limit of {MAX_BYTES / 1e9:g} GB: "
                "make them smaller with data.image_size"
            )
        if not rendering.covers(picture):
            rendering = rendering.settled(map(read_picture, files))
        pictures.append(_resized(rendering.rendered(picture), size).transpose(2, 0, 1))
        if (shape := pictures[-1].shape) != (first := pictures[0].shape):
            raise ValueError(
                f"{path} is {shape[2]} x {shape[1]} pixels, but {next(iter(files)).name} is "
                f"{first[2]} x {first[1]}: give them one size with data.image_size, such as 32"
            )
    inputs = stacked(pictures)
    classes, labels = np.unique(list(files.values()), return_inverse=True)
    if len(classes) > 1 and all(np.array_equal(inputs[0], each) for each in inputs):
        log.warning("All the images in %s look the same, so nothing can be learnt from them", half)
    choices = {k: v for k, v in rendering._asdict().items() if v != getattr(given, k)}
    return Dataset(inputs, labels.astype(np.int64), tuple(classes.tolist()), choices)


def _resized(pixels: NDArray[Any], size: tuple[int, int] | None) -> NDArray[Any]:
    if size is None or pixels.shape[:2] == size:
        return pixels
    # Pillow can hold floats only in an image of one channel, so each is resized alone.
    planes = [pixels] if pixels.dtype == np.uint8 else np.moveaxis(pixels, 2, 0)
    images = (
        Image.fromarray(each).resize(size[::-1], Image.Resampling.BILINEAR) for each in planes
    )
    return np.dstack([np.asarray(image) for image in images])
