"""Whether the time budgets of a job's searches fit into the server's limit. This runs in a worker's process."""

import math

from raymine.errors import InputError
from raymine.model.problem import Problem
from raymine.run import Job
from raymine.studies import Question, realisations
from raymine.studies.frontier import read_weights
from raymine.studies.information import choose_scenarios
from raymine.studies.keys import read_variation
from raymine.studies.sensitivity import read_sensitivities

_OTHER_REMEDY = "or ask for a higher `--max-job-seconds`"


def check_solve_time(job: Job, limit: float) -> None:
    if limit < job.seconds < math.inf:
        cause = f"The search would take {job.seconds:g} s, but this server ends a job after {limit:g} s"
        raise InputError(f"{cause}. Give a `time` of at most that, {_OTHER_REMEDY}.")


def check_study_time(question: Question, problem: Problem, job: Job, workers: int | None, limit: float) -> None:
    """`workers` solve side by side. On a cluster their number is not known, and is taken to be ample."""
    budgets = [seconds for seconds in list_budgets(question, problem, job) if seconds < math.inf]
    if not budgets:
        return
    at_once = min(workers or len(budgets), len(budgets))
    if question.kind == "sensitivity":
        at_once = min(at_once, 2)  # a key's low and high value
    elif question.kind == "sweep" and not read_variation(question.vary or "").is_of_search:
        at_once = min(at_once, (len(budgets) + 1) // 2)  # a worker has a chain of two or more neighbouring values
    turns = math.ceil(len(budgets) / at_once)
    if (seconds := max(*budgets, sum(budgets) / at_once, turns * min(budgets))) > limit * (1 + 1e-9):
        most = math.floor(100 * max(budgets) * limit / seconds) / 100
        cause = f"The study's {len(budgets)} solves, {at_once} at a time, would take {seconds:g} s"
        remedy = f"Give each a `time` of at most {most:g} s, {_OTHER_REMEDY}"
        raise InputError(f"{cause}, but this server ends a job after {limit:g} s. {remedy}.")


def list_budgets(question: Question, problem: Problem, job: Job) -> list[float]:
    """The seconds of each of a study's solves, which are infinite where rounds count."""
    if question.kind == "sensitivity":
        return [job.seconds] * (1 + 2 * len(read_sensitivities(problem, question.vary)))
    if question.kind == "frontier":
        return [job.seconds] * len(read_weights(problem, question.vary))
    if question.vary is not None:
        variation = read_variation(question.vary)
        return [(variation.job(job, value) if variation.is_of_search else job).seconds for value in variation.values]
    if question.kind == "realisations":
        repeats = realisations.REPEATS if question.repeats is None else question.repeats
        return [job.seconds] * repeats * len(realisations.check_counts(problem, question.counts, repeats))
    return [job.seconds] * (
        2 if question.kind in ("stochastic", "conventional") else 1 + len(choose_scenarios(problem, job.seed))
    )
