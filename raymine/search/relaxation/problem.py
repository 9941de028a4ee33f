"""The data of the relaxation: a linear model of the problem, in expected amounts, on the candidate blocks.

The candidates are a generous ultimate pit, which leaves out the blocks that could not be worth mining. A flowsheet that
is not linear is replaced by a tangent, which moves as the relaxation is solved.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters, assign_groups, group_materials
from raymine.model.problem import Cells, Problem
from raymine.pit.arcs import among, latest_above, top_down
from raymine.pit.closure import maximum_closure
from raymine.search.linear.linearise import choose_flow_units, flow_variables, linearise, sum_later_prices
from raymine.search.linear.linearity import Fit, Linearity
from raymine.search.linear.routes import Routes, make_routes
from raymine.search.relaxation.foresight import find_best_values
from raymine.search.relaxation.lots import Lots, find_best_routes, make_lots
from raymine.search.relaxation.rail_bound import add_train_rows, find_load_limits
from raymine.search.relaxation.tangent import guess_flows
from raymine.valuation.whole_blocks import find_unusable_rooms


class CandidateParameters(NamedTuple):
    """How the candidate blocks are chosen, and how the tangent that values them is taken."""

    margin: float = 1.25  # a factor on blocks' gains, where their values are only estimates
    levels: tuple[float, ...] = (1.0, 0.2, 0.02)  # of the first guess of the flows: the tangents that find candidates
    much: float = 0.005  # of the pit's value: new candidates that add more call for a new relaxation
    difference_step: float = 0.03  # of each flow: the step of the finite differences for a tangent


PARAMETERS = CandidateParameters()


class RelaxedProblem:
    """A problem in the form that `Relaxation` solves.

    - `candidates` is a mask of the blocks that have looked worth mining. `blocks` lists those that take part, and
      `arcs` and `lots` are for those alone.
    - `model` is the linear model, and `routes` its network. `is_curved` says that they depend on a tangent.
    - `is_exact` says that the groups' routes are as free as any plan's, so the relaxation's own Lagrangian is a bound.
    - `unproven` says why the problem has no bound, or is None.
    - `has_choices` says that some station has more than one option.
    - `earliest` [block] is the first period in which each may be mined, and `realisations` [block] counts the searched
      realisations of its mine.
    - `material_of` [group] is the material of each group of the policy. `openings` are the groups after those, which
      hold the piles' opening stocks.
    """

    covers_strategies = False  # if not, it is for the flowsheet's own strategy, and proves nothing about others

    def __init__(self, problem: Problem, clusters: dict[int, Clusters], *, only: Array | None = None) -> None:
        """`clusters` are by material. `only` is a mask of the blocks that take part, in place of the candidates."""
        self.problem, flowsheet = problem, problem.flowsheet
        searched = {name: problem.find_searched_paths(name) for name in flowsheet.uncertain}
        self._flowsheet = replace(flowsheet, parameters=flowsheet.parameters | searched)
        self.realisations = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
        self._group = assign_groups(problem, clusters)
        self.material_of = group_materials(problem, clusters)
        everything = self._make_all_lots()
        self.openings = range(len(self.material_of), everything.shared)

        self._load_limits = find_load_limits(flowsheet.transport) if flowsheet.transport else None
        self.unusable_rooms = _find_unusable_rooms(problem)
        self._unit = choose_flow_units(everything.typical, flowsheet.periods)
        linearity = Linearity(problem)
        self.unproven = linearity.reason if linearity.fit is Fit.TANGENT else None
        if flowsheet.business.decisions and not self.covers_strategies:
            self.unproven = f"it leaves out {flowsheet.business.decision_key}"
        self.is_curved = linearity.is_curved
        self._reference = np.zeros((len(flow_variables(flowsheet)), flowsheet.periods, len(flowsheet.attributes)))
        if self.is_curved:
            self._reference[:] = everything.typical.sum(axis=0) / flowsheet.periods
        self._update_model()
        if self.is_curved:  # a better guess of the flows needs the routes, which are known only now
            self._reference = guess_flows(problem, self.routes)
            self._update_model()
        # The groups choose as freely as any plan if each choice is made for a single block, and no choice further down
        # the flowsheet could depend on the realisation.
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
            only = self._find_tangent_candidates(everything) if self.is_curved else self._find_candidates(everything)[0]
        elif self.is_curved and only.any():
            self._find_tangent_candidates(everything)  # which also places the tangent
        self.candidates = only & (self.earliest < flowsheet.periods)
        self._take_candidates()

    def _take_candidates(self) -> None:
        self.blocks = np.flatnonzero(self.candidates)
        self.arcs = among(self.problem.arcs, self.blocks, 0)
        self.lots = self.make_block_lots(self.blocks, self.problem.amounts)

    def _make_all_lots(self) -> Lots:
        return self.make_block_lots(np.arange(self.problem.block_count), self.problem.amounts)

    def widen(self) -> bool:
        """Add the blocks that pay at the present tangent and clusters to `candidates`. Returns whether they add much.

        Only if they do are they also added to `blocks`. A `Relaxation` that was made before is then of no more use.
        """
        if self.is_exact or self.candidates.all():
            return False
        found, value = self._find_candidates(self._make_all_lots())
        found &= self.earliest < self.problem.periods
        self.candidates = self.candidates | found
        gain = value[np.setdiff1d(np.flatnonzero(found), self.blocks, assume_unique=True)].sum()
        if is_much := gain > PARAMETERS.much * abs(value[found].sum()):
            self._take_candidates()
        return bool(is_much)

    def regroup(self, group: Array) -> None:
        """Make the lots anew for other clusters. `group` [block, realisation] is each block's new group."""
        self._group = group
        self.lots = self.make_block_lots(self.blocks, self.problem.amounts)

    def make_block_lots(self, blocks: Array, amounts: Array) -> Lots:
        """The lots of some blocks, with the opening stocks.

        They are taken from all blocks' [block, realisation, attribute] amounts.
        """
        problem, flowsheet = self.problem, self.problem.flowsheet
        piles = [node.pile for node in flowsheet.nodes.values() if node.pile]
        start = np.concatenate([self.material_of, len(flowsheet.materials) + np.arange(len(piles))])
        typical = np.zeros((len(start), len(flowsheet.attributes)))
        for group, pile in enumerate(piles, len(self.material_of)):
            typical[group] = [pile.opening.get(name, 0.0) for name in flowsheet.attributes]
        return make_lots(amounts, self._group, self.realisations, problem.by_block, blocks, start, typical)

    def _choose_step(self) -> Array:
        """Of the finite differences at the reference flows."""
        if self.is_curved:
            return np.asarray(PARAMETERS.difference_step * np.abs(self._reference) + 1e-6 * self._unit)
        return np.asarray(self._reference + self._unit)

    def _update_model(self) -> None:
        """Make `model` and `routes` at the reference flows."""
        self.model = linearise(self._flowsheet, self._reference, self._choose_step())
        for row, term in enumerate(self.model.terms, 1):
            self.model.constant[:, row] += self.unusable_rooms.get((term.name, term.limit.side), 0.0)
        if self._load_limits:
            self.model = add_train_rows(self.model, self._flowsheet, self._load_limits)
        self.routes: Routes = make_routes(self.problem.flowsheet, self.model)

    def move_tangent(self, flows: Array, share: float) -> None:
        """Move the point of linearisation a `share` of the way towards some [flow variable, period, attribute] flows.

        Each period's flows are mixed with the mean over all periods, and a variable with no flow at all stays where it
        was. So no grade becomes 0 / 0.
        """
        target = 0.8 * flows + 0.2 * flows.mean(axis=1, keepdims=True)
        idle = ~target.any(axis=2, keepdims=True)
        self._reference += np.where(idle, 0.0, share * (target - self._reference))
        self._update_model()

    def _find_tangent_candidates(self, lots: Lots) -> Array:
        """A mask of the blocks that pay at any of several levels of output, or of all blocks if none does.

        A market may be saturated at the full level, so lower ones are tried too. The tangent is left at the highest
        level at which something pays.
        """
        whole, slope, kept = self._reference, self.model.slope, self._reference
        found = self._find_candidates(lots)[0]
        for level in PARAMETERS.levels[1:]:
            self._reference = level * whole
            self._update_model()
            if not np.allclose(self.model.slope, slope, rtol=0.01):
                kept = kept if found.any() else self._reference
                found, slope = found | self._find_candidates(lots)[0], self.model.slope
        self._reference = kept
        self._update_model()
        return found if found.any() else ~found

    def _find_candidates(self, lots: Lots) -> tuple[Array, Array]:
        """An ultimate pit that holds an optimal solution of the relaxation: its mask, and the [block] values behind it.

        Each block is valued in its best period, pays no penalty, and is credited with all the penalty that it could
        save. Where that saving has no limit, the pit is the whole model.
        """
        usage, model = self.routes.usage, self.model
        signs = np.array([(lots.amounts > 0).any(axis=0), (lots.amounts < 0).any(axis=0)])
        helps = [(usage[..., 1:] * sign < 0) & present[:, None] for sign, present in zip((1, -1), signs, strict=True)]
        either = helps[0] | helps[1]
        penalty = sum_later_prices(model.terms, model.penalty)
        unlimited = np.isinf(penalty) | np.array([term.exponent != 1 for term in model.terms], bool)
        both_ways = (signs[0] & signs[1])[:, None]
        if not model.is_finite or (either & (unlimited[:, None, :] | both_ways)).any():
            return np.ones(self.problem.block_count, bool), np.zeros(self.problem.block_count)
        credit = -(usage[..., 1:] * either * np.where(unlimited, 0.0, penalty)[:, None, :]).sum(axis=3)
        worth = find_best_routes(self.routes.network, usage[..., 0] + credit, lots)[1]
        for mine in self.problem.mines:
            if mine.smoothing and mine.cells:
                saved = _count_neighbours(mine.cells, mine.smoothing.distance.max()) * mine.smoothing.penalty
                worth[:, mine.blocks] += (saved * self.problem.flowsheet.risk_discount)[:, None]
        value = find_best_values(self.problem, worth)
        value = value if self.is_exact else np.where(value > 0, value * PARAMETERS.margin, value)
        return maximum_closure(self.problem.arcs, value), value


