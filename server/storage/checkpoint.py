"""Everything needed to go on after a round, in one file with no pickle in it."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray, save_npz
from channel_sim.state import State
from configs.migrate import FORMAT_VERSION
from configs.migrate.folders import upgraded_checkpoint
from ota_strategy.files.plan_file import plan_from_dict, plan_to_dict
from ota_strategy.memory.ledger import Ledger
from ota_strategy.scheduler import Schedule, StrategyState
from server.storage.files import FolderError, check_version, replacing

TALLY_COLUMNS = ("samples", "rounds_selected", "rounds_heard", "energy")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The state of a run after one of its rounds.

    Attributes
    ----------
    weights : shape (parameters,)
        The model after `round_number`.
    tally : shape (users, 4)
        Per user, the TALLY_COLUMNS so far.
    absent
        The users who were not connected in some round.
    buffers
        The model's other tensors by name, such as batch norm's statistics.
    """

    round_number: int
    weights: NDArray[np.float32]
    strategy: StrategyState
    tally: FloatArray
    absent: tuple[int, ...] = ()
    buffers: Mapping[str, NDArray[Any]] = field(default_factory=dict)


def save_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    """Write `checkpoint`, so that `path` holds either all of it or the one before."""
    schedule, velocity = checkpoint.strategy.schedule, checkpoint.strategy.velocity
    moments = checkpoint.strategy.moments
    header: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "round": checkpoint.round_number,
        "absent": checkpoint.absent,
        "moments": list(moments),
        "buffers": list(checkpoint.buffers),
    }
    remembered: list[NDArray[Any]] = []
    ledger = {k: v for k, v in vars(checkpoint.strategy.ledger).items() if v is not None}
    states = {"planner": schedule.state if schedule else {}, "scheme": checkpoint.strategy.scheme}
    header["states"] = _outline(states | {"ledger": ledger}, remembered)
    if schedule is not None:
        header["schedule"] = {
            "plan": plan_to_dict(schedule.plan),
            "users": schedule.users.tolist(),
            "fingerprint": schedule.fingerprint,
            "made_in": schedule.made_in,
        }
    with replacing(path) as file:
        save_npz(
            file,
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            weights=checkpoint.weights,
            tally=checkpoint.tally,
            velocity=np.empty(0) if velocity is None else velocity,
            **{f"moment_{place}": value for place, value in enumerate(moments.values())},
            **{f"state_{place}": value for place, value in enumerate(remembered)},
            **{f"buffer_{place}": value for place, value in enumerate(checkpoint.buffers.values())},
        )


def load_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint. Raises FolderError if it is damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            stored = dict(archive)
        header = json.loads(stored["header"].tobytes())
        check_version(path, header["format_version"])
        header, stored = upgraded_checkpoint(header, stored)
        moments, buffers = (
            {name: stored[f"{kind}_{n}"] for n, name in enumerate(header[f"{kind}s"])}
            for kind in ("moment", "buffer")
        )
        states, velocity = _filled(header["states"], stored), stored["velocity"]
        schedule, ledger = _schedule(header, states["planner"]), Ledger(**states["ledger"])
        optimizer = velocity if velocity.size else None, moments
        state = StrategyState(schedule, *optimizer, states["scheme"], ledger)
        weights, tally, absent = stored["weights"], stored["tally"], tuple(header["absent"])
        return Checkpoint(header["round"], weights, state, tally, absent, buffers)
    except FolderError:
        raise
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise FolderError(f"{path} is damaged, or is not a checkpoint: {error}") from error


def _outline(state: State, arrays: list[NDArray[Any]]) -> list[Any]:
    """The state as pairs of a key and its outline or its place among `arrays`, which gains them."""
    pairs: list[Any] = []
    for key, value in state.items():
        pairs.append([key, _outline(value, arrays) if isinstance(value, dict) else len(arrays)])
        arrays += [] if isinstance(value, dict) else [np.asarray(value)]
    return pairs


def _filled(outline: list[Any], stored: Mapping[str, NDArray[Any]]) -> State:
    """The inverse of `_outline`."""

    def value(inner: Any) -> Any:
        if isinstance(inner, list):
            return _filled(inner, stored)
        return array if (array := stored[f"state_{inner}"]).ndim else array.item()

    return {key: value(inner) for key, inner in outline}


def _schedule(header: dict[str, Any], state: State) -> Schedule | None:
    if (stored := header.get("schedule")) is None:
        return None
    plan, users = plan_from_dict(stored["plan"]), np.array(stored["users"])
    return Schedule(plan, users, stored["fingerprint"], stored["made_in"], state)
