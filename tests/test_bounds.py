import tomllib

from packaging.requirements import Requirement
from packaging.version import Version

from tests.support import ROOT


def versions(lines, operator):
    return {
        requirement.name: [
            Version(s.version) for s in requirement.specifier if s.operator == operator
        ]
        for requirement in map(Requirement, lines)
    }


def test_the_lower_bounds_are_the_versions_in_the_constraints_file():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lines = (ROOT / "constraints-oldest.txt").read_text().splitlines()
    pinned = [line for line in lines if not line.startswith("#")]
    assert versions(declared, ">=") == versions(pinned, "==")
