"""What is done about the garbage collector loses nothing, and does not outlast a call."""

import gc
import os
import subprocess
import sys

import pytest

from fluidair.host_process import process_restored
from server.memory import make_room_for

PROGRAM = """
import atexit, gc, multiprocessing, sys
__file__ = "bin/fluidair"
atexit.register(lambda: print(gc.get_freeze_count() > 0))
from server.memory import skip_last_collection
skip_last_collection()
sys.path += sys.argv[1:]
if sys.argv[1:]:
    import own
"""
OPEN_FILE = "log = open('log', 'w')\nlog.write('kept')\ndef part(): pass"
FINALISER = """
import os
class Log:
    def __del__(self, os=os):
        os.write(os.open('log', os.O_WRONLY | os.O_CREAT), b'kept')
log = Log()
"""


def froze(folder, *path):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [sys.executable, "-c", PROGRAM, *path]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True) == "True\n"


def test_the_last_collection_is_skipped_with_our_own_code_alone(tmp_path):
    assert froze(tmp_path)


@pytest.mark.parametrize(("folder", "source"), [("site-packages", OPEN_FILE), ("own", FINALISER)])
def test_what_a_users_module_leaves_to_the_exit_is_written(tmp_path, folder, source):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "own.py").write_text(source)
    assert not froze(tmp_path, tmp_path / folder)
    assert (tmp_path / "log").read_text() == "kept"


def test_a_call_from_python_puts_the_collectors_thresholds_back():
    before = gc.get_threshold()
    with process_restored():
        assert gc.get_threshold()[:2] == before[:2]
    assert gc.get_threshold() == before


def test_room_can_be_made_on_any_system():
    make_room_for(2**40)
