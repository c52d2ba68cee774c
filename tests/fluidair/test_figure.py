"""A report's PNG against matplotlib's own."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from fluidair.report.chart import Chart
from fluidair.report.figure import drawn, png_of


def line(axes):
    axes.plot([1, 2, 3], [1, 30, 200], color="red")
    axes.set(yscale="log", xlabel="$x$")


@pytest.mark.parametrize("settings", [{}, {"savefig.bbox": "tight", "figure.dpi": 77}])
def test_it_has_matplotlibs_pixels_whatever_the_program_has_set(settings):
    theirs = io.BytesIO()
    with matplotlib.rc_context(settings):
        figure = drawn(Chart("line", "Line", "", pd.DataFrame(), line), final=True)
        ours = Image.open(io.BytesIO(png_of(figure)))
    figure.savefig(theirs, format="png")
    assert ours.size == (1050, 780)
    assert ours.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    np.testing.assert_array_equal(ours, Image.open(theirs).convert("RGB"))
