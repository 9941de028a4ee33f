"""Mixed-integer programmes: the schedule, and the trips of trains."""
