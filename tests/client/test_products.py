"""Our products give what PyTorch's give, or leave the work to those."""

import pytest
import torch
from torch import nn
from torch.func import jacfwd, vmap

from client.batched.batcher import Batcher
from client.batched.products import FastProducts
from client.losses import Loss

WIDE = 512
SQUARES = Loss(lambda outputs, _: outputs.square().sum(), scores_classes=False)


class Own(nn.Module):
    def __init__(self, forward, *layers):
        super().__init__()
        self.layers, self.run = nn.ModuleList(layers), forward
        self.constant = nn.Parameter(torch.rand(WIDE))

    def forward(self, inputs):
        return self.run(self, inputs, *self.layers)


def complex_product(own, inputs, layer):
    weights = torch.complex(layer.weight, layer.weight.flip(0))
    return nn.functional.linear(inputs * (own.constant + 1j), weights).imag


MODELS = {
    "thin": lambda: nn.Linear(WIDE, 3),
    "in place": lambda: nn.Sequential(nn.Linear(WIDE, 3, bias=False), nn.ReLU(inplace=True)),
    "deep": lambda: nn.Sequential(nn.Linear(WIDE, WIDE), nn.Tanh(), nn.Linear(WIDE, 3)),
    "derived weights": lambda: Own(
        lambda _, x, f: nn.functional.linear(x, f.weight / f.weight.norm()), nn.Linear(WIDE, 3)
    ),
    "tokens": lambda: nn.Sequential(nn.Unflatten(1, (4, -1)), nn.Linear(WIDE // 4, 3)),
    "strided": lambda: Own(lambda _, x, f: f(x.unflatten(1, (64, 8)).mT), nn.Linear(64, 3)),
    "used twice": lambda: Own(lambda _, x, f: f(x) * f(x.flip(1)), nn.Linear(WIDE, 3)),
    "constant": lambda: Own(lambda own, x, f: f(x) + f(own.constant), nn.Linear(WIDE, 3)),
    "complex": lambda: Own(complex_product, nn.Linear(WIDE, 3)),
    "own vmap": lambda: Own(lambda _, x, f: vmap(f)(x.expand(2, -1, -1)), nn.Linear(WIDE, 3)),
    "own jacobian": lambda: Own(
        lambda own, x, f: jacfwd(lambda a: f(a * x).tanh())(own.constant[0]), nn.Linear(WIDE, 3)
    ),
}


def gradient(model, outputs):
    loss = outputs.square().sum() / 300
    parts = torch.autograd.grad(loss, list(model.parameters()), materialize_grads=True)
    return torch.cat([part.flatten() for part in parts])


@pytest.mark.parametrize("name", MODELS)
def test_gradients_are_autograds_own_alone_and_together(name):
    torch.manual_seed(0)
    model, inputs, labels = MODELS[name](), torch.randn(3, 300, WIDE), torch.zeros(3, 300)
    expected = torch.stack([gradient(model, model(own)) for own in inputs])
    close = {"rtol": 0, "atol": 1e-5 * expected.abs().max().item()}
    with FastProducts():
        outputs = model(inputs[0])
    torch.testing.assert_close(gradient(model, outputs), expected[0], **close)
    batcher = Batcher(model, SQUARES, inputs[0], labels[0])
    # Older versions of torch cannot size a model that itself uses `torch.func`: it runs alone.
    assert batcher.block_size(1) or (name.startswith("own") and torch.__version__ < "2.16")
    parts = batcher.forward(inputs, labels).gradients()
    torch.testing.assert_close(torch.hstack(parts), expected, **close)


def test_a_thin_product_goes_to_onednn_where_there_is_one(monkeypatch):
    if not torch.backends.mkldnn.is_available():
        pytest.skip("this PyTorch has no oneDNN")
    layer, inputs = nn.Linear(WIDE, 3), torch.randn(300, WIDE)
    with torch.profiler.profile() as profile, FastProducts():
        fast = layer(inputs)
    names = {event.name for event in profile.events()}
    assert "mkldnn::_linear_pointwise" in names
    assert not names & {"aten::mm", "aten::addmm"}
    monkeypatch.setattr(torch.ops, "mkldnn", None)
    with FastProducts():
        torch.testing.assert_close(layer(inputs), fast)


def test_a_wrong_shape_raises_pytorchs_own_error():
    with pytest.raises(RuntimeError, match="shapes cannot be multiplied"), FastProducts():
        nn.Linear(WIDE + 1, 3)(torch.randn(300, WIDE))
