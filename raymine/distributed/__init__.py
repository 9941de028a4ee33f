"""Searching and valuing on many cores: Ray, the islands, their checkpoints, and scenario farming."""
