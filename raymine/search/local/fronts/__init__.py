"""Phases as sequences of blocks, so that a phase's schedule is how far along its sequence it is in each period."""
