"""The ultimate pit and its nested shells, found as maximum closures of the blocks' mean values."""

import time
from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.memory import reusing_memory
from raymine.model.plan import empty_plan
from raymine.model.problem import Problem
from raymine.model.result import Result, Spread, spread
from raymine.pit.arcs import among, latest_above, top_down
from raymine.pit.shells import nested_shells
from raymine.valuation.alone import block_values, value_by_scenario

FACTORS = np.arange(1, 21) / 20  # the shells' revenue factors, which multiply the values of the blocks that gain


@reusing_memory()
def ultimate_pit(problem: Problem) -> tuple[Result, Array, Array]:
    """The smallest optimal pit, as a result whose plan mines it all in period 1.

    Also returns two [block] arrays: the factor of the first shell that holds the block, or NaN, and its value.
    """
    started = time.perf_counter()
    values, destination = block_values(problem)
    shell = _find_shells(problem, values)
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


def _find_shells(problem: Problem, values: Array) -> Array:
    """[block]: its first shell, or the number of shells. Blocks that may never be mined, or need one, are in none."""
    arcs, blocks = problem.arcs, np.arange(problem.block_count)
    if (problem.earliest >= problem.periods).any():
        blocks = np.flatnonzero(latest_above(arcs, top_down(arcs, blocks), problem.earliest) < problem.periods)
        arcs = among(arcs, blocks, 0)
    gains, costs = values[blocks].clip(min=0), values[blocks].clip(max=0)
    shell = np.full(problem.block_count, len(FACTORS), np.int32)
    if len(blocks):
        shell[blocks] = nested_shells(arcs, lambda at, own: FACTORS[at] * gains[own] + costs[own], len(FACTORS))
    return shell
