"""Geostatistics on arrays, and the files that it starts from. Positions are [point, 3]; z is 0 in two dimensions."""
