"""Runs in MLflow. Only a process of its own imports MLflow, so no fault or setting of it reaches a search."""

from raymine.tracking.runs import Run, fetch_run, input_hashes, is_run_id, open_run

__all__ = ["Run", "fetch_run", "input_hashes", "is_run_id", "open_run"]
