"""The PyTorch loop that a researcher would write instead of using fluidair."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

Data = tuple[Tensor, Tensor]


def plain_round(
    model: nn.Module, selected: Sequence[Data], train: Data, test: Data, learning_rate: float
) -> tuple[float, float, float]:
    """Autograd for each selected user, a noisy step, and then the losses and the accuracy."""
    parameters = list(model.parameters())
    totals = [torch.zeros_like(parameter) for parameter in parameters]
    for inputs, labels in selected:
        gradients = torch.autograd.grad(cross_entropy(model(inputs), labels), parameters)
        for total, gradient in zip(totals, gradients, strict=True):
            total += gradient
    with torch.no_grad():
        for parameter, total in zip(parameters, totals, strict=True):
            parameter -= learning_rate * (total / len(selected) + 1e-3 * torch.randn_like(total))
        scores = model(test[0])
        return (
            cross_entropy(model(train[0]), train[1]).item(),
            cross_entropy(scores, test[1]).item(),
            (scores.argmax(dim=1) == test[1]).float().mean().item(),
        )
