"""Linear systems in state space, with any number of inputs and outputs."""
