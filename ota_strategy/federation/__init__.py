"""Who takes part in a round: the roster of nodes, their messages and their replies."""
