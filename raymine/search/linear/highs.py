"""An integer programme, built from arrays and solved with HiGHS within a budget."""

import threading
from copy import copy
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget

QUICK = {"mip_allow_restart": False, "mip_detect_symmetry": False, "mip_pscost_minreliable": 1}
_GRACE = 0.4  # seconds for HiGHS to notice that it must stop
_MOST_NODES = 2**31 - 1  # HiGHS refuses more
_FORBIDDING = 1e3  # times all the gains
_LARGEST = 1e15  # HiGHS refuses such a coefficient, and for one that is NaN it "proves" a wrong optimum

Numbers = Array | float


@dataclass(frozen=True)
class Answer:
    levels: Array | None  # [column]: the best solution found
    bound: float  # minus infinity if there is no solution at all
    is_final: bool  # whether it has proved that solution to be within the gap, or that there is none


class Model:
    """Maximises. Every column is at least 0."""

    def __init__(self) -> None:
        self.size = self._height = 0
        self._columns: list[tuple[Array, ...]] = []
        self._rows: list[tuple[Array, Array]] = []
        self._entries: list[tuple[Array, ...]] = []
        self._gains: list[tuple[Array, ...]] = []
        self._narrowed: list[tuple[Array, ...]] = []

    def add_columns(self, start: Array, whole: Array | bool, least: Numbers = 0.0, most: Numbers = 1.0) -> Array:
        """A column for each value of a solution to start from. Returns their numbers."""
        self._columns.append(tuple(np.broadcast_arrays(np.asarray(start, float), whole, least, most)))
        self.size += len(start)
        return np.arange(self.size - len(start), self.size)

    def add_table(self, start: Array, whole: bool, least: Numbers = 0.0, most: Numbers = 1.0) -> Array:
        """The same in any shape."""
        least, most = (np.broadcast_to(each, start.shape).ravel() for each in (least, most))
        return self.add_columns(start.ravel(), whole, least, most).reshape(start.shape)

    def narrow(self, columns: Array, least: Numbers, most: Numbers) -> None:
        self._narrowed.append(tuple(part.ravel() for part in np.broadcast_arrays(columns, least, most)))

    def narrowed(self, columns: Array, levels: Array) -> "Model":
        """A copy in which some columns are fixed. It shares all else."""
        other = copy(self)
        other._narrowed = [*self._narrowed, (columns, levels, levels)]
        return other

    @property
    def start(self) -> Array:
        return np.concatenate([part[0] for part in self._columns])

    def add_rows(self, count: int, least: Numbers, most: Numbers) -> Array:
        self._rows.append((np.full(count, least, float), np.full(count, most, float)))
        self._height += count
        return np.arange(self._height - count, self._height)

    def add_row_table(self, least: Numbers, most: Numbers) -> Array:
        """Rows in the shape of their limits."""
        low, high = np.broadcast_arrays(least, most)
        return self.add_rows(low.size, low.ravel(), high.ravel()).reshape(low.shape)

    def put(self, rows: Array, columns: Array, values: Array | float) -> None:
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, values)))

    def gain(self, columns: Array, values: Numbers) -> None:
        self._gains.append(tuple(part.ravel() for part in np.broadcast_arrays(columns, values)))

    def objective(self, levels: Array) -> float:
        return float(sum(levels[columns] @ values for columns, values in self._gains))

    def solve(self, budget: Budget, nodes: int | None, gap: float = 0.0, **options: object) -> Answer:
        """The budget's work does not count: the limit on `nodes` stands for it."""
        if budget.is_over():
            return Answer(None, np.inf, False)
        start, whole, least, most = (np.concatenate(parts) for parts in zip(*self._columns, strict=True))
        for columns, low, high in self._narrowed:
            least[columns], most[columns] = np.maximum(least[columns], low), np.minimum(most[columns], high)
            start[columns] = start[columns].clip(least[columns], most[columns])
        columns, gains = (np.concatenate(parts) for parts in zip(*self._gains, strict=True))
        gain = np.bincount(columns, gains, self.size)
        # A cost far beyond all gains forbids its column, and does so as well at a size that HiGHS can work with.
        floor = -_FORBIDDING * (max(gain.clip(min=0).sum(), np.abs(gain * start).sum()) or np.inf)
        free = np.abs(gain[(least < most) & (gain != 0) & (gain > floor)])
        gain = np.where(least < most, np.maximum(gain, floor), gain)
        unit = float(np.median(free)) if len(free) else 1.0
        rows, columns, values = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values.astype(float), (rows, columns)), shape=(self._height, self.size))
        matrix.eliminate_zeros()
        if not ((np.abs(matrix.data) < _LARGEST).all() and np.isfinite(gain).all()):
            return Answer(None, np.inf, False)

        low, high = (np.concatenate(parts) for parts in zip(*self._rows, strict=True))
        lp = make_linear_programme(matrix, -gain / unit, (least, most), (low, high))
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[flag] for flag in whole.tolist()]
        usual = {"threads": 1, "mip_rel_gap": gap, "mip_feasibility_tolerance": 1e-7}
        limits = {"time_limit": budget.seconds_left, "mip_max_nodes": min(nodes or _MOST_NODES, _MOST_NODES)}
        answer = _Run(make_solver(usual | limits | options), lp, start).wait(budget)
        return Answer(answer.levels, answer.bound * unit, answer.is_final)


