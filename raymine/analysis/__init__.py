"""Analyses that need no search of the schedule: evaluating a plan, diagnosing a problem, and the ultimate pit."""
