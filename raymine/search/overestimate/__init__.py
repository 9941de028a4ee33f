"""A linear problem that values no plan lower than a curved one does, so that its bound holds for both."""
