"""A rough plan made beside a long start, so that a run has a feasible one within the first tenth of its time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from raymine.errors import InputError
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.evaluator import Candidate
from raymine.search.starts.start import Start
from raymine.search.state import repair_plan


class StopgapParameters(NamedTuple):
    """Shares are of the whole run's time."""

    least_seconds: float = 15.0  # a shorter run would lose more by it than it is worth
    patience: float = 0.03  # after which it is begun, unless the start has ended
    share: float = 0.01  # for its own start, whose indispensable steps take longer if they must
    repair_share: float = 0.2  # for a plan that breaks a hard limit; each try at mending it takes a tenth of that


PARAMETERS = StopgapParameters()


class Stopgap:
    """Calls `make` on a short budget in a thread, and reports the plan's value. The run may last so many `seconds`."""

    def __init__(self, make: Callable[[Budget], Start], monitor: Monitor, seconds: float) -> None:
        self._monitor, self._own, thread = monitor, Monitor(), ThreadPoolExecutor(1, "raymine-stopgap")
        self._own.start_clock(seconds, gone=monitor.seconds)
        self._found = thread.submit(self._wait_and_make, make, seconds)
        thread.shutdown(wait=False)

    def cancel(self) -> None:
        """Give up on a plan that is not made yet, without waiting."""
        self._own.interrupt.set()

    def finish(self) -> Candidate | None:
        """The plan, if a feasible one was reported."""
        self.cancel()
        return self._found.result()

    def _wait_and_make(self, make: Callable[[Budget], Start], seconds: float) -> Candidate | None:
        own, whole = self._own, Budget(self._own, 0.0, seconds)
        if not PARAMETERS.least_seconds <= seconds < np.inf or own.interrupt.wait(PARAMETERS.patience * seconds):
            return None
        try:
            context, state, *_ = make(whole.part(PARAMETERS.share))
            state = repair_plan(context, state, whole.part(PARAMETERS.repair_share), np.random.default_rng(0))
        except InputError:  # an expression has no value for this plan; the search says so if that holds for its own
            return None
        if state.best.value is None or own.interrupt.is_set():
            return None
        self._monitor.report_plan(state.best.value)
        return state.best
