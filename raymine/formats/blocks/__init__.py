"""Block models: their grids, realisations, attributes and slopes."""
