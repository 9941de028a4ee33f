"""The Open Mining Format (OMF): versions 1 and 2 are read, and version 1, which most packages open, is written."""
