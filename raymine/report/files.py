"""What the report adds to a run folder."""

import warnings

from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.report.record import INPUTS, SCENARIOS, inputs_text, scenarios_text
from raymine.report.run_page import run_page


def run_files(problem: Problem, result: Result) -> dict[str, str]:
    """The text of a run folder's report, and of the files that a comparison reads, by name."""
    files = comparison_files(problem, result)
    try:
        files["report.html"] = run_page(problem, result)
    except Exception as fault:  # hours of search must not be lost for a picture
        warnings.warn(f"The run is written without report.html, which failed: {fault!r}", RuntimeWarning, stacklevel=2)
    return files


def comparison_files(problem: Problem, result: Result) -> dict[str, str]:
    return {SCENARIOS: scenarios_text(problem, result), INPUTS: inputs_text(problem)}
