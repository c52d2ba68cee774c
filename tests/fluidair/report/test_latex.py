"""A comparison's table.tex."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from fluidair.tables.latex import tabular
from fluidair.tables.table import Table
from fluidair.tables.words import PLANNERS, key_label
from ota_strategy.planners.registry import BUILT_IN

NEEDS_LATEX = pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")


def compile_table(folder):
    document = r"\documentclass{article}\usepackage{booktabs}"
    document += r"\begin{document}\tiny\input{table}\end{document}"
    (folder / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert b"Missing character" not in (folder / "paper.log").read_bytes()


@pytest.mark.slow
def test_the_table_has_a_papers_words(study, tmp_path):
    vary = {"hardware.name": ["movable", "surface"]}
    study({"rounds": 1}, planners=["mrt", "select_all"], vary=vary, plan_only=True)
    text = (tmp_path / "table.tex").read_text()
    headings = [each.replace(r"\\", " ") for each in re.findall(r"stack\[l\]\{(.*?)\} [&\\]", text)]
    assert headings[:4] == ["Hardware", "Planner", "Draws", "MSE"]
    assert "$r$ relative to MRT" in headings
    assert not [each for each in headings if each[0].islower()]
    assert "\nRIS & Select all & 2 & " in text


@pytest.mark.slow
@NEEDS_LATEX
def test_a_studys_table_compiles_whatever_its_labels(study, tmp_path):
    labels = ["[1] 50% & $x_1^2$", r"*\input{nowhere} #~", "λ/2 ≤ ε, Müller's 中"]
    methods = {name: {"planner.name": "mrt"} for name in labels}
    study(methods=methods, vary={"channel.noise_dbm": [-70, None]}, target=0.9)
    compile_table(tmp_path)
    assert r"{[}1] 50\% \& \$x\_1\textasciicircum{}2\$" in (tmp_path / "table.tex").read_text()


@NEEDS_LATEX
def test_every_sign_compiles(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0x4E2D, 0x1F600]
    lines = ["".join(map(chr, part)) for part in np.array_split(codes, 130)] + [*"[*\\%"]
    table = Table(pd.DataFrame({"[a]\\": lines, "b": "-1.0 ± 2"}), 1)
    (tmp_path / "table.tex").write_text(tabular(table), "utf-8")
    compile_table(tmp_path)


def test_keys_and_planners_have_words():
    assert PLANNERS.keys() == BUILT_IN.keys()
    keys = "channel.path_loss_db", "training.learning_rate", "planner.effort", "model.name"
    assert [*map(key_label, keys)] == ["Path loss (dB)", "Learning rate", "Planner effort", "Model"]
