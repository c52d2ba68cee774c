"""Turns pictures of any bit depth and opacity into plain RGB, by one rule for a data set."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from client.datasets.images.pictures import Picture

Background = Literal["black", "white", "mask"]
Range = tuple[float, float]

_USUAL_WHITES = (1, 255, 1023, 4095, 16383, 65535)
_OVERSHOOT = 1.1


class Rendering(NamedTuple):
    """The options that turn pictures into RGB. An option is None until a picture needs it.

    Attributes
    ----------
    integer_range, float_range
        The values of black and white in pictures of more than 8 bits.
    background
        What shows through a transparent pixel; with `mask`, the opacity is the picture.
    """

    integer_range: Range | None = None
    float_range: Range | None = None
    background: Background | None = None

    def covers(self, picture: Picture) -> bool:
        """Whether every option that this picture needs is set."""
        ranged = picture.values.dtype == np.uint8 or self._range(picture.values) is not None
        return ranged and (picture.opacity is None or self.background is not None)

    def settled(self, pictures: Iterable[Picture]) -> "Rendering":
        """A copy in which the unset options that `pictures` need are chosen from their pixels."""
        survey = _Survey()
        for picture in pictures:
            survey.add(picture)
        integer_range = self.integer_range or survey.range_of("integer")
        float_range = self.float_range or survey.range_of("float")
        background = self.background or survey.background(integer_range)
        return Rendering(integer_range, float_range, background)

    def rendered(self, picture: Picture) -> NDArray[Any]:
        """The picture as (height, width, 3): bytes if it has 8 bits, else floats, white at 1."""
        values, white = picture.values, 255
        if values.dtype != np.uint8:
            low, high = self._range(values) or (0, 1)
            values, white = ((values.astype(float) - low) / (high - low)).astype(np.float32), 1
        if picture.opacity is None:
            return values
        opacity = picture.opacity[..., None]
        front = np.full_like(values, white) if self.background == "mask" else values
        mixed = opacity * front + (1 - opacity) * white * (self.background == "white")
        return np.asarray(mixed if white == 1 else np.rint(mixed), values.dtype)

    def _range(self, values: NDArray[Any]) -> Range | None:
        return self.float_range if values.dtype.kind == "f" else self.integer_range


class PictureForm(NamedTuple):
    """The one form in which all the pictures among a user's own samples become arrays.

    Attributes
    ----------
    is_grey
        Whether they have the shape (height, width), and not (height, width, 3).
    """

    rendering: Rendering
    is_grey: bool

    @classmethod
    def settled(cls, pictures: Iterable[Picture], of_test_set: Any) -> "PictureForm":
        """The form for `pictures`. It keeps what the test set's form, as JSON data, has chosen."""
        options, is_grey = of_test_set or ((), None)
        are_grey: set[bool] = set()

        def watched(picture: Picture) -> Picture:
            are_grey.add(picture.is_grey)
            return picture

        rendering = Rendering(*options).settled(map(watched, pictures))
        return cls(rendering, all(are_grey) if is_grey is None else is_grey)

    def array(self, picture: Picture) -> NDArray[Any]:
        """The picture as bytes, or as floats with white at 1. Raises ValueError if it cannot be."""
        pixels = self.rendering.rendered(picture)
        if not self.is_grey:
            return pixels
        if not picture.is_grey and np.ptp(pixels, axis=2).any():
            raise ValueError(
                "it is in colour, but all the test pictures are grey. Convert both halves to RGB "
                "or to L: in a Hugging Face Dataset, with cast_column and Image(mode='RGB')"
            )
        return pixels[..., 0]


class _Survey:
    """Statistics of all the pictures, from which the options of a `Rendering` are chosen."""

    def __init__(self) -> None:
        self._extremes: dict[str, Range] = {}
        self._colours: set[tuple[float, ...]] = set()
        self._opaque = self._translucent = False
        self._visible = self._byte_light = self._deep_light = 0.0

    def add(self, picture: Picture) -> None:
        values, opacity = picture.values, picture.opacity
        if values.dtype != np.uint8:
            kind = "float" if values.dtype.kind == "f" else "integer"
            low, high = self._extremes.get(kind, (0.0, 0.0))
            self._extremes[kind] = min(low, float(values.min())), max(high, float(values.max()))
        if opacity is None:
            self._opaque = True
            return
        self._translucent = True
        if len(shown := values[opacity > 0]) and len(self._colours) < 2:
            self._colours |= {tuple(shown.min(axis=0)), tuple(shown.max(axis=0))}
        light = float((values.mean(axis=2) * opacity).sum())
        self._visible += float(opacity.sum())
        self._byte_light += light * (values.dtype == np.uint8)
        self._deep_light += light * (values.dtype != np.uint8)

    def range_of(self, kind: str) -> Range | None:
        """The values of black and white. Files do not state them, so the largest value decides."""
        if kind not in self._extremes:
            return None
        low, high = self._extremes[kind]
        peak = max(high, -low) or 1.0
        slack = _OVERSHOOT if kind == "float" else 1
        white = float(next((w for w in _USUAL_WHITES if w / 4 < peak <= w * slack), peak))
        return (-white if low < -(_OVERSHOOT - 1) * white else 0.0), white

    def background(self, integer_range: Range | None) -> Background | None:
        """The background against which the visible pixels stand out."""
        if not self._translucent:
            return None
        if len(self._colours) == 1 and not self._opaque:
            return "mask"
        light = self._byte_light / 255 + self._deep_light / (integer_range or (0, 1))[1]
        return "white" if light < self._visible / 2 else "black"
