"""Tabu search with long-term memory, after the outline in de Freitas Silva (2014).

Each iteration takes the best of a sample of moves, even if it loses. What it changed is then tabu for a while, unless
changing it again gives a record. When records stop coming, the search goes back to the best plan and first moves
blocks to the periods in which they have been least often.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.jit import Array, inline, lean, signed
from raymine.methods.method import ScheduleMethod
from raymine.search.budget import Budget
from raymine.search.local.incumbent import Incumbent, keep_if_best, new_incumbent, note_changes
from raymine.search.local.move_selection import aim, spread, usual_mix
from raymine.search.local.moves import DESTINATION, SHARE, follow_blocks, start_move
from raymine.search.local.trials import TrialPlan, end_trial, least_gain, merit_of, set_up
from raymine.search.local.workspace import Workspace
from raymine.search.rng import below
from raymine.search.state import State, offer
from raymine.valuation.ledger import BLOCKS, OBJECTIVE, POLICIES, find_marginals

NOW, LAST_RECORD = range(2)  # entries of `clock`
_BATCH = 4000  # trials between looks at the clock


class Memory(NamedTuple):
    kinds: Array  # int8: kinds of move, each as often as it should be drawn
    block_until: Array  # [block]: the iteration up to which it is tabu
    policy_until: Array  # [period, group]
    visits: Array  # [block, period or unmined] uint8: how often it has come or gone there
    clock: Array  # in iterations
    steps: Array  # [3, 3]: scratch


class Tabu(ScheduleMethod):
    name = "tabu"

    candidates: int = Field(default=100, ge=1, le=10**5)  # moves priced in an iteration
    tenure: int = Field(default=5, ge=0, le=10**6)  # iterations, on average
    patience: int = Field(default=500, ge=1, le=10**9)  # iterations without a record that end a search
    diversify: int = Field(default=10, ge=0, le=10**6)  # moves to rare periods before the next

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        whole, budget = budget, budget.lasting(budget.time_slice)
        plan, problem = state.current.plan, space.problem
        known = state.memory.get("visits")
        visits = np.zeros((problem.block_count, problem.periods + 1), np.uint8) if known is None else known.copy()
        work, value, is_stuck = 0, space.value_of(plan), state.memory.get("is_stuck", False)
        iterations = max(_BATCH // self.candidates, 1)
        while not budget.is_over(work):
            trial = set_up(space, plan, rng)
            ledger, mix = trial.ledger, usual_mix(space, trial.frontier)
            if not mix.any():
                return state.settled()
            tabu = np.zeros(problem.block_count, np.int64), np.zeros(plan.policy.shape, np.int64)
            memory = Memory(spread(mix, 256).astype(np.int8), *tabu, visits, np.zeros(2, np.int64), np.zeros((3, 3)))
            incumbent, rare = new_incumbent(ledger, space.ledgers.share_rows(ledger)), self.diversify * is_stuck
            # A record is the best since the diversification, so that the search may first climb back.
            while not budget.is_over(work) and memory.clock[NOW] - memory.clock[LAST_RECORD] < self.patience:
                aim(trial.buffer, trial.frontier, problem.flowsheet.discount)
                find_marginals(ledger)
                count = min(rare or iterations, iterations)
                _search(trial, memory, incumbent, count, self.candidates, self.tenure, rare > 0)
                rare, work = max(rare - count, 0), work + count * self.candidates
                space.report_value(budget.monitor, incumbent.objective[0], count * self.candidates)
            is_stuck = not budget.is_over(work)
            if incumbent.objective[0] > value:
                plan, value = space.recorded(incumbent, plan), incumbent.objective[0]
        return offer(space, state, plan, whole, rng).remembering(visits=visits, is_stuck=is_stuck)


@lean
def _start(trial: TrialPlan, kind: int, steps: Array) -> bool:
    return start_move(trial.ledger, trial.frontier, trial.choices, trial.buffer, kind, steps) >= 0


@inline
def _is_tabu(trial: TrialPlan, memory: Memory) -> bool:
    ledger, until = trial.ledger, 0
    for change in range(ledger.counts[BLOCKS]):
        until = max(until, memory.block_until[ledger.block_log[change, 0]])
    for change in range(ledger.counts[POLICIES]):
        until = max(until, memory.policy_until[ledger.policy_log[change, 1], ledger.policy_log[change, 0]])
    return until > memory.clock[NOW]


@inline
def _rarity(trial: TrialPlan, memory: Memory) -> float:
    """Higher the less often the trial's blocks have been where it puts them."""
    ledger, visits = trial.ledger, 0.0
    for block in ledger.block_log[: ledger.counts[BLOCKS], 0]:
        visits += memory.visits[block, ledger.routing.period[block]]
    return -visits / ledger.counts[BLOCKS]


@inline
def _remember(trial: TrialPlan, memory: Memory, tenure: int) -> None:
    ledger = trial.ledger
    until = memory.clock[NOW] + 1 + tenure // 2 + below(trial.buffer.random, tenure + 1)
    for change in range(ledger.counts[BLOCKS]):
        block = ledger.block_log[change, 0]
        memory.block_until[block] = until
        for period in (signed(ledger.block_log[change, 1]), signed(ledger.routing.period[block])):
            memory.visits[block, period] = min(memory.visits[block, period] + 1, 255)
    for change in range(ledger.counts[POLICIES]):
        memory.policy_until[ledger.policy_log[change, 1], ledger.policy_log[change, 0]] = until


@lean
def _search(
    trial: TrialPlan,
    memory: Memory,
    incumbent: Incumbent,
    iterations: int,
    candidates: int,
    tenure: int,
    diversifying: bool,
) -> None:
    """A candidate is kept as the random state that drew it, and the chosen one is drawn again."""
    ledger, random = trial.ledger, trial.buffer.random
    if not diversifying:
        keep_if_best(ledger, incumbent)
    for _ in range(iterations):
        best, best_kind, best_draw, least = -np.inf, -1, random[0], least_gain(ledger)
        for _ in range(candidates):
            kind = signed(memory.kinds[below(random, len(memory.kinds))])
            draw = random[0]
            if (diversifying and kind >= DESTINATION) or not _start(trial, kind, memory.steps):
                continue
            merit = merit_of(ledger, np.inf if diversifying else -best)
            is_record = ledger.totals[OBJECTIVE] + merit > incumbent.objective[0] + least and not diversifying
            # Moves that change nothing would always be the least bad, and shares have no tabu to stop them cycling.
            is_void = abs(merit) <= least or (kind == SHARE and merit < 0)
            if merit > -1e18 and not is_void and (is_record or not _is_tabu(trial, memory)):
                score = _rarity(trial, memory) if diversifying else merit
                if score > best:
                    best, best_kind, best_draw = score, kind, draw
            end_trial(ledger, False)
        if best_kind >= 0:
            after, random[0] = random[0], best_draw
            _start(trial, best_kind, memory.steps)
            random[0] = after
            merit_of(ledger, np.inf)
            _remember(trial, memory, tenure)
            note_changes(ledger, incumbent)
            follow_blocks(ledger, trial.frontier)
            end_trial(ledger, True)
        memory.clock[NOW] += 1
        before = incumbent.objective[0]
        if not diversifying:
            keep_if_best(ledger, incumbent)
        if diversifying or incumbent.objective[0] > before + least:
            memory.clock[LAST_RECORD] = memory.clock[NOW]
