"""What a run depends on beside its settings: the user's code, a channel file, and the data."""

import functools
import hashlib
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from configs import python_objects
from configs.hashing.modules import own_modules
from configs.keys import flattened
from configs.parts import METRICS, NAME_KEYS
from configs.schema import Experiment

_NAMED = re.compile(r"\s*([^\W\d][\w.]*):[^\W\d][\w.]*\s*")


@dataclass(frozen=True)
class Sources:
    """The hashes of one experiment's sources.

    Attributes
    ----------
    hashes
        What a run folder stores. The keys stay the same when the files move to another folder.
    names
        For each key, what to call it in a message.
    stale
        The files that were edited after this process had imported them.
    """

    hashes: dict[str, str]
    names: dict[str, str]
    stale: list[Path]

    @classmethod
    def of(cls, experiment: Experiment, as_imported: bool = True) -> "Sources":
        """The sources as this process runs them, or, without `as_imported`, as a new one would."""
        found: dict[str, tuple[str, str]] = {}
        settings = experiment.model_dump(mode="json", exclude={"compare"})
        modules = set(modules_named_in(settings))
        for key, name in _objects(experiment).items():
            hashed = python_objects.current_hash(name)
            modules |= hashed.modules
            kind = NAME_KEYS.get(key, METRICS).registry.kind
            part = f"the {kind} {python_objects.shown_name(name)}"
            script = getattr(sys.modules["__main__"], "__file__", None)
            place = f" in {script}" if script and "__main__" in hashed.modules else ""
            found[f"code of {key}"] = hashed.code, f"{part}{place} (or a value that it uses)"
            found[f"state of {key}"] = hashed.state, f"the state of {part}"
        own = own_modules(modules)
        for name, module in own.items():
            digest = module.imported if as_imported else module.on_disk
            found[f"module {name}"] = digest, str(module.path)
        # The file may exist only on the machine that will run the experiment.
        if (
            experiment.channel.file is not None
            and (file := Path(experiment.channel.file)).is_file()
        ):
            status = file.stat()
            digest = _file_hash(file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            found["channel.file"] = digest, f"the channel file {file}"
        return cls(
            {key: digest for key, (digest, _) in found.items()},
            {key: name for key, (_, name) in found.items()},
            [module.path for module in own.values() if module.imported != module.on_disk],
        )

    def with_files(self, hashes: Mapping[str, str]) -> "Sources":
        """The sources with these further hashes. Each key says what it is, as `test data` does."""
        names = {key: f"the {key.replace('.', ' ')}" for key in hashes}
        return replace(self, hashes={**self.hashes, **hashes}, names=names | self.names)

    def changed(self, stored: Mapping[str, str]) -> list[str]:
        """The keys whose hash differs from the stored one."""
        return [key for key, digest in self.hashes.items() if stored.get(key, digest) != digest]

    def change_in_words(self, stored: Mapping[str, str]) -> str:
        """A clause such as `mine.py has changed`, or empty text if no source has changed."""
        keys = self.changed(stored)
        # The variables of a closure count both as its state and as values that its code uses.
        doubles = {key.replace("state of", "code of") for key in keys if key.startswith("state of")}
        names = [self.names[key] for key in keys if key not in doubles]
        return f"{' and '.join(names)} {'have' if names[1:] else 'has'} changed" if names else ""


def mark_used(experiment: Experiment) -> None:
    """After a run, note what it did to the user's objects, and which modules it has imported."""
    python_objects.mark_used(_objects(experiment).values())
    Sources.of(experiment)


def modules_named_in(value: Any) -> Iterator[str]:
    """The module of each `module:name` in a setting's value, at any depth."""
    if isinstance(value, str):
        if named := _NAMED.fullmatch(value):
            yield named[1]
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from modules_named_in(item)


def _objects(experiment: Experiment) -> dict[str, str]:
    return python_objects.objects_in(flattened(experiment.model_dump(exclude={"compare"})))


@functools.lru_cache(maxsize=16)
def _file_hash(path: Path, *version: int) -> str:
    """The file's hash, kept for as long as its `version` stays: it may hold gigabytes."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
