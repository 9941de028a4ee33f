"""The ultimate pit and its nested shells, found as maximum closures of the blocks' mean values."""

import time
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal, InvalidOperation

import numpy as np

from raymine.errors import InputError
from raymine.formats.problem.repricing import Repricer
from raymine.jit import Array
from raymine.model.memory import reusing_memory
from raymine.model.plan import empty_plan
from raymine.model.problem import Problem
from raymine.model.result import Result, Spread, spread
from raymine.pit.arcs import among, latest_above, top_down
from raymine.pit.shells import nested_shells
from raymine.valuation.alone import block_values, value_by_scenario

FACTORS = np.arange(1, 21) / 20  # the usual shells' factors, which multiply the values of the blocks that gain
MOST_FACTORS = 500


@reusing_memory()
def ultimate_pit(problem: Problem) -> tuple[Result, Array, Array]:
    """The smallest optimal pit, as a result whose plan mines it all in period 1.

    Also returns two [block] arrays: the factor of the first of the usual shells that holds it, or NaN, and its value.
    """
    started = time.perf_counter()
    values, destination = block_values(problem)
    shell = find_gain_shells(problem, values, FACTORS)
    inside, value = shell < len(FACTORS), float(values[shell < len(FACTORS)].sum())
    period = np.where(inside, 0, problem.periods).astype(np.int16)
    why = "The pit is empty: at its best destination that is not a pile, no block pays for itself and those above it."
    if (problem.earliest >= problem.periods).any():
        why += " Blocks that may never be mined, and those under them, do not count."
    result = Result(
        objective=value,
        npv=Spread(value, *map(float, spread(value_by_scenario(problem, inside))[1:])),
        penalty=0.0,
        deviations={},
        scenarios=problem.scenarios.shape[1],
        plan=replace(empty_plan(problem, {}), period=period, destination=destination),
        bound=value,
        method="pit",
        seconds=time.perf_counter() - started,
        notes=() if inside.any() else (why,),
    )
    return result, np.append(FACTORS, np.nan)[shell], values


def read_factors(text: str) -> Array:
    """Ascending factors from `FIRST:LAST:STEP`, or from a list with commas."""
    remedy = "Give FIRST:LAST:STEP, as in `--factors 0.3:1.5:0.05`, or a list, as in `--factors 0.5,0.8,1`."
    try:
        numbers = [Decimal(part) for part in text.split(":" if ":" in text else ",")]
    except InvalidOperation:
        raise InputError(f"`--factors` is `{text}`, which is not made of numbers. {remedy}") from None
    if not all(each.is_finite() and Decimal("1e-9") <= each <= 1000 for each in numbers):
        raise InputError(f"`--factors` is `{text}`, but each number must be above 0 and at most 1,000. {remedy}")
    if ":" in text:
        if len(numbers) != 3 or numbers[1] < numbers[0]:
            raise InputError(f"`--factors` is `{text}`, which is no rising range. {remedy}")
        first, last, step = numbers
        numbers = [first + at * step for at in range(min(int((last - first) / step), MOST_FACTORS) + 1)]
    if len(numbers) > MOST_FACTORS:
        raise InputError(f"`--factors` is `{text}`, which gives over {MOST_FACTORS} shells. Take larger steps.")
    return np.unique(np.array(numbers, float))


def find_gain_shells(problem: Problem, values: Array, factors: Array) -> Array:
    """As `find_shells`, with the [block] values of the blocks that gain multiplied by each factor."""
    gains, costs = values.clip(min=0), values.clip(max=0)
    return find_shells(problem, lambda at, own: factors[at] * gains[own] + costs[own], len(factors))


@reusing_memory()
def find_revenue_shells(problem: Problem, names: tuple[str, ...], factors: Array) -> tuple[Array, list[str]]:
    """As `find_shells`, with the parameters of those names multiplied by each factor. Also returns any warning."""
    repricer, notes = Repricer(problem, names), []
    low, high = (block_values(repricer.apply(factor))[0] for factor in (min(factors[0], 1.0), max(factors[-1], 1.0)))
    rounding = 1e-9 * (np.abs(low) + np.abs(high))
    if (factors != 1).any() and not (high > low + rounding).any():
        raise InputError(f"`--scale` has {', '.join(names)}, but no block is worth more for that. Name the prices.")
    if falling := np.count_nonzero(high < low - rounding):
        notes.append(
            f"Blocks that lose value as the factor rises: {falling:,}. The shells are kept nested, so they need not "
            "each be the best pit. Name only prices in `--scale`."
        )

    def weigh(at: int, blocks: Array) -> Array:
        chosen = np.zeros(problem.block_count, bool)
        chosen[blocks] = True
        return block_values(repricer.apply(factors[at]), chosen)[0][blocks]

    return find_shells(problem, weigh, len(factors)), notes


def find_shells(problem: Problem, weigh: Callable[[int, Array], Array], count: int) -> Array:
    """[block]: its first shell, or their `count`. Blocks that may never be mined, or need one, are in none.

    `weigh(shell, blocks)` gives those blocks' values for a shell.
    """
    arcs, blocks = problem.arcs, np.arange(problem.block_count)
    if (problem.earliest >= problem.periods).any():
        blocks = np.flatnonzero(latest_above(arcs, top_down(arcs, blocks), problem.earliest) < problem.periods)
        arcs = among(arcs, blocks, 0)
    shell = np.full(problem.block_count, count, np.int32)
    if len(blocks):
        shell[blocks] = nested_shells(arcs, lambda at, own: weigh(at, blocks[own]), count)
    return shell
