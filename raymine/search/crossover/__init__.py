"""Moves that combine two plans, or exchange whole pits between periods."""
