"""Start plans, bounds, and the local search and integer programmes that the methods are built from."""
