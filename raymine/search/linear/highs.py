"""The interface to the HiGHS solver: a mixed-integer programme that is built from arrays and solved within a budget."""

import threading
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget

# Options for small programmes that are solved often, and only for a few nodes.
QUICK = {"mip_allow_restart": False, "mip_detect_symmetry": False, "mip_pscost_minreliable": 1}
_MOST_NODES = 2**31 - 1  # HiGHS refuses more
_LARGEST = 1e15  # HiGHS refuses such a coefficient, and for one that is NaN it "proves" a wrong optimum

Numbers = Array | float


class HighsParameters(NamedTuple):
    """How HiGHS is watched, and how a programme is scaled for it."""

    poll: float = 0.1  # seconds between looks at the budget while HiGHS runs
    grace: float = 0.4  # seconds for HiGHS to notice that it must stop
    iterations: int = 10  # of the simplex method for each row and column, after which it must be stalling
    forbidding: float = 1e3  # times the sum of all gains: a column's cost is capped there


PARAMETERS = HighsParameters()


@dataclass(frozen=True)
class Answer:
    """The outcome of solving a `Model`."""

    levels: Array | None  # [column]: the best solution found, if any
    bound: float  # on the objective, from above: infinite if nothing is proven, minus infinity if infeasible
    is_final: bool  # whether the solution is proven to be within the gap, or the programme to be infeasible


class Model:
    """A mixed-integer programme that is maximised, with a solution to start from.

    Columns (variables) and rows (constraints) are known by their numbers, and `size` counts the columns. A column's
    level is its value in a solution. The array arguments of a method are broadcast against each other.
    """

    def __init__(self) -> None:
        self.size = self._height = 0
        self._columns: list[tuple[Array, ...]] = []
        self._rows: list[tuple[Array, Array]] = []
        self._entries: list[tuple[Array, ...]] = []
        self._gains: list[tuple[Array, ...]] = []
        self._narrowed: list[tuple[Array, ...]] = []

    def add_columns(self, start: Array, whole: Array | bool, least: Numbers = 0.0, most: Numbers = 1.0) -> Array:
        """Add a column for each level in `start`, from `least` to `most`, and integer if `whole`.

        Returns the columns' numbers.
        """
        self._columns.append(tuple(np.broadcast_arrays(np.asarray(start, float), whole, least, most)))
        self.size += len(start)
        return np.arange(self.size - len(start), self.size)

    def add_table(self, start: Array, whole: bool, least: Numbers = 0.0, most: Numbers = 1.0) -> Array:
        """Like `add_columns`, for a `start` of any shape. The columns' numbers come back in that shape."""
        least, most = (np.broadcast_to(each, start.shape).ravel() for each in (least, most))
        return self.add_columns(start.ravel(), whole, least, most).reshape(start.shape)

    def narrow(self, columns: Array, least: Numbers, most: Numbers) -> None:
        """Tighten the bounds of some columns. Their starting levels are clipped to the new bounds."""
        self._narrowed.append(tuple(part.ravel() for part in np.broadcast_arrays(columns, least, most)))

    def narrowed(self, columns: Array, levels: Array) -> "Model":
        """A copy in which some columns are fixed at some levels. It shares everything else with this model."""
        other = copy(self)
        other._narrowed = [*self._narrowed, (columns, levels, levels)]
        return other

    @property
    def start(self) -> Array:
        """[column]: the levels of the solution to start from."""
        return np.concatenate([part[0] for part in self._columns])

    def add_rows(self, count: int, least: Numbers, most: Numbers) -> Array:
        """Add so many rows, each of whose sums must lie from `least` to `most`. Returns their numbers."""
        self._rows.append((np.full(count, least, float), np.full(count, most, float)))
        self._height += count
        return np.arange(self._height - count, self._height)

    def add_row_table(self, least: Numbers, most: Numbers) -> Array:
        """Like `add_rows`, with a row for each pair of limits. The rows' numbers come back in the limits' shape."""
        low, high = np.broadcast_arrays(least, most)
        return self.add_rows(low.size, low.ravel(), high.ravel()).reshape(low.shape)

    def put(self, rows: Array, columns: Array, values: Array | float) -> None:
        """Add values to the constraint matrix. Values that are put in the same place add up."""
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, values)))

    def gain(self, columns: Array, values: Numbers) -> None:
        """Add values to the columns' coefficients in the objective."""
        self._gains.append(tuple(part.ravel() for part in np.broadcast_arrays(columns, values)))

    def objective(self, levels: Array) -> float:
        """The objective at some [column] levels."""
        return float(sum(levels[columns] @ values for columns, values in self._gains))

    def assemble(self) -> "Programme":
        start, whole, least, most = (np.concatenate(parts) for parts in zip(*self._columns, strict=True))
        for columns, low, high in self._narrowed:
            least[columns], most[columns] = np.maximum(least[columns], low), np.minimum(most[columns], high)
            start[columns] = start[columns].clip(least[columns], most[columns])
        columns, gains = (np.concatenate(parts) for parts in zip(*self._gains, strict=True))
        gain = np.bincount(columns, gains, self.size)
        rows, columns, values = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values.astype(float), (rows, columns)), shape=(self._height, self.size))
        matrix.eliminate_zeros()
        low, high = (np.concatenate(parts) for parts in zip(*self._rows, strict=True))
        return Programme(gain, start, whole, least, most, matrix, low, high)

    def solve(self, budget: Budget, nodes: int | None, gap: float = 0.0, **options: object) -> Answer:
        """See `Programme.solve`."""
        return Answer(None, np.inf, False) if budget.is_over() else self.assemble().solve(budget, nodes, gap, **options)


