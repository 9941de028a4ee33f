"""Annealing with trains, or with piles that are reclaimed by block."""
