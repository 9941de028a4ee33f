"""Completes a plan whose blocks are given: orders the queues of its piles, and finds train trips for its loads.

The trips come from a small integer programme, or from a greedy repair where speed matters more.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.transport import Transport, in_use
from raymine.search.budget import Budget
from raymine.search.linear.highs import QUICK, Model
from raymine.search.linear.rail_rows import RailRows
from raymine.search.local.evaluator import Evaluator
from raymine.search.local.rail.fleet import make_fleet, refit_all_trips
from raymine.search.rng import new_state
from raymine.valuation.block_piles import list_queue
from raymine.valuation.figures import shares_by_scenario
from raymine.valuation.ledger_factory import read_stop_loads
from raymine.valuation.rail import RailAccounts


class TripParameters(NamedTuple):
    """The integer programme of the trips. It is small if it has few counts of trips, by period, train and path."""

    few: int = 200  # such counts; a larger programme is first solved with trips in fractions
    fractional_share: float = 0.5  # of the time, for that first solve
    rounding_reach: int = 2  # trips by which a count may then differ from its fraction, rounded down or up
    branches: int = 100  # nodes of branch and bound
    small_gap: float = 1e-6  # the relative gap at which a small programme stops
    large_gap: float = 2e-3  # and at which a large one does
    stranding: float = 1e3  # the cost of leaving a trainload behind, in the greatest costs of a train
    least_seconds: float = 2.0  # for a plan that needs new trips, even if the budget has less


PARAMETERS = TripParameters()


def use_whole_fleet(transport: Transport) -> Array:
    """[period, train] bool: each train in use from the first period from which it always has time for `min_trips`."""
    is_able = transport.min_trips * transport.path_hours.min() <= transport.hours
    return np.logical_and.accumulate(is_able[::-1])[::-1]


def find_loads(evaluator: Evaluator, plan: Plan) -> Array:
    """[period, stop]: the mass that the plan sends by rail, in the scenario in which that is greatest."""
    problem = evaluator.problem
    shares = shares_by_scenario(problem.flowsheet, plan, np.arange(problem.scenarios.shape[1]))
    return evaluator.ledgers.valuation(plan, problem.scenarios, shares).loads


def complete_rail_plan(evaluator: Evaluator, plan: Plan, budget: Budget, use: Array | None = None) -> Plan:
    """The plan with queues and trips that annealing can start from. Its own are kept as far as they still hold.

    `use` [period, train] bool prescribes the trains to use. A plan with neither trains nor piles of whole blocks comes
    back as it is.
    """
    plan, flowsheet = order_queues(evaluator.problem, plan), evaluator.problem.flowsheet
    if not flowsheet.transport:
        return plan
    loads, rail, trips = find_loads(evaluator, plan), RailAccounts(flowsheet.transport, plan.trips), plan.trips
    if rail.count_broken_periods(0 * loads):
        trips = 0 * trips
    elif use is None and not rail.count_broken_periods(loads):
        return plan
    if budget.seconds_left < PARAMETERS.least_seconds or budget.is_over():
        # Without trips there would be no plan to write.
        budget = Budget(moment := Monitor(), 0.0, PARAMETERS.least_seconds)
        moment.start_clock(PARAMETERS.least_seconds)
    return replace(plan, trips=fit_trips(flowsheet, loads, trips, budget, use))


def improve_trips(evaluator: Evaluator, plan: Plan, budget: Budget) -> Plan:
    """The plan with cheaper trips and trains for its loads, or `plan` itself if none are found."""
    flowsheet = evaluator.problem.flowsheet
    if not flowsheet.transport or budget.is_over():
        return plan
    other = replace(plan, trips=fit_trips(flowsheet, find_loads(evaluator, plan), plan.trips, budget))
    return other if evaluator.evaluate(other).beats(evaluator.evaluate(plan)) else plan


def refit_rail_quickly(evaluator: Evaluator, plan: Plan, rng: np.random.Generator) -> Plan:
    """The plan with its queues in order, and with trips dropped and added greedily until they suit its loads."""
    plan, flowsheet = order_queues(evaluator.problem, plan), evaluator.problem.flowsheet
    if not flowsheet.transport:
        return plan
    fleet = make_fleet(flowsheet, plan.trips)
    refit_all_trips(fleet, read_stop_loads(evaluator.open(plan), len(flowsheet.transport.stops)), new_state(rng))
    return replace(plan, trips=fleet.trips)


def order_queues(problem: Problem, plan: Plan) -> Plan:
    """The plan with each pile of whole blocks reclaimed first in, first out.

    A block leaves in its planned period, or as soon after that as the lag, the blocks before it and the open
    destinations allow.
    """
    flowsheet, reclaim, onward = problem.flowsheet, plan.reclaim.copy(), plan.onward.copy()
    if not flowsheet.block_piles:
        return plan
    for name in flowsheet.block_piles:
        node, blocks = flowsheet.nodes[name], list_queue(problem, plan, name)
        assert node.pile is not None
        is_open = np.zeros((flowsheet.periods + 1, len(flowsheet.nodes) + 1), bool)
        for to in node.streams[0].to:
            is_open[:, flowsheet.node_number[to]] = np.append(flowsheet.open_for(node.streams[0], to), True)
        periods = np.flatnonzero(is_open.any(axis=1))
        wanted = np.maximum.accumulate(np.maximum(reclaim[blocks], plan.period[blocks] + node.pile.lag))
        reclaim[blocks] = when = periods[np.searchsorted(periods, wanted)]
        onward[blocks] = np.where(is_open[when, onward[blocks]], onward[blocks], is_open[when].argmax(axis=1))
    return replace(plan, reclaim=reclaim, onward=onward)


def fit_trips(flowsheet: Flowsheet, loads: Array, start: Array, budget: Budget, use: Array | None = None) -> Array:
    """[period, train, path]: the cheapest trips among those that leave the least of the [period, stop] `loads` behind.

    `start` are the trips to start from, and the result if none are found in time. `use` [period, train] bool prescribes
    the trains to use. A large programme first chooses its fleet with trips in fractions, and then finds whole trips
    near those.
    """
    if start.size <= PARAMETERS.few:
        found = _solve_trips(flowsheet, loads, start, budget, use)
    elif (
        found := _solve_trips(
            _reserve_rounding_hours(flowsheet), loads, start, budget.part(PARAMETERS.fractional_share), use, whole=False
        )
    ) is not None:
        used = in_use(found > 1e-6) if use is None else use
        found = _solve_trips(flowsheet, loads, np.floor(found + 1e-6), budget, used, near=found)
    return start if found is None else np.rint(found).astype(np.int64)


def _reserve_rounding_hours(flowsheet: Flowsheet) -> Flowsheet:
    """The flowsheet with each train's hours cut by one longest trip, which leaves room for rounding trips up."""
    transport = flowsheet.transport
    assert transport is not None
    hours, least = transport.hours, transport.min_trips.clip(min=1) * transport.path_hours.min()
    hours = np.maximum(hours - transport.path_hours.max(), np.minimum(hours, least))
    return replace(flowsheet, transport=replace(transport, hours=hours))


