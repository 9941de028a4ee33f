"""Pages that open offline: the frame and chart style that all share, and a run's risk report."""
