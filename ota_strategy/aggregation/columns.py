"""The metrics of a round: one record for each, and the names that further ones may have.

A new metric is a record here and the line that computes it. Its column in metrics.csv, its means,
its cells in the tables and its figures all follow from the record.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal


@dataclass(frozen=True)
class Metric:
    """What a column of the results is, and how it is summed up and shown.

    Attributes
    ----------
    label, unit, meaning
        Its name in the words of a paper, its unit as it is shown, and a sentence for a caption.
    short
        Its name in a table, if that is not the label.
    scale, form
        The factor from the stored value to that unit, and the format of a table's cell.
    better
        Which way is better, if either is.
    over_rounds
        What stands for a run: the `mean` over its rounds, their `sum`, or the value in the `last`.
    over_draws
        Which mean is taken over the draws.
    has_median, spans_decades
        Whether the summary gives its median too, and whether its axis may be logarithmic.
    if_empty
        What it counts as in a round in which nobody is heard: zero, or its `previous` value. With
        None it has no meaning there.
    if_diverged
        What a diverged run counts with: the rounds that it ran, or nothing. With `nothing`, the
        run's method has no mean.
    compared
        How a method is set against the reference: by a `difference`, by a `ratio`, or by a
        difference only if both use the `same scheme`.
    of_plans
        Whether a run that only plans has it too.
    inversion_only
        Whether it measures channel inversion alone, so that no other scheme has a mean.
    is_timing
        A timing differs from one run to the next, and so stays out of metrics.csv.
    is_optional
        Only some runs have its column, as with a metric of the user's.
    """

    name: str
    label: str
    unit: str = ""
    meaning: str = ""
    short: str = ""
    scale: float = 1
    form: str = ".4g"
    better: Literal["lower", "higher"] | None = None
    over_rounds: Literal["mean", "sum", "last"] = "mean"
    over_draws: Literal["arithmetic", "geometric"] = "arithmetic"
    has_median: bool = False
    spans_decades: bool = False
    if_empty: Literal["zero", "previous"] | None = None
    if_diverged: Literal["its rounds", "nothing"] = "its rounds"
    compared: Literal["difference", "ratio", "same scheme"] | None = None
    of_plans: bool = False
    inversion_only: bool = False
    is_timing: bool = False
    is_optional: bool = False

    @classmethod
    def named(cls, name: str) -> "Metric":
        """The record of a column. One of a user, planner or scheme counts in the last round."""
        own = cls(name, name, over_rounds="last", if_diverged="nothing", is_optional=True)
        return METRICS.get(name, own)


_loss = partial(
    Metric, better="lower", over_rounds="last", if_diverged="nothing", spans_decades=True
)
_error = partial(Metric, better="lower", has_median=True, spans_decades=True, form=".3g")
_cost = partial(Metric, better="lower", over_rounds="sum", if_empty="zero", spans_decades=True)
_optional = partial(Metric, of_plans=True, is_optional=True)
_of_r = partial(
    Metric, over_draws="geometric", spans_decades=True, of_plans=True, inversion_only=True
)

# In the order of the columns of metrics.csv.
_RECORDS = (
    _loss("train_loss", "training loss", meaning="On the data of the users who answered."),
    _loss("test_loss", "test loss", meaning="On the test set.", compared="difference"),
    Metric(
        "test_accuracy",
        "test accuracy",
        "%",
        "On the test set.",
        short="accuracy",
        scale=100,
        form=".1f",
        better="higher",
        over_rounds="last",
        compared="difference",
    ),
    Metric(
        "selected",
        "users selected",
        meaning="The users that the plan asked to train.",
        short="selected",
        form=".1f",
        better="higher",
        if_empty="zero",
        of_plans=True,
    ),
    _of_r(
        "objective",
        "objective r",
        meaning="The cost of channel inversion: of the noise, and of the users left out.",
        short="r",
        better="lower",
        compared="ratio",
    ),
    _error(
        "mse_predicted",
        "predicted noise error",
        meaning="The error per entry that receiver noise and distortion are expected to cause.",
        if_empty="zero",
    ),
    _error(
        "mse_measured",
        "measured noise error",
        meaning="The error per entry against what the scheme meant to deliver, without its bias.",
        if_empty="zero",
    ),
    _of_r("lower_bound", "lower bound on r", meaning="No plan can go below it."),
    Metric("dropouts", "users not heard", form=".1f", better="lower", if_empty="zero"),
    Metric("peak_power", "highest power of a user", "W", better="lower", if_empty="zero"),
    _cost("energy", "energy", "W \u00d7 channel uses", "All users' energy."),
    _cost("channel_uses", "channel uses", meaning="The symbols sent."),
    Metric("travel", "furthest move", "wavelengths", better="lower", of_plans=True),
    _error(
        "mse_total",
        "aggregation error",
        meaning="Noise and bias, against the exact weighted mean of the users' honest updates.",
    ),
    Metric("transmitters", "users transmitting", form=".1f", better="higher", if_empty="zero"),
    _error(
        "error",
        "design objective",
        meaning="The error that each scheme minimises. Those of two schemes cannot be compared.",
        form=".4g",
        compared="same scheme",
        of_plans=True,
    ),
    _error(
        "error_true",
        "MSE",
        meaning="On the true channel, for independent signals of unit power, against the weighted "
        "mean of the users asked. Where noise rules, it hides a loss of the signal.",
        compared="difference",
        of_plans=True,
    ),
    Metric(
        "gain_true",
        "signal gain",
        meaning="The factor with which what the users' updates have in common arrives.",
        form=".2f",
        better="higher",
        if_empty="zero",
        of_plans=True,
    ),
    _cost("air_seconds", "air time", "s", "The time on the uplink."),
    _cost("joules", "energy", "J", "All users' energy."),
    _cost("round_seconds", "total time", "s", "Moving, computing and the time on the uplink."),
    _cost("round_joules", "total energy", "J", "For moving, computing and the uplink."),
    Metric(
        "epsilon",
        "privacy loss ε",
        better="lower",
        over_rounds="last",
        if_empty="previous",
        is_optional=True,
    ),
    _optional(
        "data_rate",
        "data users' sum rate",
        "bit/s/Hz",
        "The rate at which the server can decode them beside the learning users.",
        short="data rate",
        form=".2f",
        better="higher",
    ),
    _optional(
        "total_power",
        "total transmit power",
        "W",
        "The sum of the users' powers under the plan, for v_u = 1.",
        short="power",
        form=".3g",
        better="lower",
        has_median=True,
        spans_decades=True,
    ),
    _optional(
        "limit_met",
        "plans within the MSE limit",
        "%",
        "Any other plan has the least MSE that was found.",
        short="limit met",
        scale=100,
        form=".1f",
        better="higher",
    ),
    Metric(
        "plan_seconds",
        "time per plan",
        "s",
        "The planner's own time, without loading or compiling its code.",
        form=".3g",
        better="lower",
        has_median=True,
        spans_decades=True,
        of_plans=True,
        is_timing=True,
    ),
)
METRICS = {metric.name: metric for metric in _RECORDS}
# The columns that a run's metrics.csv always has, in their order.
COLUMNS = ("round", *(m.name for m in _RECORDS if not (m.is_timing or m.is_optional)))

# A comparison's results also have these columns, and one for each key that is varied.
_OF_STUDIES = ("planner", "seed", "status", "method")
_PLAIN_KEYS = ("rounds", "users", "replan_every", "device", "threads", "batching")
_LONGEST_NAME = 60


def checked_names(
    metrics: Mapping[str, float], owner: str, also_taken: tuple[str, ...] = ()
) -> dict[str, float]:
    """A part's metrics as floats. Raises ValueError for a name that cannot be a column."""
    for name in metrics:
        if name in (*COLUMNS, *_OF_STUDIES, *_PLAIN_KEYS, *also_taken):
            raise ValueError(
                f"{owner} reports a metric named {name!r}, which is one of fluidair's own "
                "columns. Give it another name"
            )
        is_text = isinstance(name, str) and name.isprintable() and name[:1].isalnum()
        if not is_text or "." in name or len(name) > _LONGEST_NAME:
            raise ValueError(
                f"{owner} reports a metric named {name!r}. A name begins with a letter or a "
                f"digit, has no dot, and is at most {_LONGEST_NAME} characters long"
            )
    return {name: float(value) for name, value in metrics.items()}
