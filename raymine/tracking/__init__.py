"""Experiment tracking in MLflow.

Only a separate process, the MLflow writer, imports MLflow. So none of its faults or settings can affect a search.
"""

from raymine.tracking.runs import Run, check_experiment_and_labels, fetch_run, input_hashes, is_run_id, open_run

__all__ = ["Run", "check_experiment_and_labels", "fetch_run", "input_hashes", "is_run_id", "open_run"]
