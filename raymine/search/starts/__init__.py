"""The plans that a search starts from, and the blocks and cluster centres that it may use."""
