"""An ordinary Flower client, which knows nothing of the radio: it returns updated weights."""

import numpy as np
import numpy.typing as npt
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

FEATURES = 20

app = ClientApp()


def own_data(context: Context) -> tuple[npt.NDArray[np.float64], npt.NDArray[np.float64]]:
    """Synthetic linear data; each node has a different amount of it."""
    user = int(context.node_config["partition-id"])
    rng = np.random.default_rng(user)
    inputs = rng.normal(size=(40 + 20 * user, FEATURES))
    return inputs, inputs @ np.linspace(-1, 1, FEATURES) + 0.5 + rng.normal(0, 0.1, len(inputs))


@app.train()
def train(message: Message, context: Context) -> Message:
    """Take five gradient steps on this node's data, and reply with the new weights."""
    inputs, targets = own_data(context)
    slopes, offset = message.content.array_records["arrays"].to_numpy_ndarrays()
    for _ in range(5):
        errors = inputs @ slopes + offset - targets
        slopes = slopes - 0.1 * inputs.T @ errors / len(inputs)
        offset = offset - 0.1 * errors.mean()
    metrics = MetricRecord({"num-examples": len(inputs)})
    content = RecordDict({"arrays": ArrayRecord([slopes, offset]), "metrics": metrics})
    return Message(content, reply_to=message)


@app.evaluate()
def evaluate(message: Message, context: Context) -> Message:
    """Reply with the model's mean squared error on this node's data."""
    inputs, targets = own_data(context)
    slopes, offset = message.content.array_records["arrays"].to_numpy_ndarrays()
    loss = float(np.mean((inputs @ slopes + offset - targets) ** 2))
    metrics = MetricRecord({"loss": loss, "num-examples": len(inputs)})
    return Message(RecordDict({"metrics": metrics}), reply_to=message)
