"""The linear relaxation of the schedule, which gives the bound, the dual prices and the first plans."""
