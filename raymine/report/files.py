"""What the report adds to a run folder."""

import warnings

from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.report.record import INPUTS, SCENARIOS, inputs_text, scenarios_text
from raymine.report.run_page import run_page
from raymine.report.subject import Subject
from raymine.report.workbook import make_workbook


def run_files(problem: Problem, result: Result) -> dict[str, str | bytes]:
    """The content of a run folder's reports, and of the files that a comparison reads, by name."""
    files: dict[str, str | bytes] = {**comparison_files(problem, result)}
    for name in ("report.html", "report.xlsx"):
        try:
            files[name] = (
                run_page(problem, result) if name == "report.html" else make_workbook(Subject(problem, result))
            )
        except Exception as fault:  # hours of search must not be lost for a picture
            warnings.warn(f"The run is written without {name}, which failed: {fault!r}", RuntimeWarning, stacklevel=2)
    return files


def comparison_files(problem: Problem, result: Result) -> dict[str, str]:
    return {SCENARIOS: scenarios_text(problem, result), INPUTS: inputs_text(problem)}
