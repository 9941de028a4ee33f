"""A proof that no schedule of marvin.cpit reaches the value that is quoted as its best known.

A schedule is worth the sum over periods t of (discount of t - discount of t + 1) x the value of the pit at the end of
t. That pit holds at most t periods of mill feed. So the best pit of that size, for each t on its own, bounds the sum.
Branch and bound narrows that down for the first periods, and the later ones take their linear relaxation.
"""

from typing import NamedTuple

import numpy as np

import raymine
from benchmarks.common import DATA, heading, row
from benchmarks.minelib import CASES
from raymine.pit.arcs import among, top_down
from raymine.pit.closure import Closure, maximum_closure

FEED, BRANCHED, MOST_NODES, HALVINGS = 20e6, 7, 2500, 11


class Node(NamedTuple):
    taken: np.ndarray
    free: np.ndarray
    cone_feed: np.ndarray  # [block]: the feed that it still needs taken, its own included


class Pits:
    """Those within the ultimate pit, since cutting any pit down to that loses no value and adds no feed."""

    def __init__(self, problem: raymine.Problem) -> None:
        blocks = np.flatnonzero(maximum_closure(problem.arcs, problem.amounts[:, 0, 0].copy()))
        self.value, _, self.feed = problem.amounts[blocks, 0].T
        arcs = among(problem.arcs, blocks, 0)
        self.closure, self.cones = Closure(arcs), np.eye(len(blocks), dtype=bool)
        for block in top_down(arcs, np.arange(len(blocks))):
            self.cones[block] |= self.cones[arcs.of(block)].any(axis=0)
        self.under = np.ascontiguousarray(self.cones.T)
        everything = np.ones(len(blocks), bool)
        self.root = Node(~everything, everything, np.array([self.feed[cone].sum() for cone in self.cones]))

    def relax(self, node: Node, most: float) -> tuple[float, np.ndarray]:
        """A Lagrangian bound on the pits of a node, and the blocks that it takes only in part."""
        room = most - self.feed @ node.taken
        inner, outer = np.zeros_like(node.free), node.free & (node.cone_feed <= room + 1)
        price = 0.0
        while True:
            weights = self.value - price * self.feed
            more = self.closure.solve(weights, outer & ~inner)
            bound = self.value @ node.taken + weights @ (inner | more) + price * room
            if self.feed @ (inner | more) > room:
                is_last, outer = price > 0 and (inner | more).sum() == outer.sum(), inner | more
            elif price == 0:
                return bound, np.zeros_like(more)
            else:
                is_last, inner = not more.any(), inner | more
            if is_last:
                return bound, outer & ~inner
            price = max(self.value @ (outer & ~inner) / (self.feed @ (outer & ~inner)), 1e-9)

    def none_exceeds(self, value: float, most: float) -> bool:
        """Whether that is proven, within the limit on nodes, for pits with at most so much feed."""
        nodes = [self.root]
        for _ in range(MOST_NODES):
            node = nodes.pop()
            bound, partial = self.relax(node, most)
            if bound > value:
                if not partial.any():
                    return False
                block = np.where(partial, node.cone_feed, -1).argmax()
                new = self.cones[block] & ~node.taken
                ore = np.flatnonzero(new & (self.feed > 0))
                nodes.append(node._replace(free=node.free & ~self.under[block]))
                nodes.append(
                    Node(node.taken | new, node.free & ~new, node.cone_feed - self.feed[ore] @ self.under[ore])
                )
            if not nodes:
                return True
        return False


def main() -> None:
    problem = raymine.load(DATA / "minelib/marvin/marvin.cpit")
    assert all((target.limits[0].bound == FEED).all() for target in list(problem.flowsheet.targets.values())[1:])
    pits, weights = Pits(problem), -np.diff(problem.flowsheet.discount, append=0.0)
    relaxed = np.array([pits.relax(pits.root, FEED * (period + 1))[0] for period in range(problem.periods)])
    proven = relaxed.copy()
    heading("Period", "The pit's bound, relaxed", "After branching")
    for period in range(BRANCHED):
        low = 0.9 * relaxed[period]
        for _ in range(HALVINGS):
            middle = (low + proven[period]) / 2
            is_proven = pits.none_exceeds(middle, FEED * (period + 1))
            low, proven[period] = (low, middle) if is_proven else (middle, proven[period])
        row(period + 1, f"{relaxed[period]:,.0f}", f"{proven[period]:,.0f}")
    row("The schedule", f"{weights @ relaxed:,.0f}", f"{weights @ proven:,.0f}")
    print(f"\nNo schedule is worth more than {weights @ proven / CASES['marvin.cpit'][1]:.3%} of the quoted value.")


if __name__ == "__main__":
    main()
