"""What a Ray cluster has to offer: its CPUs, and whether its autoscaler is adding hosts.

A job asks the autoscaler for CPUs by creating its actors, since Ray counts each one that waits as demand. That demand
adds to other jobs', and ends with the actors, even after `kill -9`. The cluster has only one `request_resources`, which
would replace another job's request and outlive a killed driver.
"""

from typing import NamedTuple

_STATUS_SECONDS = 4  # that the head has to answer


class Cpus(NamedTuple):
    """The CPUs of the hosts that have joined."""

    total: int
    free: int


def count_cpus() -> Cpus:
    """Those of the Ray cluster to which this process is linked."""
    import ray

    return Cpus(int(ray.cluster_resources().get("CPU", 0)), int(ray.available_resources().get("CPU", 0)))


def is_adding_hosts() -> bool:
    """Whether the autoscaler is starting a host. Only its version 2 says so."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_status

    try:
        status = get_cluster_status(ray.get_runtime_context().gcs_address, _STATUS_SECONDS)
    except ray.exceptions.RayError:
        return False
    return bool(status.pending_launches or status.pending_nodes)
