"""The trains in the relaxation and in its bound.

The relaxation charges each unit of load the least that any full train would cost, and keeps the loads within what all
trains can carry. Its bound is then lowered by what a plan must lose beyond that, which a small integer programme of
tonnages finds: trains and blocks come whole, and a target costs its whole penalty and not just its price.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet, Limit
from raymine.model.problem import Problem
from raymine.model.transport import TRANSPORT, Transport
from raymine.search.budget import Budget
from raymine.search.linear.highs import Model
from raymine.search.linear.linearise import FlowVariable, LinearModel, flow_variables
from raymine.search.linear.rail_rows import RailRows
from raymine.valuation.accounts import Term
from raymine.valuation.shortfall import throughputs

_BRANCHES = 500


class Outline(NamedTuple):
    """What the programme of tonnages has found."""

    loss: float  # proven
    use: Array | None  # [period, train] bool
    shipped: float


def find_least_rates(flowsheet: Flowsheet, transport: Transport) -> Array:
    """[period, stop]: the discounted cost of a unit on the best full train, which pays its fixed cost by the hour."""
    hours = transport.path_hours + (transport.capacity / transport.loading_rate)[:, None]
    by_hour = transport.fixed_cost / np.maximum(transport.hours, hours.min(axis=1))
    rate = (transport.trip_cost[:, None, :] + by_hour[:, :, None] * hours) / transport.capacity[:, None]
    return np.where(transport.calls, rate[..., None], np.inf).min(axis=(1, 2)) * flowsheet.discount[:, None]


def find_load_limits(transport: Transport) -> tuple[Array, Array]:
    """Weights [limit, stop] and ceilings [period, limit]: on each stop, on all, and on all by the time they take."""
    weights = np.eye(len(transport.stops))
    ceilings = [[most.mass for most in throughputs(transport, own)] for own in weights]
    if len(weights) > 1:
        alone = np.max(ceilings, axis=1) + 1e-3 * np.max(ceilings) + 1e-9
        weights = np.vstack([weights, np.ones(len(weights)), alone.min() / alone])
        ceilings += [[most.mass for most in throughputs(transport, own)] for own in weights[-2:]]
    return weights, np.transpose(ceilings) * (1 + 1e-7)


def add_train_rows(model: LinearModel, flowsheet: Flowsheet, limits: tuple[Array, Array]) -> LinearModel:
    transport, (weights, ceilings) = flowsheet.transport, limits
    assert transport is not None
    rates, every, rows = find_least_rates(flowsheet, transport), flow_variables(flowsheet), model.slope.shape[3]
    slope = np.concatenate([model.slope, np.zeros((*model.slope.shape[:3], len(weights)))], axis=3)
    for name, to in flowsheet.shipments:
        own, stop = slope[every.index((name, "sent", to)), :, flowsheet.mass], transport.loading[name].stop
        own[:, 0] -= rates[:, stop]
        own[:, rows:] = weights[:, stop]
    terms = [
        Term(f"{TRANSPORT}.{number}", Limit("over", ceiling, None), 1.0, None, None, True)
        for number, ceiling in enumerate(ceilings.T)
    ]
    constant, penalty = np.hstack([model.constant, -ceilings]), np.hstack([model.penalty, np.inf + ceilings])
    return replace(model, terms=model.terms + terms, slope=slope, constant=constant, penalty=penalty)


def solve_tonnage_outline(
    problem: Problem, linear: LinearModel, priced: list[Term], prices: Array, budget: Budget
) -> Outline:
    """`prices` [period, term] are those of the `priced` terms at which the bound was proven."""
    flowsheet, transport, model = problem.flowsheet, problem.flowsheet.transport, Model()
    assert transport is not None
    railway = RailRows(model, flowsheet, np.zeros(transport.shape), range(flowsheet.periods), whole=False)
    flows, rates = _flows(model, problem, railway.unit), find_least_rates(flowsheet, transport) * railway.unit
    for name, to in flowsheet.shipments:
        model.put(railway.carried[:, transport.loading[name].stop], flows[name, "sent", to], -1.0)
        model.gain(flows[name, "sent", to], rates[:, transport.loading[name].stop])

    keys, columns = [(term.name, term.limit.side) for term in priced], np.array(list(flows.values()))
    once = Counter(keys)  # a term that has a price by scenario is left out
    for row, term in enumerate(linear.terms, 1):
        slope, key, penalty = linear.slope[..., row], (term.name, term.limit.side), linear.penalty[:, row - 1]
        if once[key] == 1 and term.exponent == 1 and not np.delete(slope, flowsheet.mass, axis=2).any():
            price, is_hard = prices[:, keys.index(key)] * railway.unit, np.isinf(penalty)
            over = model.add_table(0 * price, False, 0.0, np.where(is_hard, 0.0, np.inf))
            under = model.add_table(0 * price, False, 0.0, np.inf)
            rows = model.add_row_table(*[-linear.constant[:, row] / railway.unit] * 2)
            model.put(rows, columns, slope[:, :, flowsheet.mass])
            model.put(rows, over, -1.0)
            model.put(rows, under, 1.0)
            model.gain(over, np.minimum(price - np.where(is_hard, 0.0, penalty) * railway.unit, 0.0))
            model.gain(under, -price)
    answer = model.solve(budget, _BRANCHES, 1e-4)
    loss = max(-answer.bound, 0.0) if np.isfinite(answer.bound) else 0.0
    if answer.levels is None:
        return Outline(loss, None, 0.0)
    shipped = sum(answer.levels[flows[name, "sent", to]].sum() for name, to in flowsheet.shipments) * railway.unit
    return Outline(loss, np.logical_or.accumulate(answer.levels[railway.trips].sum(axis=2) > 1e-6), shipped)


def _block_masses(problem: Problem) -> dict[str, float]:
    """The nodes at the port that get only whole blocks of one mass, the same in every scenario, with that mass."""
    flowsheet = problem.flowsheet
    masses = [problem.amounts[mine.blocks, : mine.searched, flowsheet.mass] for mine in problem.mines]
    mass = float(masses[0].max())
    if not flowsheet.transport or not mass or any((own != mass).any() for own in masses):
        return {}
    parted = {to for material in flowsheet.materials if not material.by_block for to in material.to}
    for name, node in flowsheet.nodes.items():
        parted.update(() if name in flowsheet.block_piles else flowsheet.destinations(name))
        parted.update((name, node.overflow) if node.overflow else ())
    return {name: mass for name in flowsheet.transport.port if name not in parted}


def _flows(model: Model, problem: Problem, unit: float) -> dict[FlowVariable, Array]:
    """By meter, a column for its mean mass in each period, with those balances that hold for any plan."""
    flowsheet, nothing = problem.flowsheet, np.zeros(problem.periods)
    streams = [stream for node in flowsheet.nodes.values() for stream in node.streams]
    least = -np.inf if any(stream.carries is not None for stream in streams) else 0.0
    flows = {
        variable: model.add_table(nothing, False, 0.0 if variable[0] in flowsheet.mines else least, np.inf)
        for variable in flow_variables(flowsheet)
    }

    def balance(*parts: tuple[Array, float], start: float = 0.0, at_least: bool = False) -> None:
        """Columns that are one short belong to the period before."""
        constant = np.append(start / unit, nothing[1:])
        rows = model.add_row_table(constant, np.inf if at_least else constant)
        for columns, sign in parts:
            model.put(rows[len(rows) - len(columns) :], columns, sign)

    def leaving(name: str) -> list[tuple[Array, float]]:
        return [(flows[name, "sent", to], -1.0) for to in flowsheet.destinations(name)]

    for mine in problem.mines:
        balance((flows[mine.name, "own", ""], 1.0), *leaving(mine.name), at_least=not leaving(mine.name))
        reserve = problem.amounts[mine.blocks, : mine.searched, flowsheet.mass].sum(axis=0).max()
        model.put(model.add_rows(1, -np.inf, reserve / unit), flows[mine.name, "own", ""], 1.0)
    whole = _block_masses(problem)
    unbalanced = {to for stream in streams if stream.lag for to in stream.to}
    unbalanced |= {each for name, node in flowsheet.nodes.items() if node.overflow for each in (name, node.overflow)}
    for name, node in flowsheet.nodes.items():
        own = flows[name, "own", ""]
        if name not in unbalanced:
            balance(
                (own, 1.0), *((columns, -1.0) for variable, columns in flows.items() if variable[1:] == ("sent", name))
            )
        if name in whole:
            balance((own, 1.0), (model.add_table(nothing, True, 0.0, np.inf), -whole[name] / unit))
        if node.pile:
            stock, opening = flows[name, "stock", ""], node.pile.opening.get(flowsheet.attributes[flowsheet.mass], 0.0)
            balance((stock[:-1], 1.0), (own, 1.0), (stock, -1.0), *leaving(name), start=-opening)
            if node.pile.lag and least == 0:
                balance((stock[:-1], 1.0), *leaving(name), start=-opening, at_least=True)
    return flows
