import platform
import subprocess
import sys

import pytest

from tests.support import ROOT

ROUNDS = """
import resource, sys
from server.garbage import reuse_freed_memory
if sys.argv[1] == "reuse":
    reuse_freed_memory()
for _ in range(3):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    len([b"x" * 2**20 for _ in range(8)])
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.processes
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have other rules")
def test_a_round_reuses_the_pages_of_the_last():
    usual, reused = (
        int(subprocess.check_output([sys.executable, "-c", ROUNDS, way], cwd=ROOT))
        for way in ("usual", "reuse")
    )
    assert reused < usual / 10
