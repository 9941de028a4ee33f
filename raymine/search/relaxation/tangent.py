"""The reference flows at which a flowsheet that is not linear is linearised.

They are a guess before there is a plan, and that plan's own flows afterwards.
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

_SAMPLE = 50_000  # the most blocks that a guess looks at


def guess_flows(problem: Problem, routes: Routes) -> Array:
    """[flow variable, period, attribute]: a guess, at the rate of mining that would use up the whole block model.

    Each variable gets the richer part of the rock that can reach it. Most of a model is waste, at whose grade a
    recovery curve would make all ore look worthless. So each block is weighted by the square of its amounts.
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
    """[flow variable, period, attribute]: a plan's flows, on average over the scenarios with those `numbers`."""
    flowsheet, every = ledgers.problem.flowsheet, flow_variables(ledgers.problem.flowsheet)
    flows = np.zeros((len(every), flowsheet.periods, len(flowsheet.attributes)))

    def measure_period(index: int, period: Period) -> None:
        for variable, (name, kind, to) in enumerate(every):
            passed = period.scopes[name].flows
            for attribute, amount in enumerate(passed.sent.get(to, ()) if kind == "sent" else getattr(passed, kind)):
                flows[variable, index, attribute] = np.mean(amount)

    ledgers.valuation(
        plan, ledgers.problem.scenarios[:, numbers], shares_by_scenario(flowsheet, plan, numbers), measure_period
    )
    return flows
