"""A run's report, section by section."""

from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.report.answer import answer_section
from raymine.report.assumptions import assumption_section
from raymine.report.convergence import search_section
from raymine.report.flows import flow_section
from raymine.report.life_of_mine import life_of_mine_section
from raymine.report.mineability import mineability_section
from raymine.report.page import render
from raymine.report.phases import phase_section
from raymine.report.policies import policy_section
from raymine.report.products import product_section
from raymine.report.profiles import cash_section, material_section
from raymine.report.railway import railway_section
from raymine.report.schedule import schedule_section
from raymine.report.subject import Subject
from raymine.report.targets import target_section
from raymine.report.wording import counted


def run_page(problem: Problem, result: Result) -> str:
    run = Subject(problem, result)
    sections = [
        answer_section(run),
        life_of_mine_section(run),
        product_section(run),
        railway_section(run),
        target_section(run),
        cash_section(run),
        material_section(run),
        schedule_section(run),
        phase_section(run),
        mineability_section(run),
        flow_section(run),
        policy_section(run),
        search_section(result, run.money),
        assumption_section(run),
    ]
    return render(f"{problem.name}: value and risk of the plan", _subtitle(problem, result), sections)


def _subtitle(problem: Problem, result: Result) -> str:
    facts = [counted(problem.periods, "period"), counted(problem.block_count, "block")]
    facts.append(counted(result.scenarios, "scenario"))
    if result.holdout:
        facts[-1] += f" and {result.holdout.scenarios:,} held out"
    if result.method == "evaluate":
        facts.append("a given plan")
    else:
        islands = f" on {counted(result.islands, 'island')}" if result.islands else ""
        ending = ", then interrupted" * result.interrupted
        facts.append(f"searched for {result.seconds:,.0f} s{islands} with seed {result.seed}{ending}")
    return " \N{MIDDLE DOT} ".join(facts)
