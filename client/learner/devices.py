"""The device that a model runs on, and the settings under which a GPU repeats its results."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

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

    PyTorch warns of an operation that has no such algorithm. Making that an error would refuse
    ordinary networks, such as torchvision's VGG, over a difference in rounding.
    """
    with contextlib.ExitStack() as undo:
        _set_until(undo, torch.backends.cudnn, "benchmark", False)
        _set_until(undo, torch.backends.cudnn, "deterministic", True)
        _switch_off_tf32(undo)
        if not torch.are_deterministic_algorithms_enabled():
            undo.callback(torch.use_deterministic_algorithms, False)
            torch.use_deterministic_algorithms(True, warn_only=True)
        if torch.is_deterministic_algorithms_warn_only_enabled():
            # Under `warn_only`, the fused attention kernels keep their nondeterministic backward.
            undo.enter_context(sdpa_kernel(SDPBackend.MATH))
        yield


def _switch_off_tf32(undo: contextlib.ExitStack) -> None:
    """Set the old switches for TF32, and those that PyTorch 2.9 added.

    Reading an old one raises an error while the two kinds disagree, and `cudnn.flags()` reads it.
    """
    backends: Any = torch.backends
    cudnn, newer = backends.cudnn, []
    if hasattr(cudnn, "conv"):
        newer = [backends, cudnn.conv, cudnn.rnn, backends.cuda.matmul, backends.mkldnn.matmul]
    # The old switches overwrite the new ones. So the new ones are set last, and put back last.
    for holder in newer:
        undo.callback(setattr, holder, "fp32_precision", holder.fp32_precision)
    # An old switch that cannot be read has its default, since the program has used the new ones.
    allow_tf32, matmul_precision = True, "highest"
    with contextlib.suppress(RuntimeError):
        allow_tf32 = cudnn.allow_tf32
    with contextlib.suppress(RuntimeError):
        matmul_precision = torch.get_float32_matmul_precision()
    undo.callback(setattr, cudnn, "allow_tf32", allow_tf32)
    undo.callback(torch.set_float32_matmul_precision, matmul_precision)
    cudnn.allow_tf32 = False
    torch.set_float32_matmul_precision("highest")
    for holder in newer:
        holder.fp32_precision = "ieee"


def _set_until(undo: contextlib.ExitStack, holder: object, name: str, value: object) -> None:
    undo.callback(setattr, holder, name, getattr(holder, name))
    setattr(holder, name, value)
