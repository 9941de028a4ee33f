"""The search of problems with trains, or with piles that are reclaimed by block."""
