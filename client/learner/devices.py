"""The device that a model runs on, and the settings under which a GPU repeats its results."""

import contextlib
import os
from collections.abc import Iterator

import torch

from client.settings import Device


def gpu_fault() -> str | None:
    """Why a GPU that PyTorch lists cannot be used; None if it can, or if none is listed."""
    if not torch.cuda.is_available():
        return None
    # cuBLAS reads this when it starts, and is repeatable only with it.
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    try:
        torch.ones(1, device="cuda").add(1).item()
    # The cause may be a driver, a build without this GPU's kernels, or another user's memory.
    except Exception as error:
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None


def choose_device(choice: Device) -> torch.device:
    """The device for the key `device`. Raises ValueError if it is `cuda` and no GPU works."""
    if choice == "cpu":
        return torch.device("cpu")
    if (fault := gpu_fault() if torch.cuda.is_available() else "it finds no CUDA device") is None:
        return torch.device("cuda")
    if choice == "cuda":
        raise ValueError(f"device is cuda, but PyTorch cannot use a GPU ({fault}): use cpu or auto")
    return torch.device("cpu")


def device_name(device: torch.device) -> str:
    """`cpu`, or `cuda` and the GPU's model."""
    return f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else "cpu"


@contextlib.contextmanager
def repeatable_cuda() -> Iterator[None]:
    """In the block, a GPU computes in full single precision, and by the same algorithms each time.

    PyTorch warns of an operation that has no such algorithm.
    """
    cudnn, matmul = torch.backends.cudnn, torch.backends.cuda.matmul
    wanted: list[tuple[object, str, object]] = [(cudnn, "benchmark", False)]
    # PyTorch 2.9 renamed the switches for TF32, and raises an error if old and new ones are mixed.
    if hasattr(cudnn, "conv"):
        wanted += [(each, "fp32_precision", "ieee") for each in (matmul, cudnn.conv, cudnn.rnn)]
    else:
        wanted += [(each, "allow_tf32", False) for each in (matmul, cudnn)]
    with contextlib.ExitStack() as undo:
        for holder, name, value in [*wanted, (cudnn, "deterministic", True)]:
            undo.callback(setattr, holder, name, getattr(holder, name))
            setattr(holder, name, value)
        if not torch.are_deterministic_algorithms_enabled():
            undo.callback(torch.use_deterministic_algorithms, False)
            torch.use_deterministic_algorithms(True, warn_only=True)
        yield
