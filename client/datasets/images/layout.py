"""Where the pictures of one half lie: in train/ or test/, which each client may have of its own."""

import os
from pathlib import Path
from typing import NamedTuple

from client.datasets.dataset import Owners
from client.datasets.images.pictures import is_picture
from client.datasets.search import entries, is_hidden, places

TRAIN = ("train", "training")
VALIDATION = ("val", "validation", "valid")
_TEST = ("test", "testing", *VALIDATION)

# Each picture, with the names of the folders that lead to it from train/ or test/.
Routes = dict[Path, tuple[str, ...]]


class Half(NamedTuple):
    """The training or the test pictures.

    Attributes
    ----------
    folder
        The train/ or test/ that they lie in, or the folder of the `clients`.
    skipped
        The other files there.
    clients
        The clients' folders, if each has a train/ or test/ of its own.
    """

    folder: Path
    routes: Routes
    skipped: list[Path]
    clients: tuple[Path, ...] = ()

    def owners(self, pictures: list[Path], class_level: int) -> Owners | None:
        """Whose the pictures are, by the folders above their classes; None if there are none."""
        depth = 1 if self.clients else class_level - 1
        if not depth:
            return None
        folders = list(self.clients) or [self.folder]
        for _ in range(0 if self.clients else depth):
            folders = [path for folder in folders for path in entries(folder) if path.is_dir()]

        def client_of(path: Path) -> str:
            return "/".join(path.relative_to(self.folder).parts[:depth])

        return Owners.named(map(client_of, pictures), map(client_of, folders))


def find_root(folder: Path) -> Path:
    """The folder at or below `folder` that holds the halves, or the clients that have them."""
    roots = (
        p for p in places(folder) if has_halves(p) or len([*filter(has_halves, entries(p))]) > 1
    )
    return next(roots, folder)


def has_halves(folder: Path) -> bool:
    """Whether `folder` has a folder of training, test or validation data in it."""
    return bool(_named(folder, (*TRAIN, *_TEST)))


def find_half(root: Path, train: bool) -> Half:
    """The pictures in the root's own train/ or test/, or else in those of its clients."""
    if (own := _own_half(root, train)).routes:
        return own
    clients = [path for path in entries(root) if path.is_dir() and path not in _named(root, _TEST)]
    halves = [_own_half(client, train) for client in clients]
    routes = {path: route for half in halves for path, route in half.routes.items()}
    return Half(root, routes, [path for half in halves for path in half.skipped], tuple(clients))


def _own_half(root: Path, train: bool) -> Half:
    for folder in _named(root, TRAIN if train else _TEST):
        routes, skipped = _listing(folder)
        # A competition's test images have no labels, and lie in one folder.
        unlabelled = not train and {*routes.values()} <= {("images",), ("unknown",)}
        if routes and not unlabelled:
            return Half(folder, routes, skipped)
    return Half(root, {}, [])


def _named(folder: Path, names: tuple[str, ...]) -> list[Path]:
    found = [path for path in entries(folder) if path.name.lower() in names and path.is_dir()]
    return sorted(found, key=lambda path: (names.index(path.name.lower()), not path.name.islower()))


def _listing(half: Path) -> tuple[Routes, list[Path]]:
    def refuse(error: OSError) -> None:
        raise ValueError(f"cannot read {error.filename}: {error.strerror}") from error

    files, skipped = {}, []
    for entry in entries(half):
        if not entry.is_dir():
            skipped.append(entry)
            continue
        for parent, folders, names in os.walk(entry, onerror=refuse, followlinks=True):
            inside = (Path(parent, name) for name in sorted(folders) if not is_hidden(name))
            folders[:] = [path.name for path in inside if not _leads_back(path)]
            route = Path(parent).relative_to(half).parts
            for path in (Path(parent, name) for name in sorted(names) if not is_hidden(name)):
                if is_picture(path):
                    files[path] = route
                else:
                    skipped.append(path)
    return files, skipped


def _leads_back(folder: Path) -> bool:
    """Whether `folder` is a link to one of the folders that lead to it."""
    return folder.is_symlink() and any(map(folder.samefile, folder.absolute().parents))
