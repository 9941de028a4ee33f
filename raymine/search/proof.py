"""Proves a bound where the start's relaxation cannot: for curved cash, uncertain prices and the CVaR.

The problem is restated as a linear one that values no plan lower. The CVaR is at most the scenarios' sum under any
weights that a tail could have, so those of a good plan's tail take its place. The Lagrangian of what is left, at any
dual prices, is a bound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.search.budget import TOO_SHORT, Budget
from raymine.search.linear.linearise import LinearModel, find_limit_prices, sum_later_prices
from raymine.search.linear.linearity import Fit, Linearity, make_linear_model
from raymine.search.local.context import SearchContext
from raymine.search.local.evaluator import Candidate
from raymine.search.overestimate.restated import Restated, restate
from raymine.search.overestimate.trees import UnprovableError
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.class_prices import ScenarioClass, spread_prices
from raymine.search.relaxation.foresight import Outlook, value_best_mining, value_opening_stocks, weigh_realisations
from raymine.search.relaxation.master import price_constant_terms
from raymine.search.relaxation.problem import RelaxedProblem, find_earliest_periods
from raymine.search.relaxation.tangent import measure_flows
from raymine.search.strategy.bound import StrategicRelaxation
from raymine.search.strategy.superstructure import Superstructure, TooManyChoicesError


class ProofParameters(NamedTuple):
    """Shares are of the search's time that is left."""

    relaxation_share: float = 0.12  # for the restated problem's own prices
    usual_length: float = 0.5  # of that relaxation, against the start; it is not begun with less time
    steps: int = 25  # of that relaxation
    gap: float = 1e-3  # relative, at which it stops
    usable_gap: float = 0.02  # with a larger one, the start's prices are taken instead
    class_share: float = 0.03  # for prices by class of scenarios
    least_class_seconds: float = 0.5  # with less, all scenarios share their prices where they can
    most_classes: int = 500
    reaches: tuple[float, ...] = (1.0, 0.6)  # of the spread of prices, to try: the schedule gains by a wide one
    final_share: float = 0.4  # for each Lagrangian
    evening: float = 1e-6  # of the scenarios' weights, spread evenly: no realisation's blocks may vanish


PARAMETERS = ProofParameters()


class Proof(NamedTuple):
    bound: float | None
    why_unproven: str = TOO_SHORT


def needs_proof(context: SearchContext, bound: float | None) -> bool:
    """Whether `prove_bound` can add to the `bound` that is known, which is one on the mean value."""
    return (bound is None or bool(context.problem.flowsheet.aversion)) and not context.space.schedule_is_fixed


def prove_bound(context: SearchContext, good: Candidate, start_seconds: float, budget: Budget) -> Proof:
    """A bound on every plan, which is tightest if the `good` one is near the best. The start took so many seconds."""
    context = context.under(good.plan.strategy)
    problem, evaluator = context.problem, context.evaluator
    if budget.is_over():
        return Proof(None)
    try:
        restated = restate(problem, good.plan, measure_flows(evaluator.ledgers, good.plan, evaluator.sample.counted))
        if (linearity := Linearity(restated.problem)).fit is Fit.TANGENT:
            raise UnprovableError(linearity.reason)
        if problem.flowsheet.business.decisions:
            return Proof(_bound_strategies(problem, restated, good, budget))
        weights, solved = _weigh_scenarios(problem, good), None
        part = budget.part(PARAMETERS.relaxation_share, PARAMETERS.steps)
        if (
            part.seconds_left > PARAMETERS.usual_length * start_seconds
            or restated.adds_targets
            or not context.guidance.shadow_prices
        ):
            solved = _relax(_average(problem, restated, weights), good.plan, part)
        return Proof(_bound_classes(context, restated, good, weights, solved, budget))
    except UnprovableError as error:
        return Proof(None, str(error))


def _weigh_scenarios(problem: Problem, good: Candidate, alike: Array | None = None) -> Array:
    """[scenario]: weights that add up to 1, under which no plan's sum is below its objective.

    Scenarios with the same number in `alike` get the same weight.
    """
    values, count = good.figures.outcomes[:, 1], problem.scenarios.shape[1]
    if not (risk := problem.flowsheet.aversion) or len(values) < count:
        return np.full(count, 1 / count)
    if alike is None:
        weights = risk.weigh(values)
    else:
        sizes = np.bincount(alike)
        weights = (np.bincount(alike, risk.weigh((np.bincount(alike, values) / sizes)[alike])) / sizes)[alike]
    return (1 - PARAMETERS.evening) * weights + PARAMETERS.evening / count


def _average(problem: Problem, restated: Restated, weights: Array) -> Problem:
    """The restated problem with its coefficients' weighted means, and its realisations scaled by their weights."""
    linear = replace(restated.problem, flowsheet=restated.make_flowsheet(weights))
    if not problem.flowsheet.aversion:
        return linear
    scales = weigh_realisations(problem, problem.scenarios, weights) * [[mine.searched] for mine in problem.mines]
    return replace(linear, amounts=linear.amounts * scales[problem.mine_of, :, None])


def _follows_prices(problem: Problem, restated: Restated) -> bool:
    """Whether flows may depend on the path of a coefficient."""
    has_paths = bool(restated.coefficients) and bool(restated.path.any())
    return has_paths and (problem.paired or problem.flowsheet.has_recourse or bool(problem.flowsheet.reactions))


