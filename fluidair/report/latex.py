"""A table of text as a booktabs `tabular`, which pdflatex compiles with no other package."""

import textwrap
import unicodedata
from collections.abc import Iterable

import pandas as pd

from fluidair.report.axis_labels import in_words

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


def latex_table(table: pd.DataFrame, names: int, comment: str) -> str:
    """The table, whose first so many columns are `names` and whose others hold numbers."""
    headings = [
        textwrap.wrap(_heading(str(name)), _HEADING_WIDTH, break_long_words=False) for name in table
    ]
    head = ["\\shortstack[l]{" + r"\\".join(map(escaped, lines)) + "}" for lines in headings]
    rows = (
        [*map(escaped, row[:names]), *(escaped(cell).replace("-", "$-$") for cell in row[names:])]
        for row in table.itertuples(index=False)
    )
    return "\n".join(
        [
            f"% {comment}",
            r"% It needs \usepackage{booktabs}.",
            f"\\begin{{tabular}}{{{'l' * len(table.columns)}}}",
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


def _heading(name: str) -> str:
    """A config key in words; any other heading as it is."""
    return in_words(name, with_unit=True) if "." in name and " " not in name else name


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
