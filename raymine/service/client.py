"""The service from Python."""

import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypedDict, Unpack

from grpc import StatusCode

from raymine.errors import InputError, suggest
from raymine.service import transfer
from raymine.service.connection import Connection
from raymine.service.refusals import Refusal
from raymine.service.settings import Security
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.job_pb2 import Job, JobEvent, JobSpec, Study

if TYPE_CHECKING:
    from raymine.service.bundle import Bundle

File = str | os.PathLike[str]
Labels = Mapping[str, str] | None


class SearchOptions(TypedDict, total=False):
    time: float | None
    rounds: int | None
    gap: float | None
    seed: int
    method: str
    settings: Mapping[str, object] | None
    fix_schedule: File | None


class Client:
    """A link to `raymine serve`, which threads may share. Jobs and events are the messages of `protos/raymine/v1`.

    `server` is HOST:PORT, by default `$RAYMINE_SERVER` or 127.0.0.1:50051. The token is `token`, or the first in
    `token_file`, or `$RAYMINE_TOKEN`. The link has TLS if `tls_ca` or `tls_cert` is given, and also to any other
    machine unless `insecure`. While the server is away, calls are repeated for `patience` seconds. A call that fails
    raises `InputError`, whose `code` is the gRPC status if the server had a part.
    """

    def __init__(
        self,
        server: str | None = None,
        *,
        token: str | None = None,
        token_file: File | None = None,
        tls_ca: File | None = None,
        tls_cert: File | None = None,
        tls_key: File | None = None,
        insecure: bool = False,
        patience: float = 120.0,
    ) -> None:
        tokens, ca, cert, key = (Path(own) if own else None for own in (token_file, tls_ca, tls_cert, tls_key))
        files = Security(token_file=tokens, ca=ca, cert=cert, key=key, insecure=insecure)
        self._connection = Connection(server, files, token, patience)

    def close(self) -> None:
        self._connection.channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def submit(
        self,
        problem: File,
        *,
        islands: int | None = None,
        start: File | None = None,
        labels: Labels = None,
        request_id: str | None = None,
        **search: Unpack[SearchOptions],
    ) -> Job:
        """Upload a problem with the files that it names, and queue a solve. The options are as for `solve`."""
        bundle = _bundle(problem)
        begun = bundle.add_plan(Path(start), ".start") if start else None
        solve = {"search": _search(bundle, search), "islands": islands, "start": begun}
        return self._submit(bundle, labels, request_id, solve=solve)

    def evaluate(self, problem: File, plan: File, *, labels: Labels = None, request_id: str | None = None) -> Job:
        """Queue the valuation of a folder of plan files."""
        bundle = _bundle(problem)
        return self._submit(bundle, labels, request_id, evaluation={"plan": bundle.add_plan(Path(plan), ".plan")})

    def study(
        self,
        kind: str,
        problem: File,
        *,
        vary: str | None = None,
        counts: Sequence[int] | None = None,
        repeats: int | None = None,
        labels: Labels = None,
        request_id: str | None = None,
        **search: Unpack[SearchOptions],
    ) -> Job:
        """Queue a study: `stochastic`, `information`, `realisations` or `sweep`. `search` is as for `submit`."""
        bundle = _bundle(problem, vary=vary or "")
        study = {"kind": _member(Study.Kind, kind), "vary": vary, "counts": counts, "repeats": repeats}
        return self._submit(bundle, labels, request_id, study=study | {"search": _search(bundle, search)})

    def simulate(self, spec: File, *, labels: Labels = None, request_id: str | None = None) -> Job:
        """Queue the simulation that a SPEC describes."""
        return self._submit(_bundle(spec, is_spec=True), labels, request_id, simulation={})

    def _submit(self, bundle: "Bundle", labels: Labels, request_id: str | None, **task: Any) -> Job:
        try:
            spec = JobSpec(problem=bundle.problem, labels=labels, **task)
            request = api.SubmitJobRequest(spec=spec, request_id=request_id or str(uuid.uuid4()))
        except (TypeError, ValueError) as error:
            raise InputError(f"An option cannot be sent ({error}). Check its type and size.") from None
        request.spec.files.update({name: self.upload(path) for name, path in bundle.files.items()})
        return self._connection.call("SubmitJob", lambda: request)

    def upload(self, path: File) -> str:
        """Send a file unless the server has it, and return its SHA-256."""
        return transfer.upload(self._connection, Path(path))

    def get(self, job_id: str) -> Job:
        return self._connection.call("GetJob", lambda: api.GetJobRequest(job_id=job_id))

    def list(self, *, states: Sequence[str] = (), kind: str | None = None, labels: Labels = None) -> Iterator[Job]:
        """The jobs that pass the filters, the newest first. States and kinds are words, such as `running`."""
        request = api.ListJobsRequest(
            states=[_member(Job.State, state) for state in states],
            kind=_member(Job.Kind, kind) if kind else None,
            labels=labels,
        )
        while True:
            page = self._connection.call("ListJobs", lambda: request)
            yield from page.jobs
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def watch(self, job_id: str, after: int = 0) -> Iterator[JobEvent]:
        """Each of the job's events after that number, once, until it ends. A broken stream is rejoined."""
        request = api.WatchJobRequest(job_id=job_id, after_sequence=after)
        for event in self._connection.stream("WatchJob", lambda: request):
            request.after_sequence = event.sequence
            yield event

    def wait(self, job_id: str) -> Job:
        """The job, once it has ended in whatever state."""
        return next(event.job for event in self.watch(job_id) if event.HasField("job"))

    def cancel(self, job_id: str) -> Job:
        """Ask the job to stop. After `wait`, a solve has its best plan so far."""
        return self._connection.call("CancelJob", lambda: api.CancelJobRequest(job_id=job_id))

    def delete(self, job_id: str) -> None:
        """Remove a job that has ended, with its files."""
        self.get(job_id)
        try:
            self._connection.call("DeleteJob", lambda: api.DeleteJobRequest(job_id=job_id))
        except Refusal as refusal:
            if refusal.code != StatusCode.NOT_FOUND:  # then the answer to an earlier attempt was lost
                raise

    def fetch(self, job_id: str, out: File) -> Job:
        """Download the files of a job that has ended into the folder `out`."""
        transfer.download(self._connection, job := self.get(job_id), Path(out))
        return job


def _bundle(path: File, is_spec: bool = False, vary: str = "") -> "Bundle":
    from raymine.service.bundle import Bundle  # it imports the readers, which watching and listing need not wait for

    return Bundle(Path(path), is_spec, vary)


def _member(choices: Any, word: str) -> str:
    if word.upper() not in (names := choices.keys()[1:]):
        raise InputError(
            f"There is no {choices.DESCRIPTOR.name.lower()} `{word}`. {suggest(word, map(str.lower, names))}"
        )
    return word.upper()


def _search(bundle: "Bundle", given: SearchOptions) -> dict[str, object]:
    """The fields of a `Search` message."""
    for name in given.keys() - (known := SearchOptions.__annotations__).keys():
        raise TypeError(f"There is no option `{name}`. {suggest(name, known)}")
    if given.get("time") is not None and given.get("rounds") is not None:
        raise InputError("Both `time` and `rounds` are given. Keep one.")
    schedule = given.get("fix_schedule")
    return {
        "time_seconds": given.get("time"),
        "rounds": given.get("rounds"),
        "gap": given.get("gap"),
        "seed": given.get("seed"),
        "method": given.get("method", "auto"),
        "settings": {name: str(value) for name, value in (given.get("settings") or {}).items()},
        "fix_schedule": bundle.add_plan(Path(schedule), ".fixed") if schedule else None,
    }
