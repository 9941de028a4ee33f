"""Slopes, maximum closure and nested shells, on arrays only."""
