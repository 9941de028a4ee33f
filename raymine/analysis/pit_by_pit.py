"""The pit-by-pit table: what each nested shell holds and is worth at the problem's own prices."""

from collections.abc import Iterator

import numpy as np

from raymine.analysis.ultimate_pit import find_shells
from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.result import spread
from raymine.pit.arcs import among
from raymine.pit.closure import maximum_closure
from raymine.valuation.alone import value_by_scenario
from raymine.valuation.pit_accounts import BlockAccounts

_LONGEST_LIFE = 2000  # periods; cash after that counts for nothing
_PERCENTILES = ("p10", "p50", "p90")


def tabulate_shells(
    problem: Problem, factors: Array, shell: Array, values: Array, accounts: BlockAccounts
) -> dict[str, Array]:
    """The table's columns. `shell` [block] is its first shell or their number, and `values` [block] its mean value."""
    flowsheet, count, blocks = problem.flowsheet, len(factors), np.flatnonzero(shell < len(factors))
    rock, ore, worth = np.zeros((3, count, problem.scenarios.shape[1]))
    held = np.zeros((count, len(flowsheet.attributes)))  # in the ore
    for mine, realisations in zip(problem.mines, problem.scenarios, strict=False):
        own = blocks[(blocks >= mine.blocks.start) & (blocks < mine.blocks.stop)]
        for realisation in range(mine.searched):
            amounts, has_it = problem.amounts[own, realisation], realisations == realisation
            in_ore = _accumulate(shell[own], amounts * accounts.is_ore[own, realisation, None], count)
            rock[:, has_it] += _accumulate(shell[own], amounts[:, [flowsheet.mass]], count)
            ore[:, has_it] += in_ore[:, [flowsheet.mass]]
            worth[:, has_it] += _accumulate(shell[own], accounts.value[own, realisation, None], count)
            held += in_ore * has_it.mean()
    if flowsheet.uncertain:  # the accounts have only the mean prices
        worth[:] = 0.0
        for number in np.unique(shell[blocks]):
            worth[number:] += value_by_scenario(problem, shell == number)
    value, milled = _accumulate(shell[blocks], values[blocks, None], count)[:, 0], ore.mean(axis=1)
    per_ore = 1 / np.where(milled != 0, milled, np.nan)

    columns = {
        "shell": np.arange(1.0, count + 1),
        "factor": factors,
        "blocks": np.bincount(shell, minlength=count + 1)[:-1].cumsum() * 1.0,
    }
    columns |= {"rock": rock.mean(axis=1), "ore": milled, "waste": (rock - ore).mean(axis=1)}
    columns |= {"strip_ratio": columns["waste"] * per_ore, "value": value}
    columns["best_case_npv"], columns["worst_case_npv"] = _discount_shells(problem, shell, count, values, accounts)
    for name, table in (("value", worth), ("ore", ore)):
        figures = np.array([spread(row)[1:] for row in table]).T
        columns |= {f"{name}_{level}": row for level, row in zip(_PERCENTILES, figures, strict=True)}
    for number, name in enumerate(flowsheet.attributes):
        if number != flowsheet.mass:
            columns |= {f"ore.{name}": held[:, number], f"grade.{name}": held[:, number] * per_ore}
    return columns


def _accumulate(shell: Array, amounts: Array, count: int) -> Array:
    """[shell, column]: the totals of [block, column] amounts within each shell."""
    return np.column_stack([np.bincount(shell, column, count).cumsum() for column in amounts.T])


def _discount_shells(problem: Problem, shell: Array, count: int, values: Array, accounts: BlockAccounts) -> Array:
    """[(best case, worst case), shell]: its NPV if mined shell by shell, and if mined bench by bench as one pit."""
    if any(mine.cells is None for mine in problem.mines):
        return np.full((2, count), np.nan)
    depth = np.concatenate(list(_list_depths(problem)))
    benches, inside = int(depth.max()) + 1, shell < count
    units, amounts = (shell * benches + depth)[inside], np.column_stack([values, accounts.load])[inside]
    table = np.column_stack([np.bincount(units, each, count * benches) for each in amounts.T]).reshape(
        count, benches, -1
    )
    orders = [(table[: at + 1].reshape(-1, table.shape[2]), table[: at + 1].sum(axis=0)) for at in range(count)]
    return np.array([[_discount_order(problem, each, accounts.room) for each in pair] for pair in orders]).T


def _list_depths(problem: Problem) -> Iterator[Array]:
    for mine in problem.mines:
        assert mine.cells
        yield mine.cells.shape[0] - 1 - mine.cells.index // (mine.cells.shape[1] * mine.cells.shape[2])


def _discount_order(problem: Problem, units: Array, room: Array) -> float:
    """The NPV of [unit, (value, each load)] mined in order. A period ends when any maximum is reached.

    Beyond the last period, its maximums and its rate of discount go on.
    """
    totals = np.vstack([np.zeros(units.shape[1]), units[units.any(axis=1)].cumsum(axis=0)])
    steps, discount, at, npv = np.arange(len(totals)), problem.flowsheet.discount, 0.0, 0.0
    fall = discount[-1] / discount[-2] if len(discount) > 1 else discount[0]
    for period in range(_LONGEST_LIFE):
        own, end = min(period, len(discount) - 1), float(steps[-1])
        for used, most in zip(totals.T[1:], room[own], strict=True):
            limit = np.interp(at, steps, used) + max(most, 0.0)
            if limit < used[-1]:
                unit = int(np.searchsorted(used, limit, side="right")) - 1
                end = min(end, unit + (limit - used[unit]) / (used[unit + 1] - used[unit]))
        npv += np.diff(np.interp([at, end], steps, totals[:, 0]))[0] * discount[own] * fall ** (period - own)
        if end == steps[-1] or (end <= at and own < period):
            break
        at = end
    return npv


def find_pit_chances(problem: Problem, accounts: BlockAccounts) -> Array | None:
    """[block]: the share of its mine's searched realisations whose own ultimate pit holds it; None if all have one."""
    if all(mine.searched == 1 for mine in problem.mines):
        return None
    searched = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
    most = np.where(np.arange(accounts.value.shape[1]) < searched[:, None], accounts.value, -np.inf).max(axis=1)
    blocks = np.flatnonzero(find_shells(problem, lambda _, own: most[own], 1) == 0)  # it holds each of those pits
    arcs, chance = among(problem.arcs, blocks, 0), np.zeros(problem.block_count)
    for realisation in range(int(searched.max())):
        chance[blocks] += maximum_closure(arcs, accounts.value[blocks, realisation] * (realisation < searched[blocks]))
    return chance / searched
