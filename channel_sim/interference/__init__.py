"""Transmitters that are not learning: jammers, NOMA data users, or a kind of your own."""

from channel_sim.interference.data_users import DataUsers
from channel_sim.interference.transmitters import Interference

__all__ = ["DataUsers", "Interference"]

# The class behind each value of `interference.name`.
BUILT_IN = {"jammer": Interference, "data_users": DataUsers}
