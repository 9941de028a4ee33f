"""The island model: searches that run side by side, exchange plans and are checkpointed."""
