"""The page's Jinja template. It is a module because a Flower bundle carries no .html file."""

TEMPLATE = """<!doctype html>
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
