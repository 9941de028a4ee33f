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
    """A client of `raymine serve`, which threads may share. As a context manager, it closes at the block's end.

    Jobs and events are the messages of `protos/raymine/v1`. Any call that fails raises `InputError`, whose `code` is
    the gRPC status if the server refused it or could not be reached.

    Args:
        server: HOST:PORT. By default `$RAYMINE_SERVER`, or else 127.0.0.1:50051.
        token: The token to send. By default the first in `token_file`, or else in `$RAYMINE_TOKEN`, or none.
        token_file: A file with a token on each line.
        tls_ca: A PEM file of the authority that signed the server's certificate. By default gRPC's own roots are
            trusted. It also turns TLS on for loopback.
        tls_cert: A PEM file of the client's own certificate, if the server wants one. It also turns TLS on for
            loopback.
        tls_key: A PEM file of that certificate's key. Give both or neither.
        insecure: Whether to send in the clear to another machine. By default only loopback goes without TLS.
        patience: Seconds for which a call is repeated while the server is away; at most 4 if it has never answered.

    Raises:
        InputError: If the address, a token or a certificate is faulty. The server is not contacted until the first
            call.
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
        """Close the connection. Jobs that were submitted go on."""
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
        start_period: int | None = None,
        labels: Labels = None,
        experiment: str | None = None,
        request_id: str | None = None,
        **search: Unpack[SearchOptions],
    ) -> Job:
        """Upload a problem with the files that it names, and queue a solve.

        Args:
            problem: The path of a problem file or a MineLib instance.
            islands: How many searches run side by side. By default one for each core that the server gives a job.
            start: The run folder of an earlier plan to start from.
            start_period: The period of that run which is now the first. By default 1.
            labels: Keys and values of your own, by which `list` can filter. They become MLflow tags.
            experiment: The MLflow experiment to log the job in. By default it is named after its input.
            request_id: Submitting the same job again with this id returns the first one. By default a new id is made.
            time: Seconds for the start plan and the search. By default 60.
            rounds: A fixed amount of work in place of `time`, which makes the search repeatable.
            gap: A proven gap that ends the search early, as a fraction. By default only proven optimality does.
            seed: Seeds the search. By default 0.
            method: A search method's name, or several joined by `+` or `,`. By default `auto`.
            settings: The method's settings by name, and the kind of `start`. Those not given have their defaults.
            fix_schedule: A schedule file or its folder. Each block's period is then kept, and only the rest is
                optimised.

        Returns:
            The new `Job`. Its `job_id` is what the other methods take.

        Raises:
            InputError: If a file or an option is faulty, or the server refuses the job.
            TypeError: If there is no option of some name.
        """
        bundle = _bundle(problem)
        begun = bundle.add_plan(Path(start), ".start") if start else None
        solve = {"search": _search(bundle, search), "islands": islands, "start": begun, "start_period": start_period}
        return self._submit(bundle, labels, experiment, request_id, solve=solve)

    def evaluate(
        self,
        problem: File,
        plan: File,
        *,
        labels: Labels = None,
        experiment: str | None = None,
        request_id: str | None = None,
    ) -> Job:
        """Upload a problem and a plan, and queue the plan's valuation.

        Args:
            problem: The path of a problem file or a MineLib instance.
            plan: A folder of plan files from any source.
            labels: Keys and values of your own, by which `list` can filter. They become MLflow tags.
            experiment: The MLflow experiment to log the job in. By default it is named after its input.
            request_id: Submitting the same job again with this id returns the first one. By default a new id is made.

        Returns:
            The new `Job`. Its `job_id` is what the other methods take.

        Raises:
            InputError: If a file is faulty, or the server refuses the job.
        """
        bundle = _bundle(problem)
        return self._submit(
            bundle, labels, experiment, request_id, evaluation={"plan": bundle.add_plan(Path(plan), ".plan")}
        )

    def study(
        self,
        kind: str,
        problem: File,
        *,
        vary: str | None = None,
        counts: Sequence[int] | None = None,
        repeats: int | None = None,
        workers: int | None = None,
        labels: Labels = None,
        experiment: str | None = None,
        request_id: str | None = None,
        **search: Unpack[SearchOptions],
    ) -> Job:
        """Upload a problem with the files that it names, and queue a study. The search's options apply to each solve.

        Args:
            kind: `stochastic`, `information`, `realisations`, `sweep`, `conventional`, `sensitivity` or `frontier`.
            problem: The path of a problem file or a MineLib instance.
            vary: For a sweep, which needs it: a key and its values, as in `cu_price=5000,6000`. For
                `sensitivity`: a line for each key, with or without its low and high value. For `frontier`: other
                weights than the usual ones, as in `weight=0,0.5,1`.
            counts: For `realisations`: how many of them to search on. By default 1, 2, 4 and so on. The count of all
                that are not held out is always added.
            repeats: For `realisations`: how often each count is drawn. By default 3.
            workers: How many solves run side by side. By default one for each core that the server gives a job, or for
                each CPU of its Ray cluster.
            labels: Keys and values of your own, by which `list` can filter. They become MLflow tags.
            experiment: The MLflow experiment to log the job in. By default it is named after its input.
            request_id: Submitting the same job again with this id returns the first one. By default a new id is made.
            time: Seconds for the start plan and the search. By default 60.
            rounds: A fixed amount of work in place of `time`, which makes the search repeatable.
            gap: A proven gap that ends the search early, as a fraction. By default only proven optimality does.
            seed: Seeds the search. By default 0.
            method: A search method's name, or several joined by `+` or `,`. By default `auto`.
            settings: The method's settings by name, and the kind of `start`. Those not given have their defaults.
            fix_schedule: A schedule file or its folder. Each block's period is then kept, and only the rest is
                optimised.

        Returns:
            The new `Job`. Its `job_id` is what the other methods take.

        Raises:
            InputError: If a file or an option is faulty, or the server refuses the job.
            TypeError: If there is no option of some name.
        """
        bundle = _bundle(problem, vary=vary or "")
        study: dict[str, object] = {"kind": _member(Study.Kind, kind), "vary": vary}
        study |= {"counts": counts, "repeats": repeats, "workers": workers, "search": _search(bundle, search)}
        return self._submit(bundle, labels, experiment, request_id, study=study)

    def simulate(
        self, spec: File, *, labels: Labels = None, experiment: str | None = None, request_id: str | None = None
    ) -> Job:
        """Upload a SPEC with the files that it names, and queue the simulation of its orebody.

        Args:
            spec: The path of the SPEC.
            labels: Keys and values of your own, by which `list` can filter. They become MLflow tags.
            experiment: The MLflow experiment to log the job in. By default it is named after its input.
            request_id: Submitting the same job again with this id returns the first one. By default a new id is made.

        Returns:
            The new `Job`. Its `job_id` is what the other methods take.

        Raises:
            InputError: If a file is faulty, or the server refuses the job.
        """
        return self._submit(_bundle(spec, is_spec=True), labels, experiment, request_id, simulation={})

    def _submit(
        self, bundle: "Bundle", labels: Labels, experiment: str | None, request_id: str | None, **task: Any
    ) -> Job:
        try:
            spec = JobSpec(problem=bundle.problem, labels=labels, experiment=experiment, **task)
            request = api.SubmitJobRequest(spec=spec, request_id=request_id or str(uuid.uuid4()))
        except (TypeError, ValueError) as error:
            raise InputError(f"An option cannot be sent ({error}). Check its type and size.") from None
        request.spec.files.update({name: self.upload(path) for name, path in bundle.files.items()})
        return self._connection.call("SubmitJob", lambda: request)

    def upload(self, path: File) -> str:
        """Send a file ahead of its job, unless the server has it. Submitting a job does this for all its files.

        Args:
            path: The file.

        Returns:
            Its SHA-256 in hexadecimal, under which the server keeps it.

        Raises:
            InputError: If the file cannot be read, or the server refuses it.
        """
        return transfer.upload(self._connection, Path(path))

    def get(self, job_id: str) -> Job:
        """Look a job up.

        Args:
            job_id: The `job_id` of a submitted job.

        Returns:
            The `Job` as it stands now.

        Raises:
            InputError: If there is no such job.
        """
        return self._connection.call("GetJob", lambda: api.GetJobRequest(job_id=job_id))

    def list(self, *, states: Sequence[str] = (), kind: str | None = None, labels: Labels = None) -> Iterator[Job]:
        """List the jobs that pass all the filters. By default every job does.

        Args:
            states: Only jobs in one of these: `queued`, `running`, `succeeded`, `failed` or `cancelled`.
            kind: Only jobs of this kind: `solve`, `evaluation`, `study` or `simulation`.
            labels: Only jobs that have all these labels.

        Yields:
            Each `Job`, the newest first.

        Raises:
            InputError: If there is no such state or kind.
        """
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
        """Follow a job until it ends. A broken stream is rejoined, with no event lost or repeated.

        Args:
            job_id: The `job_id` of a submitted job.
            after: The `sequence` of the last event to skip. Events count from 1, so by default none is skipped.

        Yields:
            Each `JobEvent`, past ones first. The last one has the `job` as it ended.

        Raises:
            InputError: If there is no such job, or `after` lies beyond its last event.
        """
        request = api.WatchJobRequest(job_id=job_id, after_sequence=after)
        for event in self._connection.stream("WatchJob", lambda: request):
            request.after_sequence = event.sequence
            yield event

    def wait(self, job_id: str) -> Job:
        """Wait until a job has ended.

        Args:
            job_id: The `job_id` of a submitted job.

        Returns:
            The `Job`. One that failed or was cancelled is returned too, so check its `state`.

        Raises:
            InputError: If there is no such job.
        """
        return next(event.job for event in self.watch(job_id) if event.HasField("job"))

    def cancel(self, job_id: str) -> Job:
        """Ask a job to stop, without waiting for that. After `wait`, a solve has its best plan so far.

        Args:
            job_id: The `job_id` of a submitted job.

        Returns:
            The `Job` as it stands now. One that had ended already is unchanged.

        Raises:
            InputError: If there is no such job.
        """
        return self._connection.call("CancelJob", lambda: api.CancelJobRequest(job_id=job_id))

    def delete(self, job_id: str) -> None:
        """Remove a job that has ended, with its files. Its MLflow run stays.

        Args:
            job_id: The `job_id` of a submitted job.

        Raises:
            InputError: If there is no such job, or it has not ended.
        """
        self.get(job_id)
        try:
            self._connection.call("DeleteJob", lambda: api.DeleteJobRequest(job_id=job_id))
        except Refusal as refusal:
            if refusal.code != StatusCode.NOT_FOUND:  # then the answer to an earlier attempt was lost
                raise

    def fetch(self, job_id: str, out: File) -> Job:
        """Download the files of a job that has ended, even in failure, and check their hashes.

        Args:
            job_id: The `job_id` of a submitted job.
            out: The folder for the files. An earlier result of the same kind there is replaced.

        Returns:
            The `Job`, with its figures in `result`.

        Raises:
            InputError: If there is no such job, if it has not ended or wrote no file, if a file arrives damaged, or if
                `out` cannot take the files.
        """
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
