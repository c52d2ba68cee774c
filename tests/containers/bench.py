"""What every check starts from: a fresh clone that is another user's, and its image."""

import contextlib
import csv
import math
import os
import secrets
import shutil
import tempfile
from pathlib import Path

from fluidair.deploy.compose_version import has_only_compose_v1
from tests.containers.docker import Project, call

ROOT = Path(__file__).parents[2]
# Only root can give a folder away.
OWNER = (4321, 4322) if os.getuid() == 0 else (os.getuid(), os.getgid())


class Bench(contextlib.ExitStack):
    def prepare(self):
        self.name = f"fluidair-test-{secrets.token_hex(4)}"
        self.top = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="fluidair-")))
        self.clone = self.top / "clone"
        call("git", "clone", "--quiet", "--no-hardlinks", ROOT, self.clone)
        give_away(self.clone)
        os.environ.pop("FLUIDAIR_USER", None)
        os.environ.setdefault("FLUIDAIR_TORCH_INDEX", "")
        if "FLUIDAIR_BASE" not in os.environ:
            if not shutil.which("debootstrap"):
                call("sh", "-c", "apt-get update -qq && apt-get install -y -qq debootstrap")
            os.environ["FLUIDAIR_BASE"] = self.new_image("base")
            call(ROOT / "scripts/debian-base", os.environ["FLUIDAIR_BASE"])
        # The first stage would stay behind if it had no name.
        stage = ["--target=requirements", f"--tag={self.new_image('requirements')}"]
        call(
            "docker",
            "build",
            *stage,
            "--build-arg",
            f"BASE={os.environ['FLUIDAIR_BASE']}",
            self.clone,
        )
        self.image = self.new_image("clone")
        with self.project(self.clone) as project:
            project.compose("build", seconds=3600)

    def new_image(self, tag):
        self.callback(call, "docker", "rmi", f"{self.name}:{tag}", status=None)
        return f"{self.name}:{tag}"

    def project(self, folder, image=None, proxy=False):
        return Project(folder, f"{self.name}-{folder.name}", image or self.image, proxy)

    def folder(self, name, files):
        for path, text in files.items():
            (self.top / name / path).parent.mkdir(parents=True, exist_ok=True)
            (self.top / name / path).write_text(text)
        (self.top / name).mkdir(exist_ok=True)
        return give_away(self.top / name)

    def fluidair(self, folder, *arguments):
        """The installed package, with no checkout in sight, as the owner of `folder`."""
        user = "{}:{}".format(*OWNER)
        place = [f"--volume={folder}:{folder}", f"--workdir={folder}", f"--user={user}"]
        return call(
            "docker", "run", "--rm", "--network=none", *place, self.image, "fluidair", *arguments
        )

    def write_compose(self, folder, *arguments):
        """Run `fluidair compose` for the host's Compose, which it cannot see from its container."""
        flags = ["--compose-v1"] if has_only_compose_v1() else []
        return self.fluidair(folder, "compose", *arguments, *flags)


def give_away(folder):
    for path in (folder, *folder.rglob("*")):
        os.lchown(path, *OWNER)
    return folder


def table(file):
    return list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []


def assert_same_metrics(run, reference):
    rows, expected = table(run / "metrics.csv"), table(reference / "metrics.csv")
    assert len(rows) == len(expected) > 1, f"{len(rows)} rows against {len(expected)}"
    for row, wanted in zip(rows, expected, strict=True):
        for column, value in wanted.items():
            assert row[column] == value or math.isclose(
                float(row[column]), float(value), rel_tol=1e-6
            ), f"round {row['round']}: {column} is {row[column]}, and locally {value}"


def assert_finished_and_owned(run):
    assert (run / "report.html").exists()
    owners = {(path.stat().st_uid, path.stat().st_gid) for path in (run, *run.rglob("*"))}
    assert owners == {OWNER}, f"{run} belongs to {owners}"
