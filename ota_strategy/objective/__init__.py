"""What a plan is judged by: the objective r, a scheme's error and the convergence bound."""
