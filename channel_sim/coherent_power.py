"""An older name of `channel_sim.schemes.coherent`."""

from channel_sim.schemes.coherent import CoherentPower, aggregation_error, best_level, least_error

__all__ = ["CoherentPower", "aggregation_error", "best_level", "least_error"]
