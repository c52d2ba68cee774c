"""The columns of a run's metrics, and the names that further ones may have."""

from collections.abc import Mapping

# The columns that a run's metrics.csv always has, in their order.
COLUMNS = (
    *("round", "train_loss", "test_loss", "test_accuracy", "selected", "objective"),
    *("mse_predicted", "mse_measured", "lower_bound", "dropouts"),
    *("peak_power", "energy", "channel_uses", "travel"),
    *("mse_total", "transmitters", "error", "error_true", "gain_true", "air_seconds", "joules"),
)
# A comparison's results also have these columns, and one for each key that is varied.
_OF_STUDIES = ("planner", "seed", "status", "method")
_PLAIN_KEYS = ("rounds", "users", "replan_every", "device", "threads", "batching")
_LONGEST_NAME = 60


def checked_names(metrics: Mapping[str, float], scheme: str) -> dict[str, float]:
    """A scheme's metrics as floats. Raises ValueError for a name that cannot be a column."""
    for name in metrics:
        if name in (*COLUMNS, *_OF_STUDIES, *_PLAIN_KEYS):
            raise ValueError(
                f"{scheme} reports a metric named {name!r}, which is one of fluidair's own "
                "columns. Give it another name"
            )
        is_text = isinstance(name, str) and name.isprintable() and name[:1].isalnum()
        if not is_text or "." in name or len(name) > _LONGEST_NAME:
            raise ValueError(
                f"{scheme} reports a metric named {name!r}. A name begins with a letter or a "
                f"digit, has no dot, and is at most {_LONGEST_NAME} characters long"
            )
    return {name: float(value) for name, value in metrics.items()}