def _solve_trips(
    flowsheet: Flowsheet,
    loads: Array,
    start: Array,
    budget: Budget,
    use: Array | None,
    whole: bool = True,
    near: Array | None = None,
) -> Array | None:
    """Solve the programme once, for integer trips if `whole`, and close to the trips `near`. None if it finds none."""
    transport, model = flowsheet.transport, Model()
    assert transport is not None
    railway = RailRows(model, flowsheet, start, range(flowsheet.periods), whole)
    wanted = loads / railway.unit
    taken = model.add_table(0 * wanted, False, 0.0, wanted)
    model.put(railway.carried, taken, -1.0)
    left = model.add_table(wanted, False, 0.0, np.inf)
    rows = model.add_row_table(wanted, wanted)
    model.put(rows, taken, 1.0)
    model.put(rows, left, 1.0)
    dearest = (
        transport.fixed_cost.sum(axis=0).max()
        + transport.trip_cost.max()
        + transport.unused_penalty.max() * railway.unit
    )
    model.gain(left, -PARAMETERS.stranding * dearest - 1.0)
    if use is not None:  # a train is in use from its first trip, so it must make one
        use = np.logical_or.accumulate(
            use & use_whole_fleet(transport) & (transport.hours >= transport.path_hours.min())
        )
        model.narrow(railway.use, use, use)
        begins = np.diff(use, axis=0, prepend=False)
        model.put(model.add_rows(int(begins.sum()), 1.0, np.inf)[:, None], railway.trips[begins], 1.0)
    if near is not None:
        is_quickest = transport.path_hours == transport.path_hours.min()
        least, most = np.floor(near) - PARAMETERS.rounding_reach, np.ceil(near) + PARAMETERS.rounding_reach
        model.narrow(railway.trips, least, np.where((near > 1e-6) | is_quickest, most, 0.0))
    gap = PARAMETERS.small_gap if start.size <= PARAMETERS.few else PARAMETERS.large_gap
    answer = model.solve(replace(budget, work=np.inf), PARAMETERS.branches, gap, **QUICK)
    return None if answer.levels is None else answer.levels[railway.trips]
