"""A table of text as a booktabs `tabular`, which pdflatex compiles with no other package."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

from fluidair.tables.results import Results
from fluidair.tables.table import Table, caption_of, comparison_table
from fluidair.tables.words import capitalised, key_in_words, method_names, value_in_words
from ota_strategy.aggregation.columns import METRICS

_HEADING_WIDTH = 14
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MATH = {"±": r"\pm", "×": r"\times", "−": "-", "≤": r"\le", "≥": r"\ge", "≈": r"\approx"}  # noqa: RUF001
_MATH |= {"°": r"^\circ", "²": "^2", "³": "^3", "∞": r"\infty", "→": r"\to", "µ": r"\mu"}
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After a line's end, LaTeX would take these for its arguments. Others join into one sign.
    **{sign: f"{{{sign}}}" for sign in "[*`'"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"${code}$" for sign, code in _MATH.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    **{sign: sign for sign in "ßøØæÆœŒłŁ–—‘’“”"},  # noqa: RUF001
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def latex_table(results: Results) -> str:
    """A comparison's table, with a paper's words for its keys, their values and the methods."""
    text, names = comparison_table(results)
    methods, own = method_names(results), tuple(results.metrics.keys() - METRICS.keys())

    def name(key: str, label: str) -> str:
        if key in ("planner", "method"):
            return methods[label]
        return re.sub(r"^-(?=\d)", "\u2212", value_in_words(key, label))

    def heading(words: str) -> str:
        if against := re.fullmatch(r"(.+? (?:minus|relative to) )(.+)", words):
            words = against[1] + methods.get(against[2], against[2])
        is_as_given = words.split()[0] == "r" or words.removesuffix(" (last round)") in own
        return words if is_as_given else capitalised(words)

    keys, numbers = text.columns[:names], text.columns[names:]
    text = text.assign(**{key: [name(key, label) for label in text[key]] for key in keys})
    titles = [*(key_in_words(key, with_unit=True) for key in keys), *map(heading, numbers)]
    return tabular(Table(text.set_axis(titles, axis=1), names), caption_of(results))


def tabular(table: Table, caption: str = "") -> str:
    """The LaTeX for a table of text. The `caption` becomes a comment."""
    text, names = table
    head = map(_heading, text.columns)
    rows = (
        [*map(escaped, row[:names]), *(escaped(cell).replace("-", "$-$") for cell in row[names:])]
        for row in text.itertuples(index=False)
    )
    return "\n".join(
        [
            f"% {caption}".replace("±", "+-"),
            r"% It needs \usepackage{booktabs}.",
            f"\\begin{{tabular}}{{{'l' * len(text.columns)}}}",
            *(r"\toprule", _line(head), r"\midrule", *map(_line, rows), r"\bottomrule"),
            "\\end{tabular}\n",
        ]
    )


def escaped(text: str) -> str:
    """The text as LaTeX prints it. A sign that its fonts lack becomes its code, as in U+4E2D."""
    return "".join(map(_sign, unicodedata.normalize("NFC", text))).replace("--", "-{}-{}")


def _sign(sign: str) -> str:
    if sign in _SIGNS or " " <= sign <= "~":
        return _SIGNS.get(sign, sign)
    if sign in _GREEK:
        name = unicodedata.name(sign).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if sign.isupper() else name.lower()}$"
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return " " if sign.isspace() else f"U+{ord(sign):04X}"


def _heading(title: str) -> str:
    lines = textwrap.wrap(title, _HEADING_WIDTH, break_long_words=False)
    text = re.sub(r"^r(?= |$|\\\\)", "$r$", r"\\".join(map(escaped, lines)))
    return f"\\shortstack[l]{{{text}}}"


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
