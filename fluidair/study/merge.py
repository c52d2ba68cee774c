"""Joins the shards of a comparison into the folder that one command would have made."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from configs.migrate import RESULTS_VERSION
from configs.python_objects import shown_name
from configs.sources import Sources
from fluidair.study.labels import short_hash
from fluidair.study.runs import Study
from fluidair.tables.files import write_results
from fluidair.tables.folder import ENDED, ComparisonFolder, Entry, Manifest
from fluidair.tables.loading import load_results, results_of
from fluidair.tables.notes import some_of
from fluidair.tables.results import Results
from server.storage.files import FolderError, locked
from server.storage.key import hashed_settings

_Shards = Mapping[Path, Manifest]


def identity_of(study: Study, sources: Iterable[Sources]) -> dict[str, Any]:
    """What the shards of one study agree in: their settings, and the `sources` of its variants."""
    each = [hashed_settings(one.experiment) | {"import_path": None} for one in study.variants]
    common = {k: v for k, v in each[0].items() if all(other.get(k) == v for other in each)}
    asked = study.base.compare.model_dump(mode="json", exclude={"methods", "planners"})
    hashes = json.dumps([source.hashes for source in sources], sort_keys=True)
    identity = {
        "the version of fluidair's results": RESULTS_VERSION,
        **{key: value for key, value in common.items() if not key.startswith("compare.")},
        **{f"compare.{key}": value for key, value in asked.items()},
        "--plan-only": study.plan_only,
        "the methods": list(dict.fromkeys(variant.method for variant in study.variants)),
        "their settings": short_hash(shown_name(json.dumps(each, sort_keys=True))),
        "your code, data or channel file": short_hash(hashes),
    }
    return dict(json.loads(shown_name(json.dumps(identity))))


def merge_shards(folders: Sequence[Path], out: Path) -> Results:
    """Write the whole comparison, but for its report, to the new folder `out`.

    Raises FolderError, and writes nothing, unless the folders are all of its shards, finished.
    """
    if not folders:
        raise FolderError("no folders are given to merge")
    shards = {path: _read_shard(path) for path in dict.fromkeys(map(Path.resolve, folders))}
    _check_together(shards)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise FolderError(f"{out} is not empty: choose another --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".merging-", dir=out.parent) as scratch:
        draft = ComparisonFolder(Path(scratch, "draft"))
        _join(shards, draft)
        if any(run.tuned for shard in shards.values() for run in shard.runs):
            tuning = (ComparisonFolder(path).tuning.path for path in shards)
            _join({path: _read_shard(path) for path in tuning}, draft.tuning)
        if out.exists():
            out.rmdir()
        draft.path.rename(out)
    return load_results(out)


def _read_shard(path: Path) -> Manifest:
    if not (folder := ComparisonFolder(path)).manifest.exists():
        raise FolderError(f"{path} holds no comparison (comparison.json)")
    if "shard" not in (manifest := folder.read()).facts:
        raise FolderError(f"{path} is a whole comparison, and not one that --shard made")
    if waiting := [run.path for run in manifest.runs if run.status not in ENDED]:
        raise FolderError(f"{path} has not finished {some_of(waiting)}: run its command again")
    return manifest


def _check_together(manifests: _Shards) -> None:
    shards = {path: manifest.facts["shard"] for path, manifest in manifests.items()}
    first, total = next((path, shard["total"]) for path, shard in shards.items())
    numbers: dict[int, Path] = {}
    for path, shard in shards.items():
        ours, theirs = ({"--shard's N": s["total"]} | s["identity"] for s in (shards[first], shard))
        if keys := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            raise FolderError(
                f"{first} and {path} are shards of different comparisons: they differ in "
                f"{keys[0]} ({ours.get(keys[0])} and {theirs.get(keys[0])})"
            )
        if (other := numbers.setdefault(shard["number"], path)) != path:
            raise FolderError(f"both {other} and {path} are shard {shard['number']} of {total}")
    if len(numbers) < total:
        missing = min(set(range(1, len(numbers) + 2)) - numbers.keys())
        raise FolderError(f"only {len(numbers)} of {total} shards are given: {missing} is missing")


def _join(shards: _Shards, whole: ComparisonFolder) -> None:
    """Write the union of the shards' runs, in the order of their places."""
    runs: dict[int, Entry] = {}
    whole.path.mkdir(parents=True)
    for path, shard in shards.items():
        runs |= dict(zip(shard.facts["shard"]["places"], shard.runs, strict=True))
        # This refuses a shard whose command is still at work.
        with locked(path):
            for run in (run.path for run in shard.runs if (path / run.path).exists()):
                shutil.copytree(path / run, whole.path / run)
    facts = {k: v for shard in shards.values() for k, v in shard.facts.items() if k != "shard"}
    write_results(results_of(whole.path, whole.write([runs[at] for at in sorted(runs)], facts)))
