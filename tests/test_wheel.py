"""The built wheel, in an environment of its own, outside the checkout."""

import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from client.packages import PACKAGES
from tests.support import ROOT, SMALL, sets


@pytest.mark.processes
def test_the_wheel_is_complete_and_every_command_works_from_it(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert all(f"{package}/py.typed" in names for package in PACKAGES)
    sources = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= set(names)
    assert {"LICENSE", "NOTICE"} <= {Path(name).name for name in names}
    assert not [name for name in names if name.startswith("tests") or "__pycache__" in name]

    # The dependencies are borrowed through a path entry, which does not lead to the checkout.
    home = tmp_path / "env"
    venv.create(home, symlinks=True)
    install = ["install", "--no-deps", "--no-index", wheel]
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", home / "bin/python", *install], check=True
    )
    (site,) = home.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    def run(program, *arguments):
        done = subprocess.run(
            [home / "bin" / program, *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run("python", "-c", "import server; print(server.__file__)").startswith(str(site))
    # With mrt, since this copy of pdd would have to be compiled again.
    assert "round 30/30" in run("fluidair", "run", "--set", "planner=mrt", "--out", "run")
    assert "r / lower bound" in run(
        "fluidair", "plan", "run/problem.npz", "--planner=mrt", "--out=plans"
    )
    comparison = ["--planners=mrt", "--draws=1", "--plan-only", *sets(SMALL), "--out=all"]
    assert "run 1/1" in run("fluidair", "compare", *comparison)
    assert "report.html" in run("fluidair", "report", "all")
    run("fluidair", "compose", "--users=2", "--out=federation")
    context = tmp_path / "federation/fluidair-image"
    for name in ("Dockerfile", ".dockerignore", "pyproject.toml", "client/app.py"):
        assert (context / name).read_bytes() == (ROOT / name).read_bytes()
