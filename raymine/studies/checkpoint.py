"""A study's checkpoint: its finished solves, so that a study that was cut short need not make them again.

A study is a function of its solves. To resume, it runs from its beginning, and gets those that are here at once.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from raymine.cluster.build_id import build_id
from raymine.formats.runs.checkpoint_folder import CHECKPOINT
from raymine.islands.codec import decode, encode
from raymine.model.clusters import Clusters
from raymine.model.fingerprint import digest
from raymine.model.plan import empty_plan
from raymine.model.problem import Problem
from raymine.model.result import IslandFigures, Percentiles, Progress, Result
from raymine.search.storable import storable
from raymine.studies.solves import Case, Solved
from raymine.tracking.runs import make_run_key

_MANIFEST = "study-manifest.json"

for _kind in (IslandFigures, Percentiles, Progress, Result, Solved):
    storable(_kind)


class _Manifest(BaseModel):
    """What every attempt at a study must have in common."""

    run_key: str = Field(default_factory=make_run_key)
    workers: int | None = Field(default=None, ge=1)


@storable
@dataclass(frozen=True)
class FinishedSolve:
    """The content of a solve's file."""

    mark: str  # see `_mark_case`
    clusters: dict[int, Clusters]  # of its plan, which the codec stores without them
    solved: Solved


class StudyCheckpoint:
    """That of the study in the folder `out`. The caller sees to it that the question and the inputs stay the same."""

    def __init__(self, out: Path) -> None:
        self._folder = out / CHECKPOINT
        try:
            self._manifest = _Manifest.model_validate_json((self._folder / _MANIFEST).read_bytes())
        except (OSError, ValidationError):
            self._manifest = _Manifest()
            self._write_manifest()

    @property
    def run_key(self) -> str:
        """That of the study's MLflow run."""
        return self._manifest.run_key

    @property
    def workers(self) -> int | None:
        """How many the finished solves were shared between, which decides from which plans a sweep's solves start."""
        return self._manifest.workers

    def save_solve(self, case: Case, solved: Solved, workers: int) -> None:
        """Call it once the solve's run folder is written, since the details that only its report needs are left out."""
        if workers != self.workers:
            self._manifest.workers = workers
            self._write_manifest()
        result = solved.result
        result = replace(result, detail=None, holdout=result.holdout and replace(result.holdout, detail=None))
        finished = FinishedSolve(_mark_case(case), result.plan.clusters, replace(solved, result=result))
        self._write_file(f"{case.name}.zip", encode(finished))

    def read_solve(self, case: Case, problem: Problem) -> Solved | None:
        """The case's solve on the study's `problem`. None if it is missing, damaged, or not this very solve."""
        with suppress(OSError, ValueError):
            content = (self._folder / f"{case.name}.zip").read_bytes()
            if decode(content, None, "mark") == _mark_case(case):
                empty = empty_plan(case.judged_on(problem), decode(content, None, "clusters"))
                solved: Solved = decode(content, empty, "solved")
                return solved
        return None

    def _write_manifest(self) -> None:
        self._write_file(_MANIFEST, self._manifest.model_dump_json().encode())

    def _write_file(self, name: str, content: bytes) -> None:
        """It appears whole or not at all."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with (draft := self._folder / ".draft").open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._folder / name)


def _mark_case(case: Case) -> str:
    """A hash of what may differ between two attempts: the build of raymine, and the plan that the solve starts from."""
    return digest((build_id(), case.label, case.options.start))
