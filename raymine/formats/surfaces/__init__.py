"""Surfaces and polygons, from DXF, Surpac, ESRI grids, OMF and tables of points."""
