"""Runs calls on Ray, or in the driver while there is none. It knows nothing of mines."""
