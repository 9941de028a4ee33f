"""The parts that all local searches share: the search space, the evaluator, the moves and the incumbent."""
