"""Layers with the odd habits of people's own models. Each maps WIDTH features to as many."""

import random

import numpy as np
import torch
from torch import nn

WIDTH = 6


def linear():
    return nn.Linear(WIDTH, WIDTH)


class MaxNorm(nn.Linear):
    """Replaces its weight's storage, with a limit that binds."""

    def forward(self, x):
        self.weight.data = torch.renorm(self.weight.data, p=2, dim=0, maxnorm=0.4)
        return super().forward(x)


class Clamped(nn.Linear):
    def forward(self, x):
        with torch.no_grad():
            self.weight.clamp_(-0.2, 0.2)
        return super().forward(x)


class Listed(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = linear()
        self.both = [self.layer.weight, self.layer.bias]

    def forward(self, x):
        return nn.functional.linear(x, *self.both)


class Complex(nn.Module):
    def __init__(self):
        super().__init__()
        self.weight = nn.Parameter(torch.randn(WIDTH, WIDTH, dtype=torch.cfloat) / 2)
        self.gain = nn.Parameter(torch.tensor(1 + 0.5j))

    def forward(self, x):
        return (x.to(torch.cfloat) @ self.weight.conj() * self.gain).imag


class Binned(nn.Module):
    def __init__(self, **options):
        super().__init__()
        self.table = nn.Embedding(2, 1, **options)

    def forward(self, x):
        return x + self.table((x > 0).long())[..., 0]


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = nn.LSTM(2, 2, batch_first=True)

    def forward(self, x):
        self.cell.flatten_parameters()
        return x + self.cell(x.reshape(len(x), 3, 2))[0].flatten(1)


class Unused(nn.Linear):
    def forward(self, x):
        return x


class Moody(nn.Linear):
    def forward(self, x):
        return super().forward(x) * (1.5 if self.training else 1)


class SparseMixing(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("links", torch.eye(WIDTH).roll(1, 0).to_sparse())

    def forward(self, x):
        return (self.links @ x.T).T


class RunningMean(nn.Module):
    """Assigns a new tensor to its buffer each time, and counts in a frozen parameter."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(WIDTH))
        self.register_buffer("mask", torch.tensor([0, -torch.inf]))
        self.calls = nn.Parameter(torch.zeros(()), requires_grad=False)

    def forward(self, x):
        if self.training:
            self.mean = 0.5 * self.mean + 0.5 * x.detach().mean(dim=0)
            self.calls += 1
        return x - self.mean + self.calls / 10 + self.mask.exp()[1]


class Restless(nn.Linear):
    """Draws from all three global generators, and keeps a count in a plain attribute."""

    calls = 0

    def forward(self, x):
        self.calls += 1
        noise = torch.randn((), device=x.device) + np.random.normal() + random.random()  # noqa: NPY002
        return super().forward(x * (1 + noise / 10)) * (1 + self.calls / 10)


def changed(change):
    layer = linear()
    change(layer)
    return layer


def masked(layer):
    mask = torch.rand(WIDTH, WIDTH).round()
    layer.weight.register_hook(lambda gradient: gradient * mask.to(gradient.device))


def halved(parameter):
    parameter.grad /= 2


def tied():
    first, second = linear(), linear()
    second.weight = first.weight
    return nn.Sequential(first, nn.Tanh(), second)


def tied_through_data():
    first, second = linear(), linear()
    second.weight.data = first.weight.data.T
    return nn.Sequential(first, nn.Tanh(), second)


class Double(nn.Linear):
    def __init__(self):
        super().__init__(WIDTH, WIDTH, dtype=torch.float64)

    def forward(self, inputs):
        return super().forward(inputs.double()).float()


class Annealed(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("scale", torch.ones(()), persistent=False)

    def forward(self, inputs):
        if self.training:
            self.scale = 0.8 * self.scale
        return inputs * self.scale


class Cached(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("ramp", torch.zeros(0), persistent=False)

    def forward(self, inputs):
        if len(self.ramp) < inputs.shape[1]:
            self.ramp = torch.linspace(0, 1, inputs.shape[1], device=inputs.device)
        return inputs + self.ramp


def twice():
    return nn.Sequential(layer := linear(), nn.Tanh(), layer)


# The fast path serves a model that is made of these alone.
STOCK = {
    "linear": linear,
    "no bias": lambda: nn.Linear(WIDTH, WIDTH, bias=False),
    "tanh": nn.Tanh,
    "leaky": lambda: nn.LeakyReLU(0.3),
    "gelu": nn.GELU,
    "group norm": lambda: nn.Sequential(linear(), nn.GroupNorm(1, WIDTH)),
}
# Under each of these, the users' mean update is still the update on all their data.
ODD = {
    "max norm": lambda: MaxNorm(WIDTH, WIDTH),
    "clamped": lambda: Clamped(WIDTH, WIDTH),
    "gradient hook": lambda: changed(masked),
    "late hook": lambda: changed(lambda f: f.bias.register_post_accumulate_grad_hook(halved)),
    "forward hook": lambda: changed(lambda f: f.register_forward_hook(lambda *a: 2 * a[2])),
    "input hook": lambda: changed(lambda f: f.register_forward_pre_hook(lambda _, x: -x[0])),
    "own forward": lambda: changed(lambda f: setattr(f, "forward", lambda x: x @ f.weight)),
    "frozen": lambda: changed(lambda f: f.weight.requires_grad_(False)),
    "listed": Listed,
    "in place": lambda: nn.Sequential(nn.Identity(), nn.LeakyReLU(0.5, inplace=True)),
    "tied": tied,
    "twice": twice,
    "tied through data": tied_through_data,
    "double": Double,
    "unsaved buffer": Annealed,
    "cache": Cached,
    "complex": Complex,
    "padding row": lambda: Binned(padding_idx=0),
    "sparse": lambda: Binned(sparse=True),
    "recurrent": Recurrent,
    "unused": lambda: Unused(WIDTH, WIDTH),
    "moody": lambda: Moody(WIDTH, WIDTH),
    "weight norm": lambda: nn.utils.parametrizations.weight_norm(linear()),
    "sparse buffer": SparseMixing,
}
WITH_BUFFERS = {
    "batch norm": lambda: nn.BatchNorm1d(WIDTH),
    "cumulative batch norm": lambda: nn.BatchNorm1d(WIDTH, momentum=None),
    "spectral norm": lambda: nn.utils.parametrizations.spectral_norm(linear()),
    "old spectral norm": lambda: nn.utils.spectral_norm(linear()),
    "running mean": RunningMean,
}


def model_of(names, seed=0):
    torch.manual_seed(seed)
    layers = [(STOCK | ODD | WITH_BUFFERS)[name]() for name in names]
    return nn.Sequential(*layers, nn.Linear(WIDTH, 3))


def points(train, folder):
    inputs = np.random.default_rng(train).normal(size=(60 if train else 2500, WIDTH))
    return inputs.astype(np.float32), inputs[:, :3].argmax(axis=1)


def everything(shape, outputs):
    return nn.Sequential(
        Restless(WIDTH, WIDTH), *model_of([*WITH_BUFFERS, "max norm", "recurrent"])
    )
