"""Each chart as a PNG, a PDF and a CSV file."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fluidair.report.chart import Chart
from fluidair.report.figure import drawn, png_of
from server.storage.files import csv_cell, replacing

# Only the beam pattern is an image, and its grid has about half as many points to the inch.
_PDF_IMAGE_DPI = 200


def save_charts(charts: Sequence[Chart], folder: Path) -> None:
    (figures := folder / "figures").mkdir(exist_ok=True)
    for chart in charts:
        _save(chart, figures)


def stem_of(chart: Chart) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]", "_", chart.name)[:120]


def _save(chart: Chart, figures: Path) -> None:
    for suffix, content in _contents(chart).items():
        with replacing(figures / f"{stem_of(chart)}.{suffix}") as file:
            file.write(content)


def _contents(chart: Chart) -> dict[str, bytes]:
    figure, pdf = drawn(chart, final=True), io.BytesIO()
    png = png_of(figure)
    figure.savefig(pdf, format="pdf", dpi=_PDF_IMAGE_DPI, metadata={"CreationDate": None})
    return {"png": png, "pdf": pdf.getvalue(), "csv": _as_csv(chart.data).encode()}


def _as_csv(data: pd.DataFrame) -> str:
    texts = data.select_dtypes(exclude=["number", "bool"])
    safe = {
        str(name): texts[name].map({t: csv_cell(t) for t in set(texts[name])}) for name in texts
    }
    header = [csv_cell(name) for name in data]
    # Python writes the same digits as NumPy, and sooner.
    data = data.assign(**safe).astype(dict.fromkeys(data.select_dtypes("float64"), object))
    return data.to_csv(index=False, header=header, lineterminator="\n")
