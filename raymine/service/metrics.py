"""Counts and times for Prometheus. None holds a name, a label or a figure of any job."""

from prometheus_client import Counter, Gauge, Histogram, start_http_server

from raymine.errors import InputError
from raymine.service.security import split_address

CALLS = Counter("raymine_calls", "Calls that have ended.", ["method", "code"])
CALL_SECONDS = Histogram("raymine_call_seconds", "The time of calls that are not streams.", ["method"])
STREAMS = Gauge("raymine_open_streams", "Uploads, watches and downloads in progress.")
JOBS = Gauge("raymine_jobs", "Jobs that have not ended.", ["state"])
ENDED_JOBS = Counter("raymine_ended_jobs", "Jobs that have ended.", ["kind", "state"])
JOB_SECONDS = Histogram(
    "raymine_job_seconds", "From a job's submission to its end.", buckets=(1, 10, 60, 300, 1800, 7200, 28_800, 86_400)
)


def serve_metrics(address: str) -> int:
    """Returns the port."""
    host, port = split_address(address, "--metrics")
    try:
        return start_http_server(port, host)[0].server_port
    except OSError as error:
        raise InputError(f"`--metrics` is {address}, which cannot be used ({error.strerror}). Name another.") from None
