"""Tabu search with long-term memory, after the outline in de Freitas Silva (2014).

Each iteration takes the best of a sample of moves, even if it loses. What it changed is then tabu for a while, unless
changing it again beats the incumbent (aspiration). When the incumbent stops improving, the search returns to the best
plan and diversifies: it first moves blocks to the periods in which they have been least often.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.jit import Array, by_address, inline, lean, signed
from raymine.methods.method import ScheduleMethod
from raymine.search.budget import Budget
from raymine.search.local.block_moves import follow_blocks
from raymine.search.local.context import SearchContext
from raymine.search.local.incumbent import Incumbent, keep_if_best, new_incumbent, note_changes, read_incumbent
from raymine.search.local.move_kind import TrialPlan
from raymine.search.local.move_registry import CHANGES_SCHEDULE, start_move
from raymine.search.local.move_selection import aim_draws, make_usual_mix, spread
from raymine.search.local.trials import end_trial, find_least_gain, make_strict_trial, price_trial
from raymine.search.rng import below
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable
from raymine.valuation.ledger import BLOCKS, OBJECTIVE, POLICIES, find_marginals

NOW, LAST_IMPROVED = range(2)  # entries of `clock`: the current iteration, and the last that improved the incumbent
_BATCH = 4000  # trials between checks of the budget


@by_address
class TabuLists(NamedTuple):
    """The short-term and long-term memory of one search, as tables for kernels."""

    kinds: Array  # int8: kinds of move, each as often as it should be drawn
    block_until: Array  # [block]: the iteration up to which it is tabu
    policy_until: Array  # [period, group]: the same for an entry of the policy
    visits: Array  # [block, period or unmined] uint8: how often it has entered or left that period
    clock: Array  # [2] int64: see NOW and LAST_IMPROVED


@storable
@dataclass(frozen=True)
class TabuMemory:
    """What the method keeps between rounds."""

    visits: Array | None = None  # as in `TabuLists`
    is_stuck: bool = False  # whether the next search must first diversify


class Tabu(ScheduleMethod):
    """Runs one search after another, each from the best plan so far."""

    name = "tabu"

    candidates: int = Field(default=100, ge=1, le=10**5)  # moves priced in an iteration
    tenure: int = Field(default=5, ge=0, le=10**6)  # iterations for which a change stays tabu, on average
    patience: int = Field(default=500, ge=1, le=10**9)  # iterations without a better incumbent that end a search
    diversify: int = Field(default=10, ge=0, le=10**6)  # moves to rarely visited periods before the next search

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        whole, budget = budget, budget.lasting(budget.time_slice)
        plan, problem = state.current.plan, context.problem
        memory = state.recall(TabuMemory)
        known = memory.visits
        visits = np.zeros((problem.block_count, problem.periods + 1), np.uint8) if known is None else known.copy()
        work, value, is_stuck = 0, context.evaluator.value_of(plan), memory.is_stuck
        iterations = max(_BATCH // self.candidates, 1)
        while not budget.is_over(work):
            trial = make_strict_trial(context, plan, rng)
            ledger, mix = trial.ledger, make_usual_mix(context.space, trial)
            if not mix.any():
                return state.settled()
            tabu = np.zeros(problem.block_count, np.int64), np.zeros(plan.policy.shape, np.int64)
            lists = TabuLists(spread(mix, 256).astype(np.int8), *tabu, visits, np.zeros(2, np.int64))
            incumbent, rare = (
                new_incumbent(ledger, context.evaluator.ledgers.share_rows(ledger)),
                self.diversify * is_stuck,
            )
            # The incumbent is the best since the diversification, so that the search has time to climb back.
            while not budget.is_over(work) and lists.clock[NOW] - lists.clock[LAST_IMPROVED] < self.patience:
                aim_draws(trial.buffer, trial.frontier, problem.flowsheet.discount)
                find_marginals(ledger)
                count = min(rare or iterations, iterations)
                _run_iterations(trial, lists, incumbent, count, self.candidates, self.tenure, rare > 0)
                rare, work = max(rare - count, 0), work + count * self.candidates
                context.evaluator.report_value(budget.monitor, incumbent.objective[0], count * self.candidates)
            is_stuck = not budget.is_over(work)
            if incumbent.objective[0] > value:
                plan, value = read_incumbent(context.evaluator, incumbent, plan), incumbent.objective[0]
        return offer_plan(context, state, plan, whole, rng).remember(TabuMemory(visits, is_stuck))


@lean
def _start_move(trial: TrialPlan, kind: int) -> bool:
    return start_move(trial, kind)


@inline
def _is_tabu(trial: TrialPlan, lists: TabuLists) -> bool:
    ledger, until = trial.ledger, 0
    for change in range(ledger.counts[BLOCKS]):
        until = max(until, lists.block_until[ledger.block_log[change, 0]])
    for change in range(ledger.counts[POLICIES]):
        until = max(until, lists.policy_until[ledger.policy_log[change, 1], ledger.policy_log[change, 0]])
    return until > lists.clock[NOW]


@inline
def _score_rarity(trial: TrialPlan, lists: TabuLists) -> float:
    """Higher the less often the trial's blocks have been where it puts them."""
    ledger, visits = trial.ledger, 0.0
    for block in ledger.block_log[: ledger.counts[BLOCKS], 0]:
        visits += lists.visits[block, ledger.routing.period[block]]
    return -visits / ledger.counts[BLOCKS]


