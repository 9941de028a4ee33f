"""Problem files: reading one, and drafting one for a block file."""