def _bound_strategies(problem: Problem, restated: Restated, good: Candidate, budget: Budget) -> float | None:
    """The relaxation over all strategies has one price for all scenarios, and one path."""
    if _follows_prices(problem, restated):
        raise UnprovableError(f"its flows depend on the prices, and it has {problem.flowsheet.business.decision_key}")
    weights = _weigh_scenarios(problem, good, restated.path if restated.coefficients and restated.path.any() else None)
    try:
        structure = Superstructure(_average(problem, restated, weights), good.plan.clusters)
    except TooManyChoicesError as error:
        raise UnprovableError(str(error)) from None
    if structure.unproven:
        raise UnprovableError(structure.unproven)
    part = budget.part(PARAMETERS.relaxation_share, PARAMETERS.steps)
    relaxation = StrategicRelaxation(structure, part.seconds_left)
    relaxation.solve(part, PARAMETERS.gap)
    if relaxation.bound is None:
        relaxation.prove_bound(budget.part(PARAMETERS.final_share))
    return (
        relaxation.tighten_bound(budget.part(0.5))
        if relaxation.gap <= PARAMETERS.gap and budget.end < np.inf
        else relaxation.bound
    )


def _relax(linear: Problem, plan: Plan, budget: Budget) -> Relaxation | None:
    """The solved relaxation, or None if it does not come near its optimum in time."""
    relaxation = Relaxation(RelaxedProblem(linear, plan.clusters), budget.seconds_left)
    relaxation.solve(budget, PARAMETERS.gap)
    return relaxation if relaxation.gap <= PARAMETERS.usable_gap else None


def _classify(problem: Problem, restated: Restated, is_fine: bool) -> Array:
    """[scenario]: its class. Within one, the flows are independent of the path, so its mean path may stand for all."""
    by_orebody = problem.scenarios[np.argmax([mine.searched for mine in problem.mines])]
    is_one_orebody = sum(mine.searched > 1 for mine in problem.mines) <= 1
    if restated.coefficients and problem.flowsheet.aversion and not _follows_prices(problem, restated):
        return by_orebody if is_one_orebody else restated.path
    if _follows_prices(problem, restated):
        return restated.path
    return by_orebody % PARAMETERS.most_classes * is_fine


def _bound_classes(
    context: SearchContext,
    restated: Restated,
    good: Candidate,
    weights: Array,
    solved: Relaxation | None,
    budget: Budget,
) -> float | None:
    """The least of a few Lagrangians. Their prices differ by class of scenarios, about those of a solved relaxation.

    Without one, the start's prices and the plan's schedule stand in.
    """
    problem, linear, plan = context.problem, restated.problem, good.plan
    has_time = budget.part(PARAMETERS.class_share).seconds_left > PARAMETERS.least_class_seconds
    may_spread = not problem.by_block.any()  # the routes of single blocks are too many to follow at every step
    of = _classify(problem, restated, is_fine=may_spread and has_time and solved is not None)
    if of.max() >= PARAMETERS.most_classes:
        raise UnprovableError(f"its flows depend on the prices, which have more than {PARAMETERS.most_classes} paths")
    classes: list[ScenarioClass] = []
    for number in np.unique(of):
        own = weights * (of == number)
        if restated.coefficients or not classes:
            model, routes = make_linear_model(replace(linear, flowsheet=restated.make_flowsheet(own)))
        if not model.is_finite:
            raise UnprovableError("its over-estimate has no finite value")
        if budget.is_over():
            return None
        classes.append(ScenarioClass(own.sum(), model, routes, weigh_realisations(problem, problem.scenarios, own)))
    mean = _adopt_prices(model, context, solved.prices if solved else None)
    spread = np.repeat(mean[None], len(classes), axis=0)
    if may_spread and classes[1:]:
        blocks = solved.relaxed.blocks if solved else np.flatnonzero(plan.period < linear.periods)
        mined = solved.mined if solved else np.arange(linear.periods)[:, None] >= plan.period[blocks]
        spread = spread_prices(
            linear,
            plan.clusters,
            blocks,
            mined,
            classes,
            mean,
            good.figures.objective,
            budget.part(PARAMETERS.class_share),
        )
    bounds, further = list[float | None](), budget.part(PARAMETERS.class_share)
    for reach in PARAMETERS.reaches if (spread != mean).any() else (0.0,):
        part = budget.part(PARAMETERS.final_share)
        if not (bounds and further.is_over()):
            bounds.append(_evaluate_lagrangian(linear, classes, mean + reach * (spread - mean), part))
    return min((bound for bound in bounds if bound is not None), default=None)


def _evaluate_lagrangian(linear: Problem, classes: list[ScenarioClass], prices: Array, budget: Budget) -> float | None:
    """At [class, period, term] prices. None if time runs out."""
    outlooks, constant = [], 0.0
    for own, own_prices in zip(classes, prices, strict=True):
        network, priced = own.routes.network, own.routes.priced(own_prices)
        outlooks.append(Outlook(network, priced, own.realisations))
        constant += own.chance * (
            price_constant_terms(own.model, own_prices) + value_opening_stocks(linear, network, priced)
        )
    mined = value_best_mining(linear, outlooks, find_earliest_periods(linear), budget)
    return None if mined is None else mined + constant


def _adopt_prices(model: LinearModel, context: SearchContext, prices: Array | None) -> Array:
    """[period, term]: those prices, or else the start's, within the limits under which they prove a bound."""
    if prices is None:
        known, nothing = context.guidance.shadow_prices, np.zeros(len(model.penalty))
        prices = np.array([known.get((term.name, term.limit.side), nothing) for term in model.terms])
        prices = prices.reshape(-1, len(nothing)).T
    own = find_limit_prices(model.terms, prices[:, : len(model.terms)])  # any further rows are those of trains
    most = np.where([term.exponent == 1 for term in model.terms], model.penalty, np.where(model.penalty, np.inf, 0))
    return sum_later_prices(model.terms, own.clip(0, most))
