"""Pictures among the samples of a user's own data set. They are read as those in folders are."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from client.datasets.images.pictures import Picture
from client.datasets.images.rendering import Rendering


class PictureForm(NamedTuple):
    """The one form in which all the pictures of a data set become arrays.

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
        has_colour = False

        def watched() -> Iterator[Picture]:
            nonlocal has_colour
            for picture in pictures:
                has_colour |= not picture.is_grey
                yield picture

        rendering = Rendering(*options).settled(watched())
        return cls(rendering, not has_colour if is_grey is None else is_grey)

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
