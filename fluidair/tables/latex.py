"""A table of text as a booktabs `tabular`, which pdflatex compiles with no other package."""

import textwrap
import unicodedata
from collections.abc import Iterable

from fluidair.tables.table import CAPTION, Table
from fluidair.tables.words import key_in_words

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


def latex_table(table: Table) -> str:
    """The table, with its config keys in words."""
    text, names = table
    titles = [key_in_words(key, with_unit=True) for key in text.columns[:names]]
    titles += list(text.columns[names:])
    headings = [textwrap.wrap(title, _HEADING_WIDTH, break_long_words=False) for title in titles]
    head = ["\\shortstack[l]{" + r"\\".join(map(escaped, lines)) + "}" for lines in headings]
    rows = (
        [*map(escaped, row[:names]), *(escaped(cell).replace("-", "$-$") for cell in row[names:])]
        for row in text.itertuples(index=False)
    )
    return "\n".join(
        [
            f"% {CAPTION}".replace("±", "+-"),
            r"% It needs \usepackage{booktabs}.",
            f"\\begin{{tabular}}{{{'l' * len(titles)}}}",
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


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
