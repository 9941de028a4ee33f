"""Completes a plan whose blocks are given: it puts the queues of piles in order, and finds trips for the loads."""

from dataclasses import replace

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

_FEW = 200  # trip counts, up to which they are whole from the outset
_BRANCHES = 100
_STRANDING = 1e3  # the price of leaving a trainload behind, in the greatest costs of a train
_LEAST_SECONDS = 2.0  # for a plan whose trips break a limit


def use_whole_fleet(transport: Transport) -> Array:
    """[period, train] bool: each train in use from the first period after which it can always make its least trips."""
    is_able = transport.min_trips * transport.path_hours.min() <= transport.hours
    return np.logical_and.accumulate(is_able[::-1])[::-1]


def find_loads(evaluator: Evaluator, plan: Plan) -> Array:
    """[period, stop]: the most in any scenario."""
    problem = evaluator.problem
    shares = shares_by_scenario(problem.flowsheet, plan, np.arange(problem.scenarios.shape[1]))
    return evaluator.ledgers.valuation(plan, problem.scenarios, shares).loads


def complete_rail_plan(evaluator: Evaluator, plan: Plan, budget: Budget, use: Array | None = None) -> Plan:
    """The plan with queues and trips that annealing can start from. What it had is kept as far as it still holds.

    `use` is as for `fit_trips`.
    """
    plan, flowsheet = order_queues(evaluator.problem, plan), evaluator.problem.flowsheet
    if not flowsheet.transport:
        return plan
    loads, rail, trips = find_loads(evaluator, plan), RailAccounts(flowsheet.transport, plan.trips), plan.trips
    if rail.count_broken_periods(0 * loads):
        trips = 0 * trips
    elif use is None and not rail.count_broken_periods(loads):
        return plan
    if budget.seconds_left < _LEAST_SECONDS or budget.is_over():  # without trips there would be no plan to write
        budget = Budget(moment := Monitor(), 0.0, _LEAST_SECONDS)
        moment.start_clock(_LEAST_SECONDS)
    return replace(plan, trips=fit_trips(flowsheet, loads, trips, budget, use))


def improve_trips(evaluator: Evaluator, plan: Plan, budget: Budget) -> Plan:
    """The plan with better trips and trains for its loads, if there are any."""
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
    """The plan in which each block leaves its pile as soon as it was meant to and may."""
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
    """The cheapest trips that strand the least of [period, stop] loads, or `start` if none are found in time.

    `use` [period, train] says which trains to use. A large fleet is chosen with trips in fractions, which are then
    made whole near those.
    """
    if start.size <= _FEW:
        found = _solved(flowsheet, loads, start, budget, use)
    elif (found := _solved(_with_margin(flowsheet), loads, start, budget.part(0.5), use, whole=False)) is not None:
        used = in_use(found > 1e-6) if use is None else use
        found = _solved(flowsheet, loads, np.floor(found + 1e-6), budget, used, near=found)
    return start if found is None else np.rint(found).astype(np.int64)


def _with_margin(flowsheet: Flowsheet) -> Flowsheet:
    """Each train keeps the hours of a trip in hand, for the rounding."""
    assert flowsheet.transport is not None
    hours, least = (
        flowsheet.transport.hours,
        flowsheet.transport.min_trips.clip(min=1) * flowsheet.transport.path_hours.min(),
    )
    hours = np.maximum(hours - flowsheet.transport.path_hours.max(), np.minimum(hours, least))
    return replace(flowsheet, transport=replace(flowsheet.transport, hours=hours))


def _solved(
    flowsheet: Flowsheet,
    loads: Array,
    start: Array,
    budget: Budget,
    use: Array | None,
    whole: bool = True,
    near: Array | None = None,
) -> Array | None:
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
    model.gain(left, -_STRANDING * dearest - 1.0)
    if use is not None:  # a train is in use from its first trip, so it must make one
        use = np.logical_or.accumulate(
            use & use_whole_fleet(transport) & (transport.hours >= transport.path_hours.min())
        )
        model.narrow(railway.use, use, use)
        begins = np.diff(use, axis=0, prepend=False)
        model.put(model.add_rows(int(begins.sum()), 1.0, np.inf)[:, None], railway.trips[begins], 1.0)
    if near is not None:
        is_quickest = transport.path_hours == transport.path_hours.min()
        model.narrow(railway.trips, np.floor(near) - 2, np.where((near > 1e-6) | is_quickest, np.ceil(near) + 2, 0.0))
    answer = model.solve(replace(budget, work=np.inf), _BRANCHES, 1e-6 if start.size <= _FEW else 2e-3, **QUICK)
    return None if answer.levels is None else answer.levels[railway.trips]
