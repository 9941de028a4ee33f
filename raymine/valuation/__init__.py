"""What a plan is worth: in full for reports, and by difference for the search."""
