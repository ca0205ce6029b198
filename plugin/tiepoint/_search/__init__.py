"""The optimisation problem and the methods that solve it."""
