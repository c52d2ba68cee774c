"""An ordinary Flower server, but for one word: `OtaStrategy` stands where `FedAvg` stood."""

import numpy as np
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from regression_client import FEATURES

from ota_strategy import OtaStrategy

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Train over the air with at least four nodes."""
    strategy = OtaStrategy(fraction_evaluate=1.0, min_available_nodes=4)
    first_model = ArrayRecord([np.zeros(FEATURES), np.zeros(1)])
    strategy.start(grid, first_model, num_rounds=int(context.run_config["rounds"]))
