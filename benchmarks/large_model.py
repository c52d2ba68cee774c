"""Memory and time of examples/fine_tune.yaml, whose ResNet-18 has 11 million parameters.

    python -m benchmarks.large_model CIFAR10_DIR [cpu|cuda]

It needs timm. The peak memory is set beside the size of the selected users' updates, and a round's
time beside that of a plain PyTorch loop over the same batches.
"""

import sys
import time
from pathlib import Path

import torch
from torch import nn

from benchmarks.plain_loop import plain_round
from benchmarks.system import Cost, measure
from examples.fine_tune import resnet18

EXAMPLE = str(Path(__file__).parents[1] / "examples" / "fine_tune.yaml")
ROUNDS, BATCH = 3, 32


def ours(data: str, device: str, users: int) -> Cost:
    """A run in which everyone transmits."""
    return measure(
        *("run", EXAMPLE, "--set=planner.name=select_all", "--set=channel.noise_dbm=-90"),
        data__dir=data,
        data__samples_per_user=100,
        device=device,
        rounds=ROUNDS,
        users=users,
    )


def plain_seconds(model: nn.Module, device: str, users: int) -> float:
    """The time of a round of the plain loop, with no test."""
    batch = torch.rand(BATCH, 3, 32, 32, device=device), torch.arange(BATCH, device=device) % 10
    few = batch[0][:2], batch[1][:2]
    plain_round(model.to(device), [batch], few, few, 0.0)
    started = time.perf_counter()
    plain_round(model, [batch] * users, few, few, 0.0)
    return time.perf_counter() - started


def main(data: str, device: str = "cpu") -> None:
    torch.set_num_threads(1)
    model = resnet18((3, 32, 32), 10)
    update = 4e-6 * sum(parameter.numel() for parameter in model.parameters())
    print("| Selected users | Their updates | Peak | Seconds a round | Against the plain loop |")
    print("|---|---|---|---|---|")
    peaks = {}
    for users in (20, 60):
        cost = ours(data, device, users)
        peaks[users] = max(cost.megabytes)
        seconds = (cost.timings["clients"] + cost.timings["aggregation"]) / ROUNDS
        ratio = seconds / plain_seconds(model, device, users)
        cells = f"{users * update:,.0f} MB | {peaks[users]:,.0f} MB | {seconds:.1f} | {ratio:.2f}"
        print(f"| {users} | {cells} |", flush=True)
    growth = (peaks[60] - peaks[20]) / (40 * update)
    print(f"Each further user adds {growth:.2f} times its update (target: little more than 1).")


if __name__ == "__main__":
    main(*sys.argv[1:])
