"""The first home of `read_path_table`, which is now in `channel_sim.files.path_table`."""

from channel_sim.files.path_table import read_path_table

__all__ = ["read_path_table"]
