"""A rough plan made beside a long start, so that a run has a feasible one within the first tenth of its time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from raymine.errors import InputError
from raymine.model.memory import release_memory
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.evaluator import Candidate
from raymine.search.starts.start import Start
from raymine.search.state import State, repair_plan


class StopgapParameters(NamedTuple):
    """Shares are of the whole run's time."""

    least_seconds: float = 15.0  # a shorter run would lose more by it than it is worth
    patience: float = 0.03  # after which it is begun, unless the start has ended
    idle_patience: float = 0.1  # seconds, in place of that, in a long run with a core to spare
    long_run: float = 100.0  # seconds
    share: float = 0.01  # for its own start, whose indispensable steps take longer if they must
    most_seconds: float = 6.0  # for that start
    repair_share: float = 0.2  # for a plan that breaks a hard limit; each try at mending it takes a tenth of that
    improving: float = 40.0  # seconds: it is improved as quickly as in a run of this length


PARAMETERS = StopgapParameters()

Improve = Callable[[SearchContext, State, Budget, np.random.Generator], State]


class Stopgap:
    """In a thread, it calls `make` on a short budget, and reports the plan's value. `run` is the whole run's budget.

    Where a core is spare, it begins at once, and the plan also gets the quick steps of `improve`.
    """

    def __init__(self, make: Callable[[Budget], Start], improve: Improve, run: Budget) -> None:
        self._run, self._own, self._best = run, Monitor(), list[Candidate]()
        self._own.start_clock(run.end, gone=run.monitor.seconds)
        thread = ThreadPoolExecutor(1, "raymine-stopgap")
        self._done = thread.submit(self._wait_and_make, make, improve)
        thread.submit(release_memory)
        thread.shutdown(wait=False)

    def cancel(self) -> None:
        """Give up on a plan that is not made yet, without waiting."""
        self._own.interrupt.set()

    def finish(self) -> Candidate | None:
        """The last plan that was reported, if any."""
        self.cancel()
        with suppress(InputError):  # an expression has no value for this plan; the search says so if for its own too
            self._done.result()
        return self._best[-1] if self._best else None

    def _wait_and_make(self, make: Callable[[Budget], Start], improve: Improve) -> None:
        own, seconds, rng = self._own, self._run.end, np.random.default_rng(0)
        whole, has_core = Budget(own, 0.0, seconds), self._run.cores > 1 and seconds >= PARAMETERS.long_run
        if not PARAMETERS.least_seconds <= seconds < np.inf:
            return
        if own.interrupt.wait(PARAMETERS.idle_patience if has_core else PARAMETERS.patience * seconds):
            return
        brief = whole.lasting(min(PARAMETERS.share * seconds, PARAMETERS.most_seconds))
        context, state, *_ = make(brief)
        is_quick = not brief.is_over()  # if not, the problem is so large that the start proper needs the core
        self._report(state := repair_plan(context, state, whole.part(PARAMETERS.repair_share), rng))
        if has_core and is_quick and context.space.decisions and not own.must_stop:
            self._report(improve(context, state, whole.lasting(PARAMETERS.improving), rng))

    def _report(self, state: State) -> None:
        if state.best.value is not None and not self._own.must_stop:
            self._best.append(state.best)
            self._run.monitor.report_plan(state.best.value)
