"""The island model of parallel search.

An island is one of several searches that run side by side, each with its own plan and seed. They work in rounds,
between which they exchange plans and are checkpointed. A team is a group of workers that share one island's annealing
run, each changing only its own window of periods (a decomposition by time).
"""
