"""Crossover, which makes one plan from parts of two, and the exchange of whole pits between periods."""
