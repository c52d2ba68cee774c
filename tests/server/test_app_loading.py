"""Flower's simulation loads the two apps from two threads of one process."""

import subprocess
import sys

import pytest

from tests.support import ROOT

BOTH_APPS = """
import sys, threading, time
from flwr.supercore.object_ref import load_app

halfway = threading.Event()

class SlowDisk:
    def find_spec(self, name, path, target=None):
        if name == "client.process_state":
            halfway.set()
            time.sleep(1)

def serve():
    load_app("server.app:app", ImportError)
    import server.training

sys.meta_path.insert(0, SlowDisk())
threading.Thread(target=serve, daemon=True).start()
assert halfway.wait(60)
print(type(load_app("client.app:app", ImportError)).__name__, flush=True)
import os; os._exit(0)
"""


@pytest.mark.processes
def test_the_client_app_loads_while_the_server_is_halfway_through_importing_it():
    done = subprocess.run(
        [sys.executable, "-c", BOTH_APPS], cwd=ROOT, capture_output=True, text=True, timeout=120
    )
    assert done.stdout.strip() == "ClientApp", done.stderr