def make_linear_programme(
    matrix: sparse.csc_array, cost: Array, columns: tuple[Array, Array], rows: tuple[Array, Array]
) -> Any:
    """To be minimised, with the lower and upper limits of its columns and rows."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, (lp.col_lower_, lp.col_upper_), (lp.row_lower_, lp.row_upper_) = cost, columns, rows
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return lp


def make_solver(options: dict[str, object]) -> Any:
    highs = highspy.Highs()
    for name, setting in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, setting) == highspy.HighsStatus.kError:  # it would go on without
            raise ValueError(f"HiGHS refuses {setting!r} for its option `{name}`.")
    return highs


class _Run:
    """HiGHS in a thread of its own, since it can be slow to look at the clock and never looks at Ctrl-C.

    It also fails in a thread that has run it before with another number of `threads`.
    """

    def __init__(self, highs: Any, lp: Any, start: Array) -> None:
        self._answer, self._must_stop = Answer(None, np.inf, False), False
        self._thread = threading.Thread(target=self._solve, args=(highs, lp, start))
        self._thread.start()

    def wait(self, budget: Budget) -> Answer:
        try:
            while self._thread.is_alive() and not budget.is_over():
                self._thread.join(0.1)
                budget.monitor.report()
        finally:
            self._must_stop = True
        self._thread.join(_GRACE)
        return self._answer

    def _solve(self, highs: Any, lp: Any, start: Array) -> None:
        solution = highspy.HighsSolution()
        highs.passModel(lp)
        solution.col_value = start
        highs.setSolution(solution)
        highs.cbMipInterrupt.subscribe(self._look_up)
        highs.cbMipImprovingSolution.subscribe(self._note)
        highs.run()
        status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        has_plan = info.primal_solution_status == highspy.kSolutionStatusFeasible
        levels = np.array(highs.getSolution().col_value) if has_plan else None
        if status == statuses.kInfeasible:
            self._answer = Answer(None, -np.inf, True)
        elif status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kSolutionLimit, statuses.kInterrupt):
            is_optimal, bound = status == statuses.kOptimal, -info.mip_dual_bound
            if info.mip_node_count < 0:  # no column is whole, and that bound is not set
                bound = -info.objective_function_value if is_optimal else np.inf
            self._answer = Answer(levels, bound, is_optimal)

    def _look_up(self, event: Any) -> None:
        """Keeps the bound, in case HiGHS does not stop in time to give it."""
        if np.isfinite(bound := -event.data_out.mip_dual_bound):
            self._answer = Answer(self._answer.levels, bound, False)
        event.interrupt(self._must_stop)

    def _note(self, event: Any) -> None:
        self._answer = Answer(np.array(event.data_out.mip_solution), self._answer.bound, False)
