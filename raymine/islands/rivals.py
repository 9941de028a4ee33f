"""Values the plans of long runs on all scenarios while those runs go on, so that the best plan keeps up with them."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.evaluator import Candidate
from raymine.search.state import State


class RivalParameters(NamedTuple):
    """How much of one core the rivals take."""

    share: float = 0.02  # of the search's time so far, at most
    least_seconds: float = 0.25  # that must have been saved up for one


PARAMETERS = RivalParameters()


class Rivals:
    """A thread of the driver that freezes a copy of a run's hot plan, and values it. No island waits for it."""

    def __init__(self, context: SearchContext, monitor: Monitor, start: float) -> None:
        """The search began at `start` on the monitor's clock."""
        self._shared, self._monitor, self._start = context, monitor, start
        self._thread, self._own = ThreadPoolExecutor(1, "raymine-rivals"), Monitor()
        self._own.start_clock(np.inf)
        self._found: dict[int, Future[Candidate | None]] = {}  # by island
        self._seconds = 0.0

    def trade(self, island: int, state: State) -> State:
        """The state with the island's last rival as its best plan, if it is. The next is begun if there is time."""
        if self._shared.problem.has_mining_rules:  # a hot plan's shapes are not set, and no short freezing sets them
            return state
        if island in self._found and self._found[island].done():
            rival = self._found.pop(island).result()
            state = replace(state, best=rival) if rival and rival.beats(state.best) else state
        saved = PARAMETERS.share * (self._monitor.seconds - self._start) - self._seconds
        if saved >= PARAMETERS.least_seconds and all(each.done() for each in self._found.values()):
            self._found[island] = self._thread.submit(self._find_rival, state, saved)
        return state

    def close(self) -> None:
        self._own.interrupt.set()
        self._thread.shutdown()

    @cached_property
    def _context(self) -> SearchContext:
        return self._shared.for_another_thread()

    def _find_rival(self, state: State, seconds: float) -> Candidate | None:
        assert state.paused is not None
        context, started = self._context.at(state), self._own.seconds
        budget = Budget(self._own, started, started + min(seconds, 4 * PARAMETERS.least_seconds))
        plan = state.paused.preview(context, budget, np.random.default_rng([state.seed, state.step]))
        rival = None if plan is None else context.evaluator.evaluate(plan)
        self._seconds += self._own.seconds - started
        return rival
