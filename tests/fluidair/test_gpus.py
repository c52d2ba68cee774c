"""CUDA. The tests marked NEEDS_CUDA use a GPU, and the others a stand-in for one."""

import os
from functools import partial
from operator import attrgetter

import pandas as pd
import psutil
import pytest
import torch
from torch import nn

import fluidair
from client.learner.devices import repeatable_cuda
from client.losses.own import on_device
from fluidair.study.executors.gpus import gpu_share, least_used, local_gpus
from ota_strategy import make_planner
from tests.client.test_plain_pytorch import NEEDS_CUDA
from tests.support import SMALL, metrics, run, small


@pytest.fixture
def broken_gpu(monkeypatch):
    """With no driver, every use of this listed GPU really fails."""
    if torch.cuda.is_available():
        pytest.skip("this machine's GPU works")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)


def test_auto_passes_over_a_gpu_that_is_listed_but_unusable(tmp_path, broken_gpu):
    result = fluidair.run(None, SMALL | {"seed": 77}, tmp_path, progress=False, report=False)
    assert result.summary["device"] == "cpu"
    assert any("GPU" in note for note in result.notes)


def test_cuda_says_why_the_gpu_is_unusable(tmp_path, broken_gpu):
    with pytest.raises(fluidair.BadInput, match="cannot use a GPU"):
        fluidair.run(None, SMALL | {"device": "cuda"}, tmp_path)


def test_a_loss_goes_to_the_device_as_a_copy():
    loss = nn.CrossEntropyLoss(torch.ones(3))
    assert on_device(loss, torch.device("meta")).weight.is_meta
    assert not loss.weight.is_meta


def test_the_switches_for_repeatable_results_are_set_and_put_back(monkeypatch):
    cudnn = torch.backends.cudnn

    def switches():
        uses_tf32 = (
            cudnn.conv.fp32_precision == "tf32" if hasattr(cudnn, "conv") else cudnn.allow_tf32
        )
        is_fixed = torch.are_deterministic_algorithms_enabled()
        return cudnn.benchmark, uses_tf32, cudnn.deterministic, is_fixed

    monkeypatch.setattr(cudnn, "benchmark", True)
    with repeatable_cuda():
        assert switches() == (False, False, True, True)
    assert switches() == (True, True, False, False)


def precisions():
    """Every switch for TF32, old and new. PyTorch refuses to read an old one that disagrees."""
    backends, found = torch.backends, []
    readers = [lambda: backends.cudnn.allow_tf32, lambda: backends.cuda.matmul.allow_tf32]
    for read in (*readers, torch.get_float32_matmul_precision):
        try:
            found.append(read())
        except RuntimeError:
            found.append("unreadable")
    if hasattr(backends.cudnn, "conv"):
        newer = backends.cudnn.conv, backends.cudnn.rnn, backends.cuda.matmul, backends
        found += [each.fp32_precision for each in newer]
    return found


@pytest.mark.parametrize(
    ("holder", "name", "value"),
    [
        ("cudnn", "allow_tf32", True),
        ("cudnn", "allow_tf32", False),
        ("cuda.matmul", "allow_tf32", True),
        ("cuda.matmul", "fp32_precision", "tf32"),
        ("cudnn.conv", "fp32_precision", "ieee"),
    ],
)
def test_a_model_may_use_cudnns_flags_however_its_program_chose_tf32(request, holder, name, value):
    if name == "fp32_precision" and not hasattr(torch.backends.cudnn, "conv"):
        pytest.skip("these switches came with PyTorch 2.9")
    holder = attrgetter(holder)(torch.backends)
    request.addfinalizer(partial(setattr, holder, name, getattr(holder, name)))
    setattr(holder, name, value)
    before = precisions()
    with repeatable_cuda():
        for _ in range(2):
            with torch.backends.cudnn.flags(enabled=False):
                assert not torch.backends.cudnn.enabled
            assert precisions()[:3] == [False, False, "highest"]
            assert "tf32" not in precisions()
    assert precisions() == before


