"""Jobs and their events in SQLite. A job's state and the event that tells of it are written together."""

import json
import sqlite3
import zlib
from collections.abc import Callable
from pathlib import Path

from grpc import StatusCode

from raymine.errors import Place
from raymine.service.refusals import Refusal, invalid
from raymine.service.requests import MOST_LABELS
from raymine.service.reserve import Reserve
from raymine.service.v1.job_pb2 import Job, JobEvent, Progress
from raymine.service.v1.service_pb2 import ListJobsRequest, ListJobsResponse

FORMAT = 1
ENDED = (Job.SUCCEEDED, Job.FAILED, Job.CANCELLED)

_PAGE_BYTES = 3_000_000
_RESERVE_BYTES, _RATION_BYTES = 4 << 20, 128 << 10  # set aside for a full disk, and given back at a time
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, request_id TEXT UNIQUE,
    kind INTEGER NOT NULL, state INTEGER NOT NULL, crashes INTEGER NOT NULL DEFAULT 0, job BLOB NOT NULL
);
CREATE INDEX by_state ON jobs (state, number);
CREATE TABLE labels (
    id TEXT REFERENCES jobs (id) ON DELETE CASCADE, key TEXT, value TEXT, PRIMARY KEY (id, key)
) WITHOUT ROWID;
CREATE TABLE events (
    id TEXT REFERENCES jobs (id) ON DELETE CASCADE, sequence INTEGER, event BLOB NOT NULL, PRIMARY KEY (id, sequence)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Store:
    """It keeps a reserve on the disk, so that jobs can end, be cancelled and be deleted when that is full."""

    def __init__(self, path: Path) -> None:
        self._reserve = Reserve(path.parent)
        try:
            self._db = sqlite3.connect(path)
            self._write_with_reserve(lambda: self._open(path))
        except sqlite3.Error as error:
            remedy = "Make room, restore it or name another `--state`."
            raise Place(str(path)).error(f"the job store cannot be opened ({error}). {remedy}") from None

    def _open(self, path: Path) -> None:
        if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            cause = f"its format is {version}, but this raymine reads up to {FORMAT}"
            raise Place(str(path)).error(f"{cause}. Upgrade raymine.")
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON;")
        if not version:
            self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._reserve.release_space()
        self._db.close()

    def add(self, job: Job) -> None:
        def insert() -> None:
            row = job.job_id, job.request_id or None, job.kind, job.state, job.SerializeToString()
            self._db.execute("INSERT INTO jobs (id, request_id, kind, state, job) VALUES (?, ?, ?, ?, ?)", row)
            labels = [(job.job_id, *label) for label in job.spec.labels.items()]
            self._db.executemany("INSERT INTO labels VALUES (?, ?, ?)", labels)
            self._append(job.job_id, JobEvent(state=job.state))

        self._commit(insert)

    def save(self, job: Job, crashed: bool = False) -> None:
        def update() -> None:
            row = job.state, crashed, job.SerializeToString(), job.job_id
            self._db.execute("UPDATE jobs SET state = ?, crashes = crashes + ?, job = ? WHERE id = ?", row)
            if (last := self.last_event(job.job_id)).state != job.state:
                last.state = job.state
                self._append(job.job_id, last)

        self._commit(update)

    def report(self, job_id: str, progress: Progress, is_vital: bool = False) -> None:
        self._commit(lambda: self._append(job_id, JobEvent(state=Job.RUNNING, progress=progress)), is_vital)

    def delete(self, job_id: str) -> None:
        self._commit(lambda: self._db.execute("DELETE FROM jobs WHERE id = ?", (job_id,)))

    def _commit(self, change: Callable[[], object], is_vital: bool = True) -> None:
        """Plain progress is worth neither the reserve nor a wait for the disk."""

        def transact() -> None:
            with self._db:
                change()

        self._db.execute(f"PRAGMA synchronous = {'FULL' if is_vital else 'NORMAL'}")
        self._write_with_reserve(transact) if is_vital else transact()

    def _write_with_reserve(self, write: Callable[[], None]) -> None:
        """The reserve is given back in rations, since whatever has filled the disk may take what is left over."""
        while True:
            try:
                write()
                break
            except sqlite3.OperationalError as error:
                self._db.rollback()
                if error.sqlite_errorcode & 0xFF not in _NO_ROOM or not self._reserve.release_space(_RATION_BYTES):
                    raise
        self._reserve.claim_space(_RESERVE_BYTES, spare=_RESERVE_BYTES)

    def _append(self, job_id: str, event: JobEvent) -> None:
        event.sequence = self.last_event(job_id).sequence + 1
        event.event_time.GetCurrentTime()
        self._db.execute("INSERT INTO events VALUES (?, ?, ?)", (job_id, event.sequence, event.SerializeToString()))

    def get(self, job_id: str) -> Job:
        if not (row := self._db.execute("SELECT job FROM jobs WHERE id = ?", (job_id,)).fetchone()):
            raise Refusal(StatusCode.NOT_FOUND, f"There is no job {job_id[:80]!r}. `raymine jobs list` shows the ids.")
        return self._job(row[0])

    def requested(self, request_id: str) -> Job | None:
        row = self._db.execute("SELECT job FROM jobs WHERE request_id = ?", (request_id,)).fetchone()
        return self._job(row[0]) if row else None

    def _job(self, stored: bytes) -> Job:
        job = Job.FromString(stored)
        if (last := self.last_event(job.job_id)).HasField("progress"):
            job.progress.CopyFrom(last.progress)
        return job

    def ids(self, state: int | None = None, most: int = -1) -> list[str]:
        """The oldest first."""
        where, values = ("", [most]) if state is None else ("WHERE state = ?", [state, most])
        return [row[0] for row in self._db.execute(f"SELECT id FROM jobs {where} ORDER BY number LIMIT ?", values)]

    def count(self, state: int) -> int:
        return self._db.execute("SELECT count(*) FROM jobs WHERE state = ?", (state,)).fetchone()[0]

    def crashes(self, job_id: str) -> int:
        """How often the job has been cut short: by its process's death, the server's, or a full disk."""
        return self._db.execute("SELECT crashes FROM jobs WHERE id = ?", (job_id,)).fetchone()[0]

    def events(self, job_id: str, after: int) -> list[JobEvent]:
        """The next few."""
        query = "SELECT event FROM events WHERE id = ? AND sequence > ? ORDER BY sequence LIMIT 100"
        return [JobEvent.FromString(row[0]) for row in self._db.execute(query, (job_id, after))]

    def last_event(self, job_id: str) -> JobEvent:
        query = "SELECT event FROM events WHERE id = ? ORDER BY sequence DESC LIMIT 1"
        row = self._db.execute(query, (job_id,)).fetchone()
        return JobEvent.FromString(row[0] if row else b"")

    def page(self, request: ListJobsRequest) -> ListJobsResponse:
        if request.page_size < 0:
            raise invalid("page_size", f"`page_size` is {request.page_size}. Give 0 or more.")
        if max(len(request.labels), len(request.states)) > MOST_LABELS:
            raise invalid("labels", f"There are more than {MOST_LABELS} filters. Use fewer.")
        states, labels = sorted(request.states), sorted(request.labels.items())
        mark = f"{zlib.crc32(json.dumps([states, request.kind, labels]).encode()):08x}"
        before, _, given = request.page_token.partition("-")
        if request.page_token and not (given == mark and before.isdecimal() and len(before) < 18):
            raise invalid("page_token", "The page token is not from a list with these filters. Start without one.")
        tests: list[tuple[str, tuple[object, ...]]] = [("number < ?", (int(before or 2**62),))]
        tests += [("kind = ?", (request.kind,))] * bool(request.kind)
        tests += [(f"state IN ({','.join('?' * len(states))})", tuple(states))] * bool(states)
        tests += [("EXISTS (SELECT 1 FROM labels WHERE id = jobs.id AND key = ? AND value = ?)", own) for own in labels]
        size, where = min(request.page_size or 50, 1000), " AND ".join(test for test, _ in tests)
        values = [*(value for _, own in tests for value in own), size + 1]
        page, room, last = ListJobsResponse(), _PAGE_BYTES, 0
        query = f"SELECT number, job FROM jobs WHERE {where} ORDER BY number DESC LIMIT ?"
        for number, stored in self._db.execute(query, values):
            room -= len(stored)
            if len(page.jobs) == size or (page.jobs and room < 0):
                page.next_page_token = f"{last}-{mark}"
                break
            page.jobs.append(self._job(stored))
            last = number
        return page
