"""The self-contained HTML page of a run or a comparison."""

import base64
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2
import pandas as pd

from configs.keys import FlatSettings
from configs.python_objects import shown_name
from fluidair.outputs import write_outputs
from fluidair.report.chart import at
from fluidair.report.figures import Figures
from fluidair.tables.files import table_files
from fluidair.tables.loading import load_results
from fluidair.tables.notes import notes_of
from fluidair.tables.results import Results
from fluidair.tables.table import caption_of, comparison_table, run_table
from fluidair.tables.words import value_in_words
from server.storage.run_folder import RunFolder

_ROWS_LISTED = 30
_RUN_CAPTION = (
    "Accuracy and loss are those of the last round, costs are totals, and the others are means "
    "over the rounds."
)


def write_report(path: Path | str, figures: Sequence[str] = ()) -> Path:
    """Write the report of a run or comparison folder, led by `figures`, and return its path."""
    return write_page(load_results(Path(path)), figures)


def write_page(results: Results, figures: Sequence[str] = ()) -> Path:
    """Write report.html, the figures that it shows and a comparison's tables. Returns its path.

    Raises ValueError for an unknown figure, and FolderError if a file of the user's would be
    replaced. Then it has written nothing.
    """
    if not results.runs:
        raise ValueError(f"{results.path} is a shard that has no runs: merge the shards")
    catalogue = Figures(results)
    stems = _file_stems(catalogue.shown(figures))
    files = {} if results.is_run else table_files(results)
    content, shown = _content(results) | {"table_files": list(files)}, []
    for name, stem in stems.items():
        chart, saved = catalogue.chart(name), catalogue.files(name)
        files |= {f"figures/{stem}.{kind}": data for kind, data in saved.items()}
        image = base64.b64encode(saved["png"]).decode()
        shown.append({"title": chart.title, "caption": chart.caption, "stem": stem, "image": image})
    template = jinja2.Environment(autoescape=True).from_string(_TEMPLATE)
    html = template.render(
        content,
        notes=[*catalogue.notes, *notes_of(results)],
        footnotes=catalogue.footnotes,
        figures=shown,
        others=[name for name in catalogue if name not in stems],
    )
    write_outputs(results.path, files | {"report.html": html.encode()})
    return results.path / "report.html"


def _content(results: Results) -> dict[str, object]:
    """What the page says beside its figures and notes."""
    if results.is_run:
        run = RunFolder(results.path)
        dropouts = pd.read_csv(run.dropouts) if run.dropouts.exists() else pd.DataFrame()
        heading = f"Dropouts ({len(dropouts)}; dropouts.csv has all)"
        return {
            "title": f"fluidair run: {results.path.name}",
            "subtitle": _describe(run.read_settings(), results),
            "table": run_table(results),
            "caption": _RUN_CAPTION,
            "lists": {heading: dropouts.head(_ROWS_LISTED)},
            "config": run.config.read_text(encoding="utf-8"),
        }
    unfinished = pd.DataFrame(
        {"run": run.path, "status": run.status, "why": run.message or ""}
        for run in results.runs
        if run.status != "completed"
    )
    content: dict[str, object] = {
        "title": f"fluidair comparison: {results.path.name}",
        "table": comparison_table(results).text,
        "caption": caption_of(results),
        "lists": {f"Not completed ({len(unfinished)})": unfinished.head(_ROWS_LISTED)},
    }
    first, reference = results.settings[0], results.reference
    for run in results.folders(reference, first)[:1]:
        whose = f"These settings, and the config below, are those of {reference}."
        subtitle = f"{at(first)} {whose * results.has_labels}"
        content["subtitle"] = f"{_describe(run.read_settings(), results)}. {subtitle}".strip()
        content["config"] = run.config.read_text(encoding="utf-8")
    return content


def _describe(settings: FlatSettings, results: Results) -> str:
    """One line that names a run's model, data, users, antennas, channels and noise."""
    noise, hardware = settings["channel.noise_dbm"], settings["hardware.name"]
    model = value_in_words("channel.model", settings["channel.model"])
    channels = f"{settings['channel.file'] or model} channels"
    if hardware != "movable":
        # Some hardware draws its own channels, whatever channel.model is.
        kind = value_in_words("hardware.name", hardware)
        channels = f"hardware: {kind}" + f", {channels}" * bool(settings["channel.file"])
    if (subcarriers := settings["channel.subcarriers"]) != 1:
        channels += f" on {subcarriers} subcarriers"
    work = f"{settings['model.name']} on {settings['data.name']} ({settings['data.split']})"
    return shown_name(
        f"{f'{results.trials:,} Monte Carlo trials' if results.trials else work}, "
        f"{settings['users']} users, {settings['array.antennas']} antennas, "
        f"{channels}, "
        f"{'no noise' if noise is None else f'noise at {noise:g} dBm'}"
    )


