"""Inputs that a model sees in every round, with a second copy in the layout that oneDNN reads."""

import torch
from torch import Tensor

# The most inputs, in bytes, that one owner holds a second time.
MAX_PACKED_BYTES = 256 * 2**20


class LastingInputs:
    """The copy is made only once a thin linear layer is applied to `inputs` as they are.

    Attributes
    ----------
    multiplied
        Whether one has been.
    """

    def __init__(self, inputs: Tensor, may_pack: bool = True) -> None:
        self.multiplied = False
        self._inputs, self._version = inputs, inputs._version
        self._may_pack = may_pack
        self._packed: dict[torch.Size, Tensor] = {}

    def are(self, rows: Tensor) -> bool:
        inputs = self._inputs
        same_memory = rows.data_ptr() == inputs.data_ptr() and rows.numel() == inputs.numel()
        in_order = rows.is_contiguous() and inputs.is_contiguous() and rows.dtype == inputs.dtype
        return same_memory and in_order and inputs._version == self._version

    def packed(self, rows: Tensor, outputs: int) -> Tensor | None:
        """`rows`, which these are, as oneDNN's weights. They are packed in one shape at most."""
        if self._may_pack and not self._packed:
            self._packed[rows.shape] = torch.ops.mkldnn._reorder_linear_weight(rows, outputs)
        return self._packed.get(rows.shape)
