"""Where to linearise a flowsheet that is not linear: at a guess before there is a plan, and then at the plan's flows.

Flows are [meter, period, attribute].
"""

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.search.linear.linearise import flow_variables
from raymine.search.linear.routes import Routes
from raymine.valuation.figures import shares_by_scenario
from raymine.valuation.flows import Period
from raymine.valuation.ledger_factory import LedgerFactory

_SAMPLE = 50_000  # blocks


def guess_flows(problem: Problem, routes: Routes) -> Array:
    """At each meter, the richer part of the rock that can reach it, at the rate that would use up the whole model.

    Most of a model is waste, at whose grade a recovery curve would make all ore look worthless. So each block counts
    by the square of what it holds.
    """
    flowsheet, network, every = problem.flowsheet, routes.network, problem.block_count // _SAMPLE + 1
    amounts, material = problem.amounts[::every, 0], problem.material[::every, 0]
    usual = np.abs(amounts).mean(axis=0)
    weight = ((amounts / np.where(usual > 0, usual, 1.0)) ** 2).sum(axis=1)
    weight /= weight.sum() or 1.0
    flows, shares = np.zeros(routes.passes.shape[1:3]), np.zeros(routes.passes.shape[1])
    for number, stations in enumerate(network.order[: len(flowsheet.materials)]):
        own = material == number
        options = np.concatenate([np.arange(*network.first_option[at : at + 2]) for at in stations[stations >= 0]])
        flows += (routes.passes[options] @ (weight[own] @ amounts[own])).sum(axis=0)
        shares += routes.passes[options].any(axis=(2, 3)).sum(axis=0) * weight[own].sum()
    blends = np.where(shares[:, None] > 0, flows / np.where(shares > 0, shares, 1.0)[:, None], weight @ amounts)
    return np.repeat(blends[:, None] * problem.block_count / flowsheet.periods, flowsheet.periods, axis=1)


def measure_flows(ledgers: LedgerFactory, plan: Plan, numbers: Array) -> Array:
    """A plan's own, on average over the scenarios of those numbers."""
    flowsheet, every = ledgers.problem.flowsheet, flow_variables(ledgers.problem.flowsheet)
    flows = np.zeros((len(every), flowsheet.periods, len(flowsheet.attributes)))

    def measure(index: int, period: Period) -> None:
        for variable, (name, kind, to) in enumerate(every):
            passed = period.scopes[name].flows
            for attribute, amount in enumerate(passed.sent.get(to, ()) if kind == "sent" else getattr(passed, kind)):
                flows[variable, index, attribute] = np.mean(amount)

    ledgers.valuation(
        plan, ledgers.problem.scenarios[:, numbers], shares_by_scenario(flowsheet, plan, numbers), measure
    )
    return flows
