"""Designs phases: their shapes and their schedule are improved in turn, each at the other's prices."""
