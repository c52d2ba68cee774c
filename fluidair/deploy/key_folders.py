"""Finds private keys below a folder that containers are to see."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

KEY_NAME = re.compile(r"(superlink|node-\d+)\.key")


def key_folders(top: Path) -> Iterator[Path]:
    """The outermost folders, from `top` down, that hold a key of any deployment."""
    for folder, children, files in os.walk(top):
        if any(KEY_NAME.fullmatch(name) for name in files):
            children.clear()
            yield Path(folder)
