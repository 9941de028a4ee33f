"""Simulated annealing: the Metropolis loop, its cooling schedule, and runs that can be paused and shared."""
