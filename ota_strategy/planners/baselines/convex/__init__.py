"""The baselines that solve convex programs. Only these import cvxpy, which is slow to load."""
