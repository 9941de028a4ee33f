"""Why a call fails, and the one mapping from that to gRPC's status."""

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc import StatusCode
from grpc_status import rpc_status

from raymine.errors import InputError
from raymine.service.reserve import is_full_disk

_MOST_BYTES = 7000  # clients drop a status of more than 8 KiB
_CUT = "There are more faults, which `raymine check` shows."


class Refusal(InputError):
    """A call that failed. `code` is its gRPC status. On the server, `field` is the request's faulty part."""

    def __init__(self, code: StatusCode, message: str, field: str = "") -> None:
        super().__init__(message)
        self.code, self.field = code, field


def invalid(field: str, message: str) -> Refusal:
    return Refusal(StatusCode.INVALID_ARGUMENT, message, field)


def disk_full() -> Refusal:
    return Refusal(StatusCode.RESOURCE_EXHAUSTED, "The server's disk is full. Delete jobs or uploads, and try again.")


def not_ended(job_id: str) -> Refusal:
    return Refusal(StatusCode.FAILED_PRECONDITION, f"Job {job_id} has not ended. Wait for it, or cancel it.")


def stopping() -> Refusal:
    return Refusal(StatusCode.UNAVAILABLE, "The server is stopping. Try again when it is back.")


def refusal_for(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if is_full_disk(error):
        return disk_full()
    return Refusal(StatusCode.INTERNAL, f"The server met a fault of its own ({type(error).__name__}). See its log.")


def as_status(refusal: Refusal) -> grpc.Status:
    lines: list[str] = []
    room = _MOST_BYTES
    for line in str(refusal).encode(errors="replace").decode().split("\n"):
        line = line[: 1500 if line.isascii() else 250]
        room -= 3 * len(line.encode()) + 2 * sum(byte > 126 or byte == 37 for byte in line.encode()) + 50
        if room < 0 and lines:
            lines.append(_CUT)
            break
        lines.append(line)
    status = status_pb2.Status(code=refusal.code.value[0], message="\n".join(lines))
    if refusal.field:
        faults = [{"field": refusal.field, "description": line} for line in lines]
        status.details.add().Pack(error_details_pb2.BadRequest(field_violations=faults))
    return rpc_status.to_status(status)
