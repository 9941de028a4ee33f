"""Pages that open offline: the frame and chart style that all share, and a run's risk report."""

from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.report.record import INPUTS, SCENARIOS, inputs_text, scenarios_text
from raymine.report.run_page import run_page


def run_files(problem: Problem, result: Result) -> dict[str, str]:
    """The text of a run folder's report, and of the files that a comparison reads, by name."""
    return {"report.html": run_page(problem, result), **comparison_files(problem, result)}


def comparison_files(problem: Problem, result: Result) -> dict[str, str]:
    return {SCENARIOS: scenarios_text(problem, result), INPUTS: inputs_text(problem)}
