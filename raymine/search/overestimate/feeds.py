"""What can reach a flow: which rock, how much of it at most, and what a plan sends."""

from functools import cached_property

import networkx as nx
import numpy as np

from raymine.jit import Array
from raymine.model.clusters import assign_groups
from raymine.model.plan import BY_BLOCK, Plan
from raymine.model.problem import Problem
from raymine.search.linear.linearise import flow_variables
from raymine.search.overestimate.trees import Amount, Flow, UnprovableError


class Feeds:
    """`plan` and its [flow variable, period, attribute] `flows` only say where an over-estimate should be close."""

    def __init__(self, problem: Problem, plan: Plan, flows: Array) -> None:
        self._problem, self._plan, self._flows = problem, plan, flows
        flowsheet, self._graph = problem.flowsheet, nx.DiGraph()
        self._graph.add_nodes_from(flowsheet.nodes)
        for name, node in flowsheet.nodes.items():
            self._graph.add_edges_from((name, to) for to in (*flowsheet.destinations(name), node.overflow) if to)

    def _list_upstream(self, flow: Flow) -> set[str]:
        """The nodes whose feed may become part of a flow. It must be a blend of blocks and opening stocks."""
        nodes = self._problem.flowsheet.nodes
        if flow.location not in nodes:
            return set()
        upstream = {flow.location, *nx.ancestors(self._graph, flow.location)}
        for stream in (stream for name in sorted(upstream) for stream in nodes[name].streams):
            is_read = stream.node == flow.location and flow.prefix.startswith("out.")
            if stream.carries is not None and (is_read or upstream & set(stream.to)):
                raise UnprovableError(f"its feed is changed by what {stream.node}.outputs.{stream.output} carries")
            if stream.carries is None and any(
                own.carries is None for own in nodes[stream.node].streams if own is not stream
            ):
                raise UnprovableError(f"{stream.node} passes its whole feed on more than once")
        return upstream

    def find_lots(self, flow: Flow) -> Array:
        """[block, realisation] bool: the searched rock that can reach it."""
        problem, upstream = self._problem, self._list_upstream(flow)
        reaches = [each.mine == flow.location or bool(upstream & set(each.to)) for each in problem.flowsheet.materials]
        searched = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
        return np.array([*reaches, False])[problem.material] & (
            np.arange(problem.material.shape[1]) < searched[:, None]
        )

    def list_openings(self, flow: Flow) -> dict[str, Array]:
        """By pile, the [attribute] opening stocks that can reach it."""
        flowsheet, upstream = self._problem.flowsheet, self._list_upstream(flow)
        return {
            name: np.array([node.pile.opening.get(attribute, 0.0) for attribute in flowsheet.attributes])
            for name, node in flowsheet.nodes.items()
            if node.pile and name in upstream
        }

    def find_sent(self, flow: Flow) -> Array:
        """[block, realisation] bool: the rock that the plan sends there directly, or failing that on its way there."""
        flowsheet, sent = self._problem.flowsheet, self._destinations
        if flow.location in flowsheet.mines:
            return sent >= 0
        direct = sent == flowsheet.node_number[flow.location]
        return (
            direct if direct.any() else np.isin(sent, [flowsheet.node_number[to] for to in self._list_upstream(flow)])
        )

    @cached_property
    def _destinations(self) -> Array:
        """[block, realisation]: its node in the plan, or -1 if it is not mined."""
        plan, periods = self._plan, self._problem.periods
        sent = plan.policy[plan.period.clip(max=periods - 1)[:, None], assign_groups(self._problem, plan.clusters)]
        return np.where(
            (plan.period < periods)[:, None], np.where(sent == BY_BLOCK, plan.destination[:, None], sent), -1
        )

    def find_range(self, amount: Amount) -> tuple[float, float]:
        """The least and the most that it can be in a period of a feasible plan."""
        problem, flowsheet, (flow, attribute) = self._problem, self._problem.flowsheet, amount
        column = flowsheet.attributes.index(attribute)
        values = np.where(self.find_lots(flow), problem.amounts[:, :, column], 0.0)
        stocks = np.array([own[column] for own in self.list_openings(flow).values()])
        least, most = (
            sum((sign * values[mine.blocks]).clip(min=0).sum(axis=0).max() for mine in problem.mines)
            + (sign * stocks).clip(min=0).sum()
            for sign in (-1, 1)
        )
        return -float(least), min(float(most), self._find_hard_maximum(amount))

    def _find_hard_maximum(self, amount: Amount) -> float:
        flowsheet, (flow, attribute) = self._problem.flowsheet, amount
        node, name = flowsheet.nodes.get(flow.location), (("name", flow.prefix + attribute, 0),)
        location = node or flowsheet.mines[flow.location]
        targets = [each for each in location.targets if each.of.code == name and not (each.per or each.is_cumulative)]
        limits = [limit for target in targets for limit in target.limits if limit.penalty is None]
        if node and not flow.prefix and attribute in node.capacity:
            limits += [limit for limit in node.capacity[attribute].limits if limit.penalty is None or node.overflow]
        bounds = [limit.bound if limit.stated is None else limit.stated for limit in limits if limit.side == "over"]
        return min((float(own.max()) for own in bounds if isinstance(own, np.ndarray)), default=np.inf)

    def find_planned(self, amount: Amount) -> Array:
        """[period]: the plan's, on average over the scenarios."""
        flowsheet, (flow, attribute) = self._problem.flowsheet, amount
        names = {"own": ("",), "stock": ("stock.",)}
        rows = [
            location == flow.location and flow.prefix in names.get(kind, ("out.", f"out.{to}."))
            for location, kind, to in flow_variables(flowsheet)
        ]
        return self._flows[rows, :, flowsheet.attributes.index(attribute)].sum(axis=0)
