"""Joins the shards of a comparison into the folder that one command would have made."""

import json
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from configs.loader import settings_of
from configs.python_objects import shown_name
from configs.sources import Sources
from fluidair.comparison.design import Design
from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.labels import short_hash
from fluidair.comparison.notes import ENDED, some_of
from server.storage.files import FolderError, locked, write_json

_Manifests = dict[Path, dict[str, Any]]


def identity_of(design: Design) -> dict[str, Any]:
    """What the shards of one comparison agree in: their settings, and hashes of their sources."""
    variants = design.every_variant
    each = [settings_of(job.experiment) | {"import_path": None} for job in variants]
    common = {k: v for k, v in each[0].items() if all(other.get(k) == v for other in each)}
    asked = design.base.compare.model_dump(mode="json", exclude={"methods", "planners"})
    identity = {k: v for k, v in common.items() if not k.startswith("compare.")}
    identity |= {f"compare.{key}": value for key, value in asked.items()}
    identity["--plan-only"] = design.plan_only
    identity["the methods"] = list(dict.fromkeys(job.method for job in variants))
    identity["their settings"] = short_hash(shown_name(json.dumps(each, sort_keys=True)))
    sources = [Sources.of(job.experiment, as_imported=False).hashes for job in variants]
    identity["your code or channel file"] = short_hash(json.dumps(sources, sort_keys=True))
    return dict(json.loads(shown_name(json.dumps(identity))))


def merge_shards(folders: Sequence[Path], out: Path) -> None:
    """Write the whole comparison, but for its report, to the new folder `out`.

    Raises FolderError, and writes nothing, unless the folders are all of its shards, finished.
    """
    if not folders:
        raise FolderError("no folders are given to merge")
    manifests = {path: _shard_manifest(path) for path in dict.fromkeys(map(Path.resolve, folders))}
    _check_together(manifests)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise FolderError(f"{out} is not empty: choose another --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".merging-", dir=out.parent) as scratch:
        draft = ComparisonFolder(Path(scratch, "draft"))
        _join(manifests, draft)
        runs = (run for manifest in manifests.values() for run in manifest["runs"])
        if any("tuned" in run for run in runs):
            tuning = (ComparisonFolder(path).tuning.path for path in manifests)
            _join({path: _shard_manifest(path) for path in tuning}, draft.tuning)
        if out.exists():
            out.rmdir()
        draft.path.rename(out)


def _shard_manifest(path: Path) -> dict[str, Any]:
    if not (folder := ComparisonFolder(path)).manifest.exists():
        raise FolderError(f"{path} holds no comparison (comparison.json)")
    if "shard" not in (manifest := folder.read_manifest()):
        raise FolderError(f"{path} is a whole comparison, and not one that --shard made")
    if waiting := [run["path"] for run in manifest["runs"] if run["status"] not in ENDED]:
        raise FolderError(f"{path} has not finished {some_of(waiting)}: run its command again")
    return manifest


def _check_together(manifests: _Manifests) -> None:
    shards = {path: manifest["shard"] for path, manifest in manifests.items()}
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


def _join(manifests: _Manifests, whole: ComparisonFolder) -> None:
    runs: dict[int, Any] = {}
    whole.path.mkdir(parents=True)
    for path, manifest in manifests.items():
        runs |= dict(zip(manifest["shard"]["places"], manifest["runs"], strict=True))
        # This refuses a shard whose command is still at work.
        with locked(path):
            for run in (run["path"] for run in manifest["runs"] if (path / run["path"]).exists()):
                shutil.copytree(path / run, whole.path / run)
    common = {k: v for manifest in manifests.values() for k, v in manifest.items() if k != "shard"}
    write_json(whole.manifest, common | {"runs": [runs[place] for place in sorted(runs)]})
    whole.write_results()
