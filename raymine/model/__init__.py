"""What a problem, a plan and a result are."""
