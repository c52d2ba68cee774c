"""Every Python process that a test starts runs this first.

Importing torch makes a million objects that live to the end, and the garbage collector would spend
a quarter of a short process in looking through them, again and again and once more at the exit.
"""

import atexit
import gc
import os

gc.set_threshold(1_000_000, 20, 20)
atexit.register(gc.freeze)

# The supervisor stops processes and at once kills them, at which strace now and then gives up.
if os.environ.get("FLUIDAIR_TEST_TRACED"):
    import psutil

    psutil.Process.suspend = lambda process: None