@dataclass(frozen=True)
class Programme:
    """A `Model` as arrays. The first five are [column], and the last two limit each row's sum."""

    gain: Array
    start: Array
    whole: Array
    least: Array
    most: Array
    matrix: sparse.csc_array
    low: Array
    high: Array

    def scale_for_highs(self) -> tuple[Any, float]:
        """A `HighsLp` with no integer columns, and the unit of its objective. It is None if HiGHS cannot take it."""
        gain, least, most = self.gain, self.least, self.most
        # A cost far beyond all gains only forbids its column. Capped at a size that HiGHS can work with, it still does.
        floor = -PARAMETERS.forbidding * (max(gain.clip(min=0).sum(), np.abs(gain * self.start).sum()) or np.inf)
        free = np.abs(gain[(least < most) & (gain != 0) & (gain > floor)])
        gain = np.where(least < most, np.maximum(gain, floor), gain)
        unit = float(np.median(free)) if len(free) else 1.0
        if not ((np.abs(self.matrix.data) < _LARGEST).all() and np.isfinite(gain).all()):
            return None, unit
        return make_linear_programme(self.matrix, -gain / unit, (least, most), (self.low, self.high)), unit

    def solve(self, budget: Budget, nodes: int | None, gap: float = 0.0, **options: object) -> Answer:
        """Run branch and bound until the relative `gap` is reached, or `nodes` are searched, or the time ends.

        The budget's limit on work is not used: `nodes` takes its place, with None for no limit. Further keywords are
        options of HiGHS. A programme with coefficients that HiGHS cannot take gets an answer that proves nothing.
        """
        lp, unit = self.scale_for_highs()
        if lp is None or budget.is_over():
            return Answer(None, np.inf, False)
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[flag] for flag in self.whole.tolist()]
        usual = {"threads": 1, "mip_rel_gap": gap, "mip_feasibility_tolerance": 1e-7}
        limits = {"time_limit": budget.seconds_left, "mip_max_nodes": min(nodes or _MOST_NODES, _MOST_NODES)}
        answer = _Run(make_solver(usual | limits | options), lp, self.start).wait(budget)
        return Answer(answer.levels, answer.bound * unit, answer.is_final)


class Optimum(NamedTuple):
    """Of a linear programme."""

    objective: float
    levels: Array  # [column]
    duals: Array  # [row]: what a unit more of its limit would gain
    reduced: Array  # [column]: what a unit more of it would gain


