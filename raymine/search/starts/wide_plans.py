"""First plans that keep a `mining_width` and a hard `sink_rate`, so that a search is feasible from its start."""

from dataclasses import replace

from raymine.model.plan import Plan
from raymine.model.transport import in_use
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.cuts import cut_plan
from raymine.search.mip.trips import complete_rail_plan
from raymine.valuation.ledger import BROKEN, BROKEN_ELSEWHERE, WITHOUT_ROOM


def cut_first_plans(context: SearchContext, plans: list[Plan], budget: Budget) -> tuple[SearchContext, list[Plan]]:
    """The plans, with those that break the rules cut anew, and the context whose guidance says where to anneal from.

    A cut plan is only a stopgap. Annealing finds far better shapes from the plan that was cut, which is an earlier plan
    if there is one, and must come first. An earlier plan that keeps the rules keeps its shapes too.
    """
    evaluator, guidance, cut = context.evaluator, context.guidance, list[Plan]()
    for plan in plans:
        ledger = evaluator.open(plan)
        if ledger.counts[WITHOUT_ROOM] and not cut:
            is_feasible = not (ledger.counts[BROKEN] or ledger.counts[BROKEN_ELSEWHERE])
            objective = evaluator.evaluate(plan).figures.objective if is_feasible else None
            guidance = replace(guidance, starts=(plan,), melts=True, free_objective=objective)
        elif ledger.counts[WITHOUT_ROOM]:
            break
        if ledger.counts[WITHOUT_ROOM]:
            fleet = in_use(plan.trips) if context.problem.flowsheet.transport else None
            plan = complete_rail_plan(evaluator, cut_plan(context, plan, keeps_pace=True), budget.part(0.2), fleet)
        cut.append(plan)
    return replace(context, guidance=guidance), cut
