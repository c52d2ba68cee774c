"""Penalty dual decomposition (PDD), compiled. `loops` has the algorithm, and `blocks` its steps."""
