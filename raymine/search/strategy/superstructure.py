"""The superstructure: a linear model that covers every strategy at once.

Its slopes hold whatever is decided, since the routes have an option for each variant (see `variants`). So a strategy
only sets the constants of the rows, and those are in *tables* by period and by combination of levels. *Gates* are
further rows, which let nothing pass a closed place or a variant that is not chosen.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.clusters import Clusters
from raymine.model.flowsheet import Flowsheet, Limit, Target
from raymine.model.problem import Problem
from raymine.model.strategy import build_fully, set_levels
from raymine.search.linear.linearise import LinearModel, flow_variables, linearise
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.strategy.dependence import Part, combine_levels, find_dependences, tabulate_parts
from raymine.search.strategy.variants import ANY, merge_variants
from raymine.valuation.accounts import Term
from raymine.valuation.finance import weigh_linearly


class SuperstructureParameters(NamedTuple):
    """The limits on its size."""

    most_variants: int = 12
    most_combinations: int = 600  # of one table
    most_options: int = 127  # of one station, since the relaxation keeps a choice in a byte


PARAMETERS = SuperstructureParameters()


class TooManyChoicesError(Exception):
    """The decisions combine in more ways than the superstructure can hold."""

    def __str__(self) -> str:
        return "its purchases and modes combine in too many ways"


class Table(NamedTuple):
    """A summand of a row's constant. In a cumulative row it is one period's share, as everywhere in a linear model."""

    row: int
    columns: tuple[int, ...]  # the decisions that it depends on
    values: Array  # [period, combination], in the order of `combine_levels`
    is_total: bool = False  # whether it is instead part of a cumulative row's total, and so of that period alone


class Superstructure(RelaxedProblem):
    """Beside the fields of a `RelaxedProblem`, it has:

    - `levels`: for each decision, those that the tables cover. Where all are affine in an investment, two are enough.
    - `tables`: the true constants. Those of `model` are only the most generous ones, and serve as scales.
    - `most_capital`: a limit on the total of `capital` that depends on flows, and one on the [period] rest.
    """

    covers_strategies = True

    def __init__(self, problem: Problem, clusters: dict[int, Clusters], *, only: Array | None = None) -> None:
        problem = replace(problem, flowsheet=build_fully(problem.flowsheet))
        business, self._dependences = problem.flowsheet.business, find_dependences(problem.flowsheet)
        coupled = set().union(*(each.coupled for each in self._dependences)) - {*business.life_columns.values()}
        curved = coupled.union(*(each.curved for each in self._dependences))
        self.levels = [
            np.arange(highest + 1) if at in curved or at >= len(business.investments) else np.unique([0, highest])
            for at, highest in enumerate(business.highest)
        ]
        self._coupled, self._is_for_bound = tuple(sorted(coupled)), only is None
        self._variants = self._combine(self._coupled, PARAMETERS.most_variants)
        searched = [problem.amounts[mine.blocks, : mine.searched] for mine in problem.mines]
        piles = [node.pile.opening for node in problem.flowsheet.nodes.values() if node.pile]
        stocks = np.array([[own.get(name, 0.0) for own in piles] for name in problem.flowsheet.attributes])
        self._totals = sum(np.abs(own).sum(axis=0).max(axis=0) for own in searched) + np.abs(stocks).sum(axis=1)
        self._is_signed = np.any([own.min(axis=(0, 1)) < 0 for own in searched], axis=0) | (stocks < 0).any(axis=1)
        super().__init__(problem, clusters, only=only)

    def _combine(self, columns: tuple[int, ...], most: int = PARAMETERS.most_combinations) -> Array:
        if np.prod([float(len(self.levels[column])) for column in columns]) > most:
            raise TooManyChoicesError
        return combine_levels(self.levels, columns)

    def _update_model(self) -> None:
        flowsheet, step = self._flowsheet, self._choose_step()
        assert flowsheet.levels is not None
        models = []
        for variant in self._variants:
            levels = flowsheet.levels.copy()
            levels[:, list(self._coupled)] = variant
            models.append(_add_life_gates(flowsheet, linearise(set_levels(flowsheet, levels), self._reference, step)))
        self.routes, variant_of = merge_variants(flowsheet, models)
        if np.diff(self.routes.network.first_option).max() > PARAMETERS.most_options:
            raise TooManyChoicesError
        is_repeated = len(self.routes.transforms) > self.routes.network.order.shape[1] // 2 and len(models) > 1
        if not all(own.carries_exactly for own in models) or (is_repeated and self.routes.transforms.max() > 1):
            self.unproven = self.unproven or "its outputs change by period or by mode in more than one step"

        self.model = replace(models[0], is_finite=all(own.is_finite for own in models))
        parts = self._tabulate()
        caps = self._cap_flows(models, parts)
        reach = np.max([self._find_reach(own.slope, caps) for own in models], axis=0)
        self.tables = self._make_tables(parts, reach)
        capital = next(part.value for _, part in parts if part.kind == "capital").max(axis=1).clip(min=0)
        self.most_capital = self._limit_capital(step), capital
        self._split_rows(variant_of)
        self.model = replace(self.model, constant=self._find_generous_constants())

    def _tabulate(self) -> list[tuple[tuple[int, ...], Part]]:
        """Each part with the decisions that it reads, and its values for their combinations."""
        reads = [tuple(sorted(each.reads)) for each in self._dependences]
        found = {own: tabulate_parts(self._flowsheet, self._reference, own, self._combine(own)) for own in set(reads)}
        return [(own, found[own][at]) for at, own in enumerate(reads[: len(found[reads[0]])])]

    def _find_totals(self) -> tuple[Array, Array]:
        """[flow variable, attribute]: the most that can pass in a period with no limits, and if it can be negative."""
        passes, first = self.routes.passes, self.routes.network.first_option
        most = np.maximum.reduceat(np.abs(passes) @ self._totals, first[:-1]).sum(axis=0)
        return most, ((passes < 0) | ((passes != 0) & self._is_signed)).any(axis=(0, 3))

    def _cap_flows(self, models: list[LinearModel], parts: list[tuple[tuple[int, ...], Part]]) -> Array:
        """[flow variable, period, attribute]: the most that any feasible plan has."""
        most, is_signed = self._find_totals()
        caps = np.repeat(most[:, None], self.problem.periods, axis=1)
        for _, (row, kind, constant) in parts:
            if kind == "excess" and self.model.terms[row - 1].is_ceiling:
                slope = np.min([own.slope[..., row] for own in models], axis=0)
                if slope.min() >= 0 and not (slope.any(axis=1) & is_signed).any():
                    room = np.where(np.isinf(self.model.penalty[:, row - 1]), -constant.min(axis=1), np.inf)
                    fitting = np.divide(room.clip(min=0)[:, None], slope, out=caps.copy(), where=slope > 0)
                    caps = np.minimum(caps, fitting)
        return caps

    def _find_reach(self, slope: Array, caps: Array) -> Array:
        """[period, row]: the most that flows can add to each row."""
        is_signed = self._find_totals()[1][:, None, :, None]
        return np.asarray(np.einsum("mtar,mta->tr", np.where(is_signed, np.abs(slope), slope.clip(min=0)), caps))

    def _make_tables(self, parts: list[tuple[tuple[int, ...], Part]], reach: Array) -> list[Table]:
        """No row is given more room than flows can use, since a huge constant would make a gate of it that leaks."""
        flowsheet, model, tables = self._flowsheet, self.model, list[Table]()
        weights, business = weigh_linearly(flowsheet, flowsheet.periods - 1), flowsheet.business
        for at, (columns, (row, kind, values)) in enumerate(parts):
            units = np.prod(
                [self.levels[each][-1] for each in columns if np.diff(self.levels[each]).max(initial=0) > 1]
            )
            if row == 0:
                weight = weights.operating if kind == "operating" else -weights.capital
                tables.append(Table(0, columns, weight[:, None] * values))
            elif kind == "excess":
                is_bounded = model.penalty[:, [row - 1]] > 0
                tables.append(Table(row, columns, np.maximum(values, -units * reach[:, [row]]) * is_bounded))
            elif kind == "flow":
                tables.append(Table(row, columns, values))
                most = (reach[:, row] + values.max(axis=1).clip(min=0)).cumsum()[:, None]
                (counted, counts), bound = parts[at + 1], parts[at + 2][1].value
                if model.terms[row - 1].limit.side == "over" and self._outlasts_closure(row, bound[counts.value > 0]):
                    most = np.minimum(most, -bound.min())
                tables.append(Table(row, counted, -most * (1 - counts.value), is_total=True))
            elif kind == "bound":
                total = (reach[:, row] + parts[at - 2][1].value.max(axis=1).clip(min=0)).sum()
                tables.append(Table(row, columns, np.maximum(values, -units * total), is_total=True))
        for row, column in enumerate(business.life_columns.values(), len(model.terms) - len(business.lives) + 1):
            tables.append(Table(row, (column,), np.outer(-reach[:, row], [0.0, 1.0])))
        return [table for table in tables if table.values.any()]

    def _outlasts_closure(self, row: int, bounds: Array) -> bool:
        """Whether a cumulative maximum may be kept up after the complex has closed. That may change its penalty.

        A hard one held until then. A soft one would leak through a complex that is closed in part. So for a bound, each
        unit of its excess is charged only once, in the period in which it arises, which is never too much.
        """
        penalty = self.model.penalty[:, row - 1]
        if np.isinf(penalty).any():
            return bool(np.isinf(penalty).all())
        once = -np.diff(penalty, append=0.0)
        if not (self._is_for_bound and TOP in self._flowsheet.business.lives and once.min() >= 0 == np.ptp(bounds)):
            return False
        penalty[:] = once
        return True

    def _limit_capital(self, step: Array) -> float:
        flowsheet, business = self._flowsheet, self._flowsheet.business
        if not (business.tax and business.capital and TOP in business.lives):
            return 0.0
        assert flowsheet.levels is not None
        target = Target("", business.capital, (Limit("over", np.zeros(flowsheet.periods), None),))
        flowsheet, most = replace(flowsheet, top=replace(flowsheet.top, targets=(target,))), 0.0
        caps = np.repeat(self._find_totals()[0][:, None], flowsheet.periods, axis=1)
        for number, name in enumerate(flowsheet.mines):  # whose own flows come first
            caps[number] = np.abs(self.problem.amounts[self.problem.mine(name).blocks]).sum(axis=0).max(axis=0)
        is_stock = np.array([kind == "stock" for _, kind, _ in flow_variables(flowsheet)])
        caps[is_stock] *= flowsheet.periods
        for variant in self._variants:
            levels = np.array(flowsheet.levels)
            levels[:, list(self._coupled)] = variant
            slope = linearise(set_levels(flowsheet, levels), self._reference, step).slope[..., -1:]
            most = max(most, float(self._find_reach(np.abs(slope).max(axis=1, keepdims=True), caps[:, :1]).sum()))
        return most

    def _split_rows(self, variant_of: Array) -> None:
        """Give each variant its gate, and its own copy of each maximum that only varied options use."""
        model, usage, count = self.model, self.routes.usage, len(self._variants)
        self._row_variant = np.full(len(model.terms), ANY)
        if not (is_varied := variant_of != ANY).any():
            return
        is_used = np.asarray(usage.any(axis=(1, 2)))
        split = [
            row
            for row, term in enumerate(model.terms, 1)
            if term.is_ceiling and not term.is_cumulative and is_used[:, row].any() and is_varied[is_used[:, row]].all()
        ]
        mass = np.eye(usage.shape[2])[self._flowsheet.mass] * np.ones(usage.shape[:3])
        most = np.full((self.problem.periods, 1), -self._totals[self._flowsheet.mass] * is_varied.sum() / count)
        kept = [row for row in range(usage.shape[3]) if row not in split]
        tables = [table._replace(row=kept.index(table.row)) for table in self.tables if table.row in kept]
        terms, rows = [model.terms[row - 1] for row in kept[1:]], [usage[..., row] for row in kept]
        penalty, variants = [model.penalty[:, row - 1] for row in kept[1:]], [ANY] * len(terms)
        for variant in range(count):
            for row in (*split, None):
                own = [table for table in self.tables if table.row == row] if row else [Table(0, (), most)]
                tables += [self._restrict_table(table, variant)._replace(row=len(rows)) for table in own]
                rows.append((usage[..., row] if row else mass) * np.equal(variant_of, variant).reshape(-1, 1, 1))
                terms.append(model.terms[row - 1] if row else _make_gate("variant", TOP, len(most)))
                penalty.append(model.penalty[:, row - 1] if row else np.full(len(most), np.inf))
                variants.append(variant)
        slope = np.pad(model.slope[..., kept], [(0, 0)] * 3 + [(0, len(rows) - len(kept))])
        self.tables, self._row_variant = tables, np.array(variants)
        self.model = replace(model, terms=terms, slope=slope, penalty=np.column_stack(penalty))
        self.routes = replace(self.routes, usage=np.stack(rows, axis=-1))

    def _restrict_table(self, table: Table, variant: int) -> Table:
        """The table with 0 for all other variants."""
        columns = tuple(sorted({*table.columns, *self._coupled}))
        combinations = self._combine(columns)

        def match(others: tuple[int, ...], own: Array) -> Array:
            return np.asarray((combinations[:, None, [columns.index(each) for each in others]] == own).all(axis=2))

        values = table.values @ match(table.columns, self._combine(table.columns)).T
        return table._replace(columns=columns, values=values * match(self._coupled, self._variants)[:, variant])

    def _find_generous_constants(self) -> Array:
        own, totals = np.zeros((2, self.problem.periods, 1 + len(self.model.terms)))
        for table in self.tables:
            if table.row:
                sums, least = totals if table.is_total else own, table.values.min(axis=1)
                sums[:, table.row] = (
                    np.minimum(sums[:, table.row], least) if table.is_total else sums[:, table.row] + least
                )
        return np.asarray(own + np.diff(totals, axis=0, prepend=0.0))

    def name_prices(self, prices: Array, strategy: Array) -> dict[tuple[str, str], Array]:
        """By target and side, the [period] prices of those of the [period, term] rows that count under a strategy."""
        business, named = self._flowsheet.business, dict[tuple[str, str], Array]()
        levels = business.find_levels(strategy)
        chosen = (levels[:, None, list(self._coupled)] == self._variants).all(axis=2).argmax(axis=1)
        for term, variant, own in zip(self.model.terms, self._row_variant, prices.T, strict=True):
            counts = business.read_open(levels, term.location) & ((variant == ANY) | (variant == chosen))
            named[term.name, term.limit.side] = named.get((term.name, term.limit.side), 0.0) + own * counts
        return named


def _make_gate(name: str, location: str, periods: int) -> Term:
    return Term(f"`{name}`", Limit("over", np.zeros(periods), None), 1.0, 0.0, 0.0, True, location=location)


def _add_life_gates(flowsheet: Flowsheet, model: LinearModel) -> LinearModel:
    """The model with a row for each `life`: the mass that moves there. In the complex, all starts at a mine or pile."""
    lives, variables = flowsheet.business.lives, flow_variables(flowsheet)
    slope = np.zeros((*model.slope.shape[:3], len(lives)))
    for row, place in enumerate(lives):
        for at, (name, kind, _) in enumerate(variables):
            is_reclaim = kind == "sent" and name in flowsheet.nodes and bool(flowsheet.nodes[name].pile)
            is_source = is_reclaim or (kind == "own" and name in flowsheet.mines)
            slope[at, :, flowsheet.mass, row] = (
                is_source if place == TOP else name == place and (is_reclaim or kind == "own")
            )
    return replace(
        model,
        terms=[*model.terms, *(_make_gate(f"{name} is open", name, flowsheet.periods) for name in lives)],
        slope=np.concatenate([model.slope, slope], axis=3),
        penalty=np.hstack([model.penalty, np.full((flowsheet.periods, len(lives)), np.inf)]),
    )
