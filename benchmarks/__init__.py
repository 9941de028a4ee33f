"""Measurements of speed, memory and plan quality. Run one at a time, as `python -m benchmarks.NAME`."""
