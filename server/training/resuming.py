"""Checks that a checkpoint belongs to the model and the data that the run has now."""

import math
from dataclasses import replace

from client.learner.model_state import FROZEN_KEY
from server.evaluation import Evaluator
from server.storage.checkpoint import Checkpoint
from server.storage.files import FolderError
from server.storage.run_folder import ALLOW_CHANGES, RunFolder

# Another processor or a GPU changes a loss by far less.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-3, 1e-6


def checked_start(start: Checkpoint, evaluator: Evaluator, folder: RunFolder) -> Checkpoint:
    """The checkpoint, with the first value of each buffer that it lacks. Raises FolderError.

    The stored model is tested again, and must give the stored loss. That shows what no hash does:
    a change in a library's model, or in the data of a folder that has no hash of it.
    """
    state = evaluator.learner.state
    shapes = {name: array.shape for name, array in state.built_buffers.items()}
    fits = all(shapes.get(name) == array.shape for name, array in start.buffers.items())
    if not fits or start.weights.shape != (state.size,):
        raise FolderError(f"cannot resume {folder.path}: the model has changed size")
    if not state.has_frozen_of(start.buffers) and not folder.allow_changed_sources:
        raise FolderError(
            f"cannot resume {folder.path}: the model's frozen parameters, which are not stored, "
            f"have changed. Choose another --out. To go on all the same, add {ALLOW_CHANGES}"
        )
    stored = {name: array for name, array in start.buffers.items() if name != FROZEN_KEY}
    start = replace(start, buffers=state.initial_buffers | stored)
    *_, row = folder.metric_rows(start.round_number)
    if "test_loss" in row and not folder.allow_changed_sources:
        was = float(row["test_loss"])
        now = evaluator.test(start.weights, start.buffers, start.round_number)["test_loss"]
        if not math.isclose(was, now, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE):
            raise FolderError(
                f"cannot resume {folder.path}: its model had a test loss of {was:.4g} and now has "
                f"{now:.4g}, so the data or the model has changed, or is read in another way. "
                f"Choose another --out. To go on all the same, add {ALLOW_CHANGES}"
            )
    return start
