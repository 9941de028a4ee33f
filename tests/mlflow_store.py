"""Reading what was tracked, with MLflow's own client."""

import time


def client(uri):
    from mlflow import MlflowClient

    return MlflowClient(uri)


def runs_of(uri, experiment):
    """Oldest first."""
    found = client(uri).get_experiment_by_name(experiment)
    return list(client(uri).search_runs([found.experiment_id], order_by=["start_time"])) if found else []


def eventually(question, seconds=120):
    end = time.monotonic() + seconds
    while not (answer := question()):
        assert time.monotonic() < end, "it did not happen in time"
        time.sleep(0.1)
    return answer