@inline
def _make_tabu(trial: TrialPlan, lists: TabuLists, tenure: int) -> None:
    ledger = trial.ledger
    until = lists.clock[NOW] + 1 + tenure // 2 + below(trial.buffer.random, tenure + 1)
    for change in range(ledger.counts[BLOCKS]):
        block = ledger.block_log[change, 0]
        lists.block_until[block] = until
        for period in (signed(ledger.block_log[change, 1]), signed(ledger.routing.period[block])):
            lists.visits[block, period] = min(lists.visits[block, period] + 1, 255)
    for change in range(ledger.counts[POLICIES]):
        lists.policy_until[ledger.policy_log[change, 1], ledger.policy_log[change, 0]] = until


@lean
def _run_iterations(
    trial: TrialPlan,
    lists: TabuLists,
    incumbent: Incumbent,
    iterations: int,
    candidates: int,
    tenure: int,
    diversifying: bool,
) -> None:
    """Run so many iterations. A candidate is stored as the random state that drew it, and the best is drawn again."""
    ledger, random = trial.ledger, trial.buffer.random
    if not diversifying:
        keep_if_best(ledger, incumbent)
    for _ in range(iterations):
        best, best_kind, best_draw, least = -np.inf, -1, random[0], find_least_gain(ledger)
        for _ in range(candidates):
            kind = signed(lists.kinds[below(random, len(lists.kinds))])
            draw = random[0]
            if (diversifying and not CHANGES_SCHEDULE[kind]) or not _start_move(trial, kind):
                continue
            merit = price_trial(ledger, np.inf if diversifying else -best)
            is_new_best = ledger.totals[OBJECTIVE] + merit > incumbent.objective[0] + least and not diversifying
            # Moves that change nothing would always be the least bad, and shares have no tabu to stop them cycling.
            is_void = abs(merit) <= least or (merit < 0 and ledger.counts[BLOCKS] + ledger.counts[POLICIES] == 0)
            if merit > -1e18 and not is_void and (is_new_best or not _is_tabu(trial, lists)):
                score = _score_rarity(trial, lists) if diversifying else merit
                if score > best:
                    best, best_kind, best_draw = score, kind, draw
            end_trial(ledger, False)
        if best_kind >= 0:
            after, random[0] = random[0], best_draw
            _start_move(trial, best_kind)
            random[0] = after
            price_trial(ledger, np.inf)
            _make_tabu(trial, lists, tenure)
            note_changes(ledger, incumbent)
            follow_blocks(ledger, trial.frontier)
            end_trial(ledger, True)
        lists.clock[NOW] += 1
        before = incumbent.objective[0]
        if not diversifying:
            keep_if_best(ledger, incumbent)
        if diversifying or incumbent.objective[0] > before + least:
            lists.clock[LAST_IMPROVED] = lists.clock[NOW]