def _file_stems(names: Iterable[str]) -> dict[str, str]:
    """A file name for each figure. Those that would be the same, but for case, get a number."""
    stems, uses = {}, Counter[str]()
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_.-]", "_", name)[:120]
        while earlier := uses[stem.lower()]:
            uses[stem.lower()] += 1
            stem += f".{earlier + 1}"
        uses[stem.lower()] += 1
        stems[name] = stem
    return stems


# The template is not a file of its own, because a Flower bundle carries no .html file.
_TEMPLATE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{{ title }}</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff;
  max-width: 1240px; margin: 0 auto; padding: 24px; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 1.6em; }
h2 { margin: 1.6em 0 .6em; font-size: 1.2em; border-bottom: 1px solid #d8dee4; }
h3 { margin: 0 0 4px; font-size: 1em; }
.subtitle, .caption, figcaption { color: #56616d; }
.note { background: #fdf6e3; border-left: 4px solid #e69f00; padding: 6px 12px; margin: 8px 0; }
.footnote { color: #56616d; font-size: .87em; margin-top: 2em; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
.short { white-space: nowrap; }
th { vertical-align: bottom; }
th, td { text-align: left; padding: 4px 18px 4px 0; border-bottom: 1px solid #e6eaee; }
.figures { display: grid; gap: 28px 24px;
  grid-template-columns: repeat(auto-fill, minmax(min(350px, 100%), 1fr)); }
figure { margin: 0; }
.caption, figcaption { font-size: .87em; }
img { width: 100%; }
a { color: #0072b2; }
pre { background: #f4f6f8; padding: 12px; overflow-x: auto; }
</style>
</head>
<body>
<h1>{{ title }}</h1>
<p class="subtitle">{{ subtitle }}</p>
{% macro tabulated(table) %}
<div class="table"><table>
<tr>{% for column in table.columns %}<th>{{ column }}</th>{% endfor %}</tr>
{% for row in table.itertuples(index=False) %}
<tr>{% for cell in row %}<td{% if cell | string | length < 24 %} class="short"{% endif %}>
{{- cell }}</td>{% endfor %}</tr>
{% endfor %}
</table></div>
{% endmacro %}
{% macro gallery(figures) %}
<div class="figures">
{% for figure in figures %}
<figure>
<h3>{{ figure.title }}</h3>
<img alt="{{ figure.title }}" src="data:image/png;base64,{{ figure.image }}">
<figcaption>{{ figure.caption }}
{% for kind in ("pdf", "png", "csv") %}
<a href="figures/{{ figure.stem }}.{{ kind }}">{{ kind | upper }}</a>
{% endfor %}
</figcaption>
</figure>
{% endfor %}
</div>
{% endmacro %}
{{ gallery(figures[:3]) }}
<h2>Results</h2>
{{ tabulated(table) }}
<p class="caption">{{ caption }}
{% for name in table_files %}<a href="{{ name }}">{{ name }}</a>
{% endfor %}</p>
{% for note in notes %}<p class="note">{{ note }}</p>
{% endfor %}
{% if figures[3:] %}
<h2>More figures</h2>
{{ gallery(figures[3:]) }}
{% endif %}
{% if others %}
<h2>Figures that are not drawn here</h2>
<p>To draw one of these, run <code>fluidair report DIR --figure NAME</code> on this folder, or ask
for <code>result.figures[NAME]</code> in Python.</p>
<p class="caption">{{ others | join(", ") }}</p>
{% endif %}
{% for heading, rows in lists.items() if rows | length %}
<h2>{{ heading }}</h2>
{{ tabulated(rows) }}
{% endfor %}
{% if config %}
<h2>Config</h2>
<details><summary>config.yaml</summary><pre>{{ config }}</pre></details>
{% endif %}
{% for note in footnotes %}<p class="footnote">{{ note }}</p>
{% endfor %}
</body>
</html>
"""
