"""Which nodes are dumps, so that what is mined can be told into ore and waste."""

import numpy as np

from raymine.model.flowsheet import Flowsheet, Node
from raymine.model.problem import Problem
from raymine.valuation.accounts import Flows, Scope
from raymine.valuation.moment import AllPeriods

_BLOCKS_IN_A_LOT = np.array([1.0, 1e3, 1e6])  # a plant with a fixed cost pays only from some size on


def list_dumps(problem: Problem) -> list[str]:
    """The nodes that keep what they get, are asked for no minimum, and earn nothing even from the richest blocks."""
    flowsheet, amounts = problem.flowsheet, problem.amounts[:, 0]
    richest = amounts[np.concatenate([amounts.argmax(axis=0), amounts.argmin(axis=0)])]
    lot = list(np.multiply.outer(richest.T, _BLOCKS_IN_A_LOT).reshape(amounts.shape[1], -1))

    def earns(node: Node) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.any(Scope(AllPeriods(flowsheet), node, Flows(lot)).evaluate(node.cash) > 0))

    return [
        name
        for name, node in flowsheet.nodes.items()
        if not (node.streams or _is_wanted(flowsheet, node) or earns(node))
    ]


def _is_wanted(flowsheet: Flowsheet, node: Node) -> bool:
    """Whether it has a minimum, is at the port, or has what it holds read by the top level."""
    top, mass = flowsheet.top, flowsheet.attributes[flowsheet.mass]
    read = {name for expression in (top.cash, *top.define.values()) if expression for name in expression.names}
    is_read = any(f"{node.name}.{name}" in read for name in (*flowsheet.attributes, *node.define) if name != mass)
    has_minimum = any(limit.side == "under" for target in node.targets for limit in target.limits)
    return is_read or has_minimum or bool(flowsheet.transport and node.name in flowsheet.transport.port)
