"""Hand-made links that every built-in scheme can send over."""

from dataclasses import replace

import numpy as np


def at_one_antenna(uplink):
    """The links as those of a server with one antenna, and of users with a mean gain of 1."""
    channels = {"channels": uplink.true[:, None], "estimated_channels": uplink.estimated[:, None]}
    return replace(uplink, mean_gains=np.ones(len(uplink.true)), **channels)
