"""Samples to realisations, from files to files."""

from raymine.simulation.job import simulate

__all__ = ["simulate"]
