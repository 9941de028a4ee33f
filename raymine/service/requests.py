"""What can be told of a submission without reading its files."""

import re
from pathlib import PurePosixPath

from raymine.errors import suggest
from raymine.service.refusals import invalid
from raymine.service.settings import Limits
from raymine.service.v1.job_pb2 import JobSpec, Study

MOST_FILES, MOST_LABELS, MOST_ISLANDS = 20_000, 64, 1024
_MOST_BYTES = 2_500_000  # so that the job still fits into a message


def is_plain_path(path: str) -> bool:
    """Whether it stays below the folder that it is joined to, on any system."""
    parts = path.split("/")
    is_short = len(path.encode()) <= 1024 and all(len(part.encode()) <= 255 for part in parts)
    return is_short and not {"", ".", ".."} & set(parts) and not re.search(r"[\x00-\x1f\\]|^[A-Za-z]:", path)


def check_request(spec: JobSpec, request_id: str, limits: Limits) -> None:
    if len(request_id) > 128:
        raise invalid("request_id", "The request id has more than 128 characters. Use a shorter one, such as a UUID.")
    if not (task := spec.WhichOneof("task")):
        raise invalid("spec", "The job has no task. Set one of `solve`, `evaluation`, `study` and `simulation`.")
    if len(spec.files) > MOST_FILES or spec.ByteSize() > _MOST_BYTES:
        raise invalid("spec", f"The job is above the limit of {MOST_FILES:,} files or 2.5 MB of text. Use fewer.")
    if len(spec.labels) > MOST_LABELS or not all(0 < len(k) < 64 and len(v) < 256 for k, v in spec.labels.items()):
        limit = f"{MOST_LABELS} labels, with keys of 1 to 63 characters and values of up to 255"
        raise invalid("spec.labels", f"A job may have {limit}. Use fewer or shorter ones.")
    _check_paths(spec, task)
    if task == "study" and spec.study.kind not in Study.Kind.values()[1:]:
        raise invalid("spec.study.kind", f"The study has no kind. Set one of {', '.join(Study.Kind.keys()[1:])}.")
    if spec.solve.islands > MOST_ISLANDS:
        raise invalid("spec.solve.islands", f"`islands` is above the limit of {MOST_ISLANDS:,}. Use fewer.")
    if spec.study.HasField("workers") and not 1 <= spec.study.workers <= MOST_ISLANDS:
        raise invalid("spec.study.workers", f"`workers` is {spec.study.workers}. Give 1 to {MOST_ISLANDS:,}.")
    if (seconds := (spec.solve if task == "solve" else spec.study).search.time_seconds) > limits.job_seconds:
        raise invalid(
            f"spec.{task}.search.time_seconds",
            f"`time` is {seconds:g}, but this server ends a job after {limits.job_seconds:g} s. Give less.",
        )


def _check_paths(spec: JobSpec, task: str) -> None:
    for path in spec.files:
        if not is_plain_path(path):
            remedy = "Give a relative path with `/` between folders, and without `.` or `..`."
            raise invalid("spec.files", f"{path[:200]!r} cannot be a path in the job's folder. {remedy}")
    files = set(spec.files)
    folders = {str(folder) for path in files for folder in PurePosixPath(path).parents}
    if both := folders & files:
        raise invalid("spec.files", f"`{min(both)}` is both a file and a folder. Rename one.")
    named = {
        "problem": (spec.problem, files),
        "solve.start": (spec.solve.start or None, folders),
        "solve.search.fix_schedule": (spec.solve.search.fix_schedule or None, files | folders),
        "study.search.fix_schedule": (spec.study.search.fix_schedule or None, files | folders),
        "evaluation.plan": (spec.evaluation.plan if task == "evaluation" else None, folders),
    }
    for field, (given, known) in named.items():
        if given is not None and given not in known:
            remedy = suggest(given[:200], sorted(known)[:1000]) if known else "Add it to `files`."
            raise invalid(f"spec.{field}", f"`{field}` is `{given[:200]}`, which the job's files do not have. {remedy}")
