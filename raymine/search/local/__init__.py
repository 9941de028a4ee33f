"""What all local searches share: the allowed decisions, the evaluator, the moves and the incumbent."""