class Resolver:
    """Solves a programme's linear relaxation again and again, each time from the last solution."""

    def __init__(self, programme: Programme) -> None:
        lp, self._unit = programme.scale_for_highs()
        self.iterations = 0  # of all solves
        most = PARAMETERS.iterations * sum(programme.matrix.shape)
        self._highs = make_solver({"solver": "simplex", "simplex_iteration_limit": most}) if lp else None
        if self._highs:
            self._highs.passModel(lp)

    def solve(self, fixed: tuple[Array, Array] | None = None, budget: Budget | None = None) -> Optimum | None:
        """None if there is no optimum, or no time for it. Columns that are `fixed` at some levels stay so."""
        if not (highs := self._highs) or (budget and budget.is_over()):
            return None
        if fixed:
            highs.changeColsBounds(len(fixed[0]), fixed[0].astype(np.int32), fixed[1] * 1.0, fixed[1] * 1.0)
        if budget:
            highs.setOptionValue("time_limit", highs.getRunTime() + budget.seconds_left)
            highs.cbSimplexInterrupt.clear()
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(budget.monitor.interrupt.is_set()))
        highs.run()
        self.iterations += max(highs.getInfo().simplex_iteration_count, 0)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return None
        solution, objective = highs.getSolution(), -highs.getInfo().objective_function_value * self._unit
        duals, reduced = (np.array(each) * -self._unit for each in (solution.row_dual, solution.col_dual))
        return Optimum(objective, np.array(solution.col_value), duals, reduced)


def make_linear_programme(
    matrix: sparse.csc_array, cost: Array, columns: tuple[Array, Array], rows: tuple[Array, Array]
) -> Any:
    """A `HighsLp` that minimises the [column] `cost`. `columns` and `rows` are each (lower limits, upper limits)."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, (lp.col_lower_, lp.col_upper_), (lp.row_lower_, lp.row_upper_) = cost, columns, rows
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return lp


def make_solver(options: dict[str, object]) -> Any:
    """A silent `Highs` instance with some options set. Raises ValueError if it refuses one."""
    highs = highspy.Highs()
    for name, setting in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, setting) == highspy.HighsStatus.kError:  # HiGHS itself would carry on
            raise ValueError(f"HiGHS refuses {setting!r} for its option `{name}`.")
    return highs


class _Run:
    """One run of HiGHS, in a thread of its own.

    HiGHS can be slow to look at the clock, and never notices Ctrl-C. It also fails in a thread that has run it before
    with another number of `threads`.
    """

    def __init__(self, highs: Any, lp: Any, start: Array) -> None:
        self._answer, self._must_stop = Answer(None, np.inf, False), False
        self._thread = threading.Thread(target=self._run_solver, args=(highs, lp, start))
        self._thread.start()

    def wait(self, budget: Budget) -> Answer:
        """The best answer so far, once HiGHS has finished or the budget is over."""
        try:
            while self._thread.is_alive() and not budget.is_over():
                self._thread.join(PARAMETERS.poll)
                budget.monitor.report()
        finally:
            self._must_stop = True
        self._thread.join(PARAMETERS.grace)
        return self._answer

    def _run_solver(self, highs: Any, lp: Any, start: Array) -> None:
        solution = highspy.HighsSolution()
        highs.passModel(lp)
        solution.col_value = start
        highs.setSolution(solution)
        highs.cbMipInterrupt.subscribe(self._check_interrupt)
        highs.cbMipImprovingSolution.subscribe(self._keep_solution)
        highs.run()
        status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        has_plan = info.primal_solution_status == highspy.kSolutionStatusFeasible
        levels = np.array(highs.getSolution().col_value) if has_plan else None
        if status == statuses.kInfeasible:
            self._answer = Answer(None, -np.inf, True)
        elif status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kSolutionLimit, statuses.kInterrupt):
            is_optimal, bound = status == statuses.kOptimal, -info.mip_dual_bound
            if info.mip_node_count < 0:  # no column is integer, so HiGHS has not set `mip_dual_bound`
                bound = -info.objective_function_value if is_optimal else np.inf
            self._answer = Answer(levels, bound, is_optimal)

    def _check_interrupt(self, event: Any) -> None:
        """Pass on a request to stop. Also keep the bound, in case HiGHS does not stop in time to give it."""
        if np.isfinite(bound := -event.data_out.mip_dual_bound):
            self._answer = Answer(self._answer.levels, bound, False)
        event.interrupt(self._must_stop)

    def _keep_solution(self, event: Any) -> None:
        self._answer = Answer(np.array(event.data_out.mip_solution), self._answer.bound, False)
