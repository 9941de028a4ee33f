"""Rail transport in the relaxation, and a tighter bound for problems with trains.

The relaxation charges each unit of load the least that it would cost on any full train, and keeps the loads within what
all trains together can carry. Any real plan loses more than that: trains and blocks come whole, and missing a target
costs its whole penalty and not only its dual price. A small integer programme over tonnages, the outline, finds the
least such loss, and the bound is lowered by it.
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

_BRANCHES = 500  # nodes of branch and bound for the outline


class Outline(NamedTuple):
    """What the integer programme over tonnages has found."""

    loss: float  # the least by which every plan is proven to fall short of the relaxation's bound
    use: Array | None  # [period, train] bool: the trains that its solution uses, if it has one
    shipped: float  # the mass that its solution sends by rail, over all periods


def find_least_rates(flowsheet: Flowsheet, transport: Transport) -> Array:
    """[period, stop]: the least discounted cost of carrying a unit of mass from the stop.

    That is on the cheapest full train, with the train's fixed cost spread over all its hours.
    """
    hours = transport.path_hours + (transport.capacity / transport.loading_rate)[:, None]
    by_hour = transport.fixed_cost / np.maximum(transport.hours, hours.min(axis=1))
    rate = (transport.trip_cost[:, None, :] + by_hour[:, :, None] * hours) / transport.capacity[:, None]
    return np.where(transport.calls, rate[..., None], np.inf).min(axis=(1, 2)) * flowsheet.discount[:, None]


def find_load_limits(transport: Transport) -> tuple[Array, Array]:
    """Linear limits on the loads that the trains can carry: weights [limit, stop] and ceilings [period, limit].

    There is one for each stop. With several stops there is also one on their total, and one on a total in which each
    stop is weighted by the time that its loads take.
    """
    weights = np.eye(len(transport.stops))
    ceilings = [[most.mass for most in throughputs(transport, own)] for own in weights]
    if len(weights) > 1:
        alone = np.max(ceilings, axis=1) + 1e-3 * np.max(ceilings) + 1e-9
        weights = np.vstack([weights, np.ones(len(weights)), alone.min() / alone])
        ceilings += [[most.mass for most in throughputs(transport, own)] for own in weights[-2:]]
    return weights, np.transpose(ceilings) * (1 + 1e-7)


def add_train_rows(model: LinearModel, flowsheet: Flowsheet, limits: tuple[Array, Array]) -> LinearModel:
    """The model with the least rates charged in its cash, and a hard term for each of the `find_load_limits`."""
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
    """Solve the integer programme over tonnages and trains, which knows nothing of single blocks or grades.

    `linear` is the relaxation's model. `prices` [period, term] are the dual prices at which the bound was proven, and
    `priced` lists their terms.
    """
    flowsheet, transport, model = problem.flowsheet, problem.flowsheet.transport, Model()
    assert transport is not None
    railway = RailRows(model, flowsheet, np.zeros(transport.shape), range(flowsheet.periods), whole=False)
    flows = _add_flow_columns(model, problem, railway.unit)
    rates = find_least_rates(flowsheet, transport) * railway.unit
    for name, to in flowsheet.shipments:
        model.put(railway.carried[:, transport.loading[name].stop], flows[name, "sent", to], -1.0)
        model.gain(flows[name, "sent", to], rates[:, transport.loading[name].stop])

    keys, columns = [(term.name, term.limit.side) for term in priced], np.array(list(flows.values()))
    # A term that has a price in each class of scenarios occurs several times, and is left out.
    occurrences = Counter(keys)
    for row, term in enumerate(linear.terms, 1):
        slope, key, penalty = linear.slope[..., row], (term.name, term.limit.side), linear.penalty[:, row - 1]
        if occurrences[key] == 1 and term.exponent == 1 and not np.delete(slope, flowsheet.mass, axis=2).any():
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


def _find_block_masses(problem: Problem) -> dict[str, float]:
    """The nodes at the port that receive only whole blocks, with the mass of a block.

    It is empty unless all blocks have the same mass in every scenario.
    """
    flowsheet = problem.flowsheet
    masses = [problem.amounts[mine.blocks, : mine.searched, flowsheet.mass] for mine in problem.mines]
    mass = float(masses[0].max())
    if not flowsheet.transport or not mass or any((own != mass).any() for own in masses):
        return {}
    fed_in_fractions = {to for material in flowsheet.materials if not material.by_block for to in material.to}
    for name, node in flowsheet.nodes.items():
        fed_in_fractions.update(() if name in flowsheet.block_piles else flowsheet.destinations(name))
        fed_in_fractions.update((name, node.overflow) if node.overflow else ())
    return {name: mass for name in flowsheet.transport.port if name not in fed_in_fractions}


def _add_flow_columns(model: Model, problem: Problem, unit: float) -> dict[FlowVariable, Array]:
    """Add [period] columns for each flow variable's mean mass, in `unit`, and the mass balances that any plan keeps."""
    flowsheet, nothing = problem.flowsheet, np.zeros(problem.periods)
    streams = [stream for node in flowsheet.nodes.values() for stream in node.streams]
    least = -np.inf if any(stream.carries is not None for stream in streams) else 0.0
    flows = {
        variable: model.add_table(nothing, False, 0.0 if variable[0] in flowsheet.mines else least, np.inf)
        for variable in flow_variables(flowsheet)
    }

    def add_balance(*parts: tuple[Array, float], start: float = 0.0, at_least: bool = False) -> None:
        """Add a row for each period, in which the signed columns sum to 0, or to `start` in the first period.

        Columns that are one period short count in the period after their own.
        """
        constant = np.append(start / unit, nothing[1:])
        rows = model.add_row_table(constant, np.inf if at_least else constant)
        for columns, sign in parts:
            model.put(rows[len(rows) - len(columns) :], columns, sign)

    def list_outflows(name: str) -> list[tuple[Array, float]]:
        return [(flows[name, "sent", to], -1.0) for to in flowsheet.destinations(name)]

    for mine in problem.mines:
        add_balance(
            (flows[mine.name, "own", ""], 1.0), *list_outflows(mine.name), at_least=not list_outflows(mine.name)
        )
        reserve = problem.amounts[mine.blocks, : mine.searched, flowsheet.mass].sum(axis=0).max()
        model.put(model.add_rows(1, -np.inf, reserve / unit), flows[mine.name, "own", ""], 1.0)
    whole = _find_block_masses(problem)
    unbalanced = {to for stream in streams if stream.lag for to in stream.to}
    unbalanced |= {each for name, node in flowsheet.nodes.items() if node.overflow for each in (name, node.overflow)}
    for name, node in flowsheet.nodes.items():
        own = flows[name, "own", ""]
        if name not in unbalanced:
            add_balance(
                (own, 1.0), *((columns, -1.0) for variable, columns in flows.items() if variable[1:] == ("sent", name))
            )
        if name in whole:
            add_balance((own, 1.0), (model.add_table(nothing, True, 0.0, np.inf), -whole[name] / unit))
        if node.pile:
            stock, opening = flows[name, "stock", ""], node.pile.opening.get(flowsheet.attributes[flowsheet.mass], 0.0)
            add_balance((stock[:-1], 1.0), (own, 1.0), (stock, -1.0), *list_outflows(name), start=-opening)
            if node.pile.lag and least == 0:
                add_balance((stock[:-1], 1.0), *list_outflows(name), start=-opening, at_least=True)
    return flows