def test_attention_takes_the_kernel_whose_gradient_is_repeatable():
    def is_fused():
        values = torch.ones(1, 2, 4, 8, requires_grad=True)
        outputs = nn.functional.scaled_dot_product_attention(values, values, values)
        return "Attention" in outputs.grad_fn.name()

    with repeatable_cuda():
        assert not is_fused()
        assert not torch.backends.cuda.mem_efficient_sdp_enabled()
    assert is_fused()


@pytest.mark.slow
def test_a_change_of_device_is_noted(tmp_path):
    run(tmp_path, {"rounds": 2, "device": "cpu"}).update_summary({"device": "cuda (A100)"})
    summary = run(tmp_path, {"device": "cpu"}, resume=True).read_summary()
    assert summary["device"] == "cuda (A100), cpu"
    assert any("several devices" in note for note in summary["notes"])


def test_workers_share_the_granted_gpus_evenly(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, 5")
    gpus, taken = local_gpus([small()]), []
    for _ in range(5):
        taken.append(least_used(gpus, taken))
    assert "".join(each["CUDA_VISIBLE_DEVICES"] for each in taken) == "35353"
    assert not local_gpus([small({"device": "cpu"})])


@pytest.mark.processes
def test_a_worker_keeps_one_gpu_from_its_start_through_all_its_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    seen = tmp_path / "seen"

    class Watching:
        def plan(self, *given):
            at_start = psutil.Process().environ()["CUDA_VISIBLE_DEVICES"]
            with seen.open("a") as file:
                print(os.getpid(), at_start, os.environ["CUDA_VISIBLE_DEVICES"], file=file)
            return make_planner("mrt").plan(*given)

    quiet = {"report": False, "progress": False}
    fluidair.compare(None, SMALL, [Watching()], 4, out=tmp_path / "out", jobs=2, **quiet)
    runs = seen.read_text().splitlines()
    assert len(runs) == 4
    assert sorted(run.partition(" ")[2] for run in set(runs)) == ["3 3", "5 5"]


def test_on_ray_a_run_asks_for_a_share_that_lets_every_core_work():
    nodes = [{"CPU": 8}, {"CPU": 6, "GPU": 2}]
    auto, cpu, cuda = (small({"device": name}) for name in ("auto", "cpu", "cuda"))
    assert gpu_share(auto, nodes) == gpu_share(cuda, nodes) == 0.3333
    assert gpu_share(cpu, nodes) == gpu_share(auto, nodes[:1]) == 0
    assert gpu_share(cuda, nodes[:1]) == 1


@NEEDS_CUDA
@pytest.mark.parametrize("model", ["cnn", "resnet"])
def test_on_a_gpu_a_resumed_run_is_identical_and_near_the_processors(tmp_path, monkeypatch, model):
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    changes = {"device": "cuda", "model.name": model, "data.augment": True}
    changes["training.loss"] = nn.CrossEntropyLoss(torch.linspace(1, 2, 10))
    whole = run(tmp_path / "a", changes)
    run(tmp_path / "b", changes | {"rounds": 2})
    assert (
        run(tmp_path / "b", changes, resume=True).metrics.read_text() == whole.metrics.read_text()
    )
    assert whole.read_summary()["device"].startswith("cuda (")
    plain = metrics(run(tmp_path / "c", changes | {"device": "cpu"}))
    pd.testing.assert_series_equal(metrics(whole)["test_loss"], plain["test_loss"], rtol=1e-3)


@NEEDS_CUDA
@pytest.mark.processes
def test_the_workers_of_a_comparison_use_the_gpu(tmp_path):
    study = fluidair.compare(None, SMALL, ["fpa"], 2, out=tmp_path, jobs=2, report=False)
    assert {each.summary["device"][:4] for each in study.runs.values()} == {"cuda"}
