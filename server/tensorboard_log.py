"""A run's metrics as TensorBoard's event files, in the folder `tensorboard` of the run."""

import contextlib
import importlib.util
from collections.abc import Iterator

from server.progress import OnRound, Row
from server.storage.run_folder import RunFolder

# It tells our event files from any that the user writes beside them.
_SUFFIX = ".fluidair"


def check_installed() -> None:
    """Raise ValueError if TensorBoard is missing."""
    if importlib.util.find_spec("tensorboard") is None:
        raise ValueError(
            "evaluation.tensorboard needs an extra: pip install 'fluidair[tensorboard]'"
        )


@contextlib.contextmanager
def logging_rounds(folder: RunFolder, on_round: OnRound) -> Iterator[OnRound]:
    """Yield an `on_round` that also logs the row. The log begins anew with the stored rounds."""
    from torch.utils.tensorboard.writer import SummaryWriter

    for events in folder.tensorboard.glob(f"events.out.tfevents.*{_SUFFIX}"):
        events.unlink()
    with SummaryWriter(folder.tensorboard, flush_secs=5, filename_suffix=_SUFFIX) as writer:

        def write(row: Row) -> None:
            for name in row.keys() - {"round"}:
                writer.add_scalar(name, float(row[name]), int(row["round"]))

        def write_and_tell(row: Row) -> None:
            write(row)
            on_round(row)

        for stored in folder.metric_rows():
            write(stored)
        yield write_and_tell