def _find_unusable_rooms(problem: Problem) -> dict[tuple[str, str], Array]:
    """By target and side, the [period] room under a hard limit that whole blocks cannot use.

    Plants that a pile tops up are left out, since the relaxation limits their whole feed and not only their blocks.
    """
    nodes = problem.flowsheet.nodes
    filled = {to for node in nodes.values() for stream in node.streams if stream.rule == "fill" for to in stream.to}
    topped_up = {target.name for name in filled for target in nodes[name].capacity.values()}
    return {key: room for key, room in find_unusable_rooms(problem).items() if key[0] not in topped_up}


def find_earliest_periods(problem: Problem) -> Array:
    """[block]: the first period in which it may be mined, given its own `earliest` and that of all blocks above it."""
    if not problem.earliest.any():
        return problem.earliest
    return latest_above(problem.arcs, top_down(problem.arcs, np.arange(problem.block_count)), problem.earliest)


def _count_neighbours(cells: Cells, radius: float) -> int:
    """The most neighbours that a block can have on its bench within a radius."""
    north, east = (np.arange(1 - cells.shape[axis], cells.shape[axis]) * cells.size[2 - axis] for axis in (1, 2))
    return int(np.count_nonzero(np.hypot(north[:, None], east) <= radius * (1 + 1e-9))) - 1
