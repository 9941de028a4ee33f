"""The linear relaxation of the schedule, which gives the bound, the shadow prices and the first plans."""
