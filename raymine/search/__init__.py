"""Start plans, bounds and the methods that improve a plan."""
