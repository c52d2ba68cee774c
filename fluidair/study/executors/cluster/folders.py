"""Takes a run's folder to another machine, and brings back what the run has changed in it."""

from pathlib import Path

from server.storage.files import replacing

Files = dict[str, bytes]
# None stands for a file that was removed.
Changes = dict[str, bytes | None]

# In this order a run can be resumed, wherever writing is cut short. The other files come at 1.
_RANKS = {"config.yaml": 0, "checkpoint.npz": 3, "summary.json": 4}
_REMOVED = 2


def read_files(folder: Path) -> Files:
    """The contents of the folder's files, by their paths below it, without locks and drafts."""
    paths = [path for path in folder.rglob("[!.]*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def changes_since(before: Files, folder: Path) -> Changes:
    """What the folder has gained and lost. A file of the user's is untouched, and so not in it."""
    now = read_files(folder)
    return {name: now.get(name) for name in before | now if before.get(name) != now.get(name)}


def write_changes(changes: Files | Changes, folder: Path) -> None:
    """Write and remove these files."""

    def rank(name: str) -> int:
        return _REMOVED if changes[name] is None else _RANKS.get(name, 1)

    for name in sorted(changes, key=rank):
        path, content = folder / name, changes[name]
        if content is None:
            path.unlink(missing_ok=True)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(content)
