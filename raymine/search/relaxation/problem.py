"""A problem as the relaxation sees it: linear, in expected amounts, on the blocks that could be worth mining."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters, assign_groups, group_materials
from raymine.model.problem import Cells, Problem
from raymine.pit.arcs import among, latest_above, top_down
from raymine.pit.closure import maximum_closure
from raymine.search.linear.linearise import choose_flow_units, flow_variables, linearise
from raymine.search.linear.linearity import Fit, Linearity
from raymine.search.linear.routes import Routes, make_routes
from raymine.search.relaxation.lots import Lots, find_best_routes, make_lots
from raymine.search.relaxation.rail_bound import add_train_rows, find_load_limits
from raymine.search.relaxation.tangent import guess_flows
from raymine.valuation.whole_blocks import find_unusable_rooms

GUIDE_STEPS = 14  # of a relaxation on tangents, whose optimum is not worth more
_MARGIN = 1.25  # on gains, in choosing the blocks to consider when their values are only estimates
_LEVELS = (1.0, 0.2, 0.02)  # of the deposit's even rate: where tangents are taken to choose those blocks
_MUCH = 0.005  # of a pit's value: further blocks that add more call for a new relaxation


class RelaxedProblem:
    """`candidates` is a mask of the blocks that have looked worth mining. `blocks` lists those that take part."""

    def __init__(self, problem: Problem, clusters: dict[int, Clusters], *, only: Array | None = None) -> None:
        """`only` is a mask of the blocks that take part, in place of those that could be worth mining."""
        self.problem, flowsheet = problem, problem.flowsheet
        paths = dict(zip(flowsheet.uncertain, problem.scenarios[len(problem.mines) :].max(axis=1) + 1, strict=True))
        searched = {
            name: flowsheet.parameters[name][:, :count] for name, count in paths.items()
        }  # none that are held out
        self._flowsheet = replace(flowsheet, parameters=flowsheet.parameters | searched)
        self.realisations = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
        self._group = assign_groups(problem, clusters)
        self.material_of = group_materials(problem, clusters)
        everything = self._all_lots()
        self.openings = range(len(self.material_of), everything.shared)

        self._load_limits = find_load_limits(flowsheet.transport) if flowsheet.transport else None
        self._unusable = _find_unusable_rooms(problem)
        self._unit = choose_flow_units(everything.typical, flowsheet.periods)
        linearity = Linearity(problem)
        self.unproven = linearity.reason if linearity.fit is Fit.TANGENT else None  # why it gives no bound
        self.is_curved = linearity.is_curved
        self._reference = np.zeros((len(flow_variables(flowsheet)), flowsheet.periods, len(flowsheet.attributes)))
        if self.is_curved:
            self._reference[:] = everything.typical.sum(axis=0) / flowsheet.periods
        self._linearise()
        if self.is_curved:  # only now are the routes known
            self._reference = guess_flows(problem, self.routes)
            self._linearise()
        # Groups choose as freely as any plan if each choice is made for one block, and before chance has a say.
        choices = np.diff(self.routes.network.first_option) > 1
        materials = len(flowsheet.materials)
        shared = [not material.by_block for material in flowsheet.materials]
        piles = [name for name, node in flowsheet.nodes.items() if node.pile]
        further = np.delete(choices[materials:], [piles.index(name) for name in flowsheet.block_piles])
        downstream = further.any() and (any(shared) or self.realisations.max() > 1)
        self.is_exact = not (self.unproven or downstream or (choices[:materials] & shared).any())
        self.has_choices = bool(choices.any())

        self.earliest = find_earliest_periods(problem)
        if only is None:
            only = self._candidates_of_tangents(everything) if self.is_curved else self._candidates(everything)[0]
        elif self.is_curved:
            self._candidates_of_tangents(everything)  # which also places the tangent
        self.candidates = only & (self.earliest < flowsheet.periods)
        self._take_candidates()

    def _take_candidates(self) -> None:
        self.blocks = np.flatnonzero(self.candidates)
        self.arcs = among(self.problem.arcs, self.blocks, 0)
        self.lots = self.lots_of(self.blocks, self.problem.amounts)

    def _all_lots(self) -> Lots:
        return self.lots_of(np.arange(self.problem.block_count), self.problem.amounts)

    def widen(self) -> bool:
        """Add the candidates of the present tangent and clusters. Returns whether they are worth much.

        Only then do they take part, and a relaxation that was made before is of no more use.
        """
        if self.is_exact or self.candidates.all():
            return False
        found, value = self._candidates(self._all_lots())
        found &= self.earliest < self.problem.periods
        self.candidates = self.candidates | found
        gain = value[np.setdiff1d(np.flatnonzero(found), self.blocks, assume_unique=True)].sum()
        if is_much := gain > _MUCH * abs(value[found].sum()):
            self._take_candidates()
        return bool(is_much)

    def regroup(self, group: Array) -> None:
        """With each [block, realisation] in another group of its material."""
        self._group = group
        self.lots = self.lots_of(self.blocks, self.problem.amounts)

    def lots_of(self, blocks: Array, amounts: Array) -> Lots:
        problem, flowsheet = self.problem, self.problem.flowsheet
        piles = [node.pile for node in flowsheet.nodes.values() if node.pile]
        start = np.concatenate([self.material_of, len(flowsheet.materials) + np.arange(len(piles))])
        typical = np.zeros((len(start), len(flowsheet.attributes)))
        for group, pile in enumerate(piles, len(self.material_of)):
            typical[group] = [pile.opening.get(name, 0.0) for name in flowsheet.attributes]
        return make_lots(amounts, self._group, self.realisations, problem.by_block, blocks, start, typical)

    def _linearise(self) -> None:
        step = 0.03 * np.abs(self._reference) + 1e-6 * self._unit if self.is_curved else self._reference + self._unit
        self.model = linearise(self._flowsheet, self._reference, step)
        for row, term in enumerate(self.model.terms, 1):
            self.model.constant[:, row] += self._unusable.get((term.name, term.limit.side), 0.0)
        if self._load_limits:
            self.model = add_train_rows(self.model, self._flowsheet, self._load_limits)
        self.routes: Routes = make_routes(self.problem.flowsheet, self.model)

    def move_tangent(self, flows: Array, share: float) -> None:
        """Move the point of linearisation some way towards [meter, period, attribute] flows.

        Each period borrows from the others, and an idle meter keeps its blend, so that no grade becomes 0 / 0.
        """
        target = 0.8 * flows + 0.2 * flows.mean(axis=1, keepdims=True)
        idle = ~target.any(axis=2, keepdims=True)
        self._reference += np.where(idle, 0.0, share * (target - self._reference))
        self._linearise()

    def _candidates_of_tangents(self, lots: Lots) -> Array:
        """The blocks that pay at some level of output, since a market may be sated at the first. All, if none does.

        The tangent stays at the highest level at which something pays.
        """
        whole, slope, kept = self._reference, self.model.slope, self._reference
        found = self._candidates(lots)[0]
        for level in _LEVELS[1:]:
            self._reference = level * whole
            self._linearise()
            if not np.allclose(self.model.slope, slope, rtol=0.01):
                kept = kept if found.any() else self._reference
                found, slope = found | self._candidates(lots)[0], self.model.slope
        self._reference = kept
        self._linearise()
        return found if found.any() else ~found

    def _candidates(self, lots: Lots) -> tuple[Array, Array]:
        """A pit that holds a best plan of the relaxation: each block has its best period and pays no penalty.

        It is also credited with all the penalty that it could save. Where that is unlimited, all blocks count.
        With the pit's mask come the [block] values that made it.
        """
        usage, model = self.routes.usage, self.model
        signs = np.array([(lots.amounts > 0).any(axis=0), (lots.amounts < 0).any(axis=0)])
        helps = [(usage[..., 1:] * sign < 0) & present[:, None] for sign, present in zip((1, -1), signs, strict=True)]
        either = helps[0] | helps[1]
        unlimited = np.isinf(model.penalty) | np.array([term.exponent != 1 for term in model.terms], bool)
        both_ways = (signs[0] & signs[1])[:, None]
        if not model.is_finite or (either & (unlimited[:, None, :] | both_ways)).any():
            return np.ones(self.problem.block_count, bool), np.zeros(self.problem.block_count)
        credit = -(usage[..., 1:] * either * np.where(unlimited, 0.0, model.penalty)[:, None, :]).sum(axis=3)
        worth = find_best_routes(self.routes.network, usage[..., 0] + credit, lots)[1]
        for mine in self.problem.mines:
            if mine.smoothing and mine.cells:
                saved = _neighbours(mine.cells, mine.smoothing.distance.max()) * mine.smoothing.penalty
                worth[:, mine.blocks] += (saved * self.problem.flowsheet.risk_discount)[:, None]
        value = self.best_values(worth)
        value = value if self.is_exact else np.where(value > 0, value * _MARGIN, value)
        return maximum_closure(self.problem.arcs, value), value

    def best_values(self, worth: Array) -> Array:
        """[block]: the best of its [period, block] values, undiscounted."""
        best = np.full(worth.shape[1], -np.inf)
        for values, discount in zip(worth, self.problem.flowsheet.discount, strict=True):
            np.maximum(best, values / discount, out=best)
        return best


def _find_unusable_rooms(problem: Problem) -> dict[tuple[str, str], Array]:
    """But for the capacities of plants that a pile tops up, since the relaxation limits their whole feed."""
    nodes = problem.flowsheet.nodes
    filled = {to for node in nodes.values() for stream in node.streams if stream.rule == "fill" for to in stream.to}
    topped_up = {target.name for name in filled for target in nodes[name].capacity.values()}
    return {key: room for key, room in find_unusable_rooms(problem).items() if key[0] not in topped_up}


def find_earliest_periods(problem: Problem) -> Array:
    """[block]: no block comes before one above it may."""
    if not problem.earliest.any():
        return problem.earliest
    return latest_above(problem.arcs, top_down(problem.arcs, np.arange(problem.block_count)), problem.earliest)


def _neighbours(cells: Cells, radius: float) -> int:
    """The most cells of its bench that lie within the radius of a block."""
    north, east = (np.arange(1 - cells.shape[axis], cells.shape[axis]) * cells.size[2 - axis] for axis in (1, 2))
    return int(np.count_nonzero(np.hypot(north[:, None], east) <= radius * (1 + 1e-9))) - 1
