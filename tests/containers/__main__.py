"""What scripts/test-containers runs."""

import shutil
import signal
import subprocess
import sys
import time
import traceback

from tests.containers.bench import Bench
from tests.containers.checks import CHECKS


def holds(name, step):
    started, verdict = time.monotonic(), "ok"
    try:
        step()
    except Exception:
        traceback.print_exc(file=sys.stdout)
        verdict = "FAILED"
    print(f"{name}: {verdict} in {time.monotonic() - started:.0f} s", flush=True)
    return verdict == "ok"


def main(names):
    if unknown := set(names) - set(CHECKS):
        sys.exit(f"There is no check {min(unknown)!r}: choose from {', '.join(CHECKS)}")
    if (
        not shutil.which("docker")
        or subprocess.run(["docker", "info"], capture_output=True).returncode
    ):
        sys.exit("No Docker engine answers")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    passed = 0
    with Bench() as bench:
        print("Building the image, which takes minutes", flush=True)
        if holds("build", bench.prepare):
            passed = sum(holds(name, lambda name=name: CHECKS[name](bench)) for name in names)
    print(f"containers: {passed} passed, {len(names) - passed} failed")
    sys.exit(passed < len(names))


main(list(dict.fromkeys(sys.argv[1:] or CHECKS)))
