"""What one round hands to the next, and what a planner is told of the rounds before."""
