"""How a server's jobs are printed."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from google.protobuf.json_format import MessageToDict

from raymine.cli.display import amount, show_pairs, show_table
from raymine.formats.runs.checkpoint_folder import CHECKPOINT, MANIFEST
from raymine.model.result import Percentiles
from raymine.report.wording import spell_rates, spell_years
from raymine.service.v1.job_pb2 import Job, JobEvent, Progress
from raymine.service.v1.result_pb2 import Decision, Figures, Result

_LOG_EVERY = 10.0  # seconds


def _plain(text: str) -> str:
    """Another client's text must not steer this terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _labels(job: Job) -> str:
    return " ".join(f"{key}={value}" for key, value in sorted(job.spec.labels.items()))


def _words(job: Job) -> tuple[str, str, str]:
    created = f"{job.create_time.ToDatetime():%Y-%m-%d %H:%M:%S}Z"
    return Job.Kind.Name(job.kind).lower(), Job.State.Name(job.state).lower(), created


def _progress(progress: Progress) -> str:
    best = f"best {amount(progress.objective)}" if progress.HasField("objective") else ""
    return "  ".join(filter(None, [f"{progress.elapsed_seconds:.1f} s", progress.phase, best, progress.note]))


def show_json(jobs: Iterable[Job]) -> None:
    for job in jobs:
        fields = MessageToDict(job, preserving_proto_field_name=True, always_print_fields_with_no_presence=True)
        print(json.dumps(fields))


def show_jobs(jobs: Iterable[Job]) -> None:
    def row(job: Job) -> list[str]:
        objective = amount(job.result.plan.figures.objective) if job.result.HasField("plan") else ""
        return [job.job_id, *_words(job), _plain(job.spec.problem), _plain(_labels(job)), objective]

    show_table(["Job", "Kind", "State", "Submitted", "Problem", "Labels", "Objective"], map(row, jobs), words=6)


def show_job(job: Job) -> None:
    rows = [("Job", job.job_id), *zip(("Kind", "State", "Submitted"), _words(job), strict=True)]
    rows += [("Problem", job.spec.problem), ("Labels", _labels(job))]
    rows += [("Progress", _progress(job.progress))] * (job.state == Job.RUNNING)
    rows += [("Attempts", str(job.attempts))] * (job.attempts > 1)
    rows += [*_result(job.result), ("MLflow run", job.mlflow_run_id)]
    rows += [("Failure", line) for line in job.failure.message.split("\n")]
    rows += [("Note", note) for note in job.result.notes]
    if job.state in (Job.FAILED, Job.CANCELLED) and job.outputs:
        rows += [("Kept", f"{_describe_kept(job)}: raymine jobs fetch {job.job_id} --out DIR")]
    show_pairs((_plain(label), _plain(text)) for label, text in rows if text)


def explain_fetched(job: Job, out: Path) -> None:
    """Say what the folder of a job that did not succeed holds, and how to go on from it."""
    if job.state == Job.SUCCEEDED:
        return
    how = "failed" if job.state == Job.FAILED else "was cancelled"
    lines = [f"The job {how}, and kept {_describe_kept(job)}. {job.failure.message}".strip()]
    if _has_checkpoint(job):
        resume = f"raymine solve {job.spec.problem} --out {out} --resume"
        lines += [f"To go on with the search here: {resume}"]
        lines += [f"To write its best plan here, without searching: {resume} --time 0"] * (not job.HasField("result"))
    print(*map(_plain, lines), sep="\n", file=sys.stderr)


def _has_checkpoint(job: Job) -> bool:
    return any(output.path == f"{CHECKPOINT}/{MANIFEST}" for output in job.outputs)


def _describe_kept(job: Job) -> str:
    kept = ["its best plan"] * job.result.HasField("plan") + ["its checkpoint"] * _has_checkpoint(job)
    return " and ".join(kept) or "the files that it had finished"


def _result(result: Result) -> Iterator[tuple[str, str]]:
    def npv(figures: Figures) -> str:
        own = figures.npv
        return f"{amount(own.mean)} (P10 {amount(own.p10)}, P50 {amount(own.p50)}, P90 {amount(own.p90)})"

    if result.HasField("plan"):
        plan = result.plan
        yield "Objective", amount(plan.figures.objective) + ", the best so far" * plan.interrupted
        yield "NPV", npv(plan.figures)
        yield from _list_returns(plan.figures)
        if plan.HasField("gap"):
            yield "Bound", f"{amount(plan.bound)}, a gap of {plan.gap:.3%}"
        if plan.HasField("holdout"):
            yield "Held out", f"objective {amount(plan.holdout.objective)}, NPV {npv(plan.holdout)}"
        yield from ((decision.name, _describe_decision(decision)) for decision in plan.decisions)
        for phase in plan.phases:
            yield f"{phase.mine}, phase {phase.number}", f"periods {phase.first_period} to {phase.last_period}"
        yield from (("Not feasible", violation) for violation in plan.figures.violations[:12])
    yield from ((name, amount(value)) for name, value in sorted(result.study.figures.items()))
    if result.HasField("simulation"):
        own = result.simulation
        yield "Simulated", f"{own.realisations:,} realisations of {own.blocks:,} blocks from {own.samples:,} samples"


def _list_returns(figures: Figures) -> Iterator[tuple[str, str]]:
    """Those of the CVaR, the IRR and the payback that the plan has."""
    if figures.HasField("cvar"):
        yield "CVaR", amount(figures.cvar)
    for label, name, spell in (("IRR", "irr", spell_rates), ("Payback", "payback", spell_years)):
        if figures.HasField(name):
            given = {field.name: value for field, value in getattr(figures, name).ListFields()}
            yield label, "P10 {}, P50 {}, P90 {}".format(*spell(Percentiles(*map(given.get, Percentiles._fields))))


def _describe_decision(decision: Decision) -> str:
    if decision.units:
        bought = [f"{units} in period {period}" for period, units in enumerate(decision.units, 1) if units]
        return f"bought {', '.join(bought)}" if bought else "not bought"
    values = decision.options or ["open" if is_open else "closed" for is_open in decision.open]
    changes = ((period, value) for period, value in enumerate(values, 1) if period == 1 or value != values[period - 2])
    return ", ".join(f"{value} from period {period}" for period, value in changes)


def follow(events: Iterable[JobEvent]) -> Job:
    """Print a line for each change of state or phase, and one now and then, and return the job as it ended."""
    shown = JobEvent()
    for event in events:
        now, before = event.progress, shown.progress
        is_due = now.elapsed_seconds >= before.elapsed_seconds + _LOG_EVERY
        if event.state != shown.state:
            print(Job.State.Name(event.state).lower(), file=sys.stderr)
        elif is_due or (now.phase, now.note) != (before.phase, before.note):
            print(_plain(_progress(now)), file=sys.stderr)
        else:
            continue
        shown = event
    return shown.job
