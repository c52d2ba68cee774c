"""The shapes of control that hardware can have. Each says which of its settings are allowed."""

from channel_sim.controls.control import Control
from channel_sim.controls.places import Pinches, PortChoice, Positions
from channel_sim.controls.ranges import Choices, Numbers, Phases

__all__ = ["Choices", "Control", "Numbers", "Phases", "Pinches", "PortChoice", "Positions"]
