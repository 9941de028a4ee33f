"""The command that simulates orebodies."""
