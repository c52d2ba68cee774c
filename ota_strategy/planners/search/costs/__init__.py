"""What a search can minimise: r in `objective`, or any `smooth` function of the users' amplitudes.

A new cost is one file, with a subclass of `SmoothCost` and a subclass of `Joint` that names it as
its `cost`. A line in `planners.registry` gives that planner a short name.
"""

from ota_strategy.planners.search.costs.smooth import SmoothCost

__all__ = ["SmoothCost"]
