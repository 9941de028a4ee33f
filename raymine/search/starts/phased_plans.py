"""First plans that keep the rules of `phases`. Hard limits are left for annealing to restore."""

from raymine.model.plan import Plan
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.fronts.fitting import fit_to_phases, mark_reserves
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.phasing.sketches import design_roughly
from raymine.valuation.breaches import describe_breaches
from raymine.valuation.phases import describe_phase_faults


def phase_first_plan(context: SearchContext, plan: Plan, budget: Budget) -> Plan:
    """The plan itself if it keeps those rules, and else one with a rough design and about its pace."""
    problem = context.problem
    if not any((*describe_phase_faults(problem, plan.period, plan.phase), *describe_breaches(problem, plan.period))):
        return plan
    plan = fit_to_phases(context.space.ground, design_roughly(context.space, plan))[0]
    return complete_rail_plan(context.evaluator, mark_reserves(problem, plan), budget.part(0.2))
