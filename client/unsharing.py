"""A model factory may hand out layers that it keeps, such as a pretrained backbone.

Trained in place, they would tie the server's model to the clients', and each run to the last.
"""

import copy
from typing import Any

from torch import nn


def unshared(model: nn.Module, other: nn.Module) -> nn.Module:
    """`model`, with copies of the layers and parameters that `other` has too."""
    shared = {id(member) for member in (*other.modules(), *other.parameters())}
    copies: dict[int, Any] = {}  # Keeps tied weights tied.

    def own(member: Any) -> Any:
        if id(member) in shared:
            return copy.deepcopy(member, copies)
        if isinstance(member, nn.Module):
            # The public iterators leave out a member's second name.
            for name, inner in [*member._modules.items(), *member._parameters.items()]:
                if (owned := own(inner)) is not inner:
                    setattr(member, name, owned)
        return member

    whole: nn.Module = own(model)
    return whole
