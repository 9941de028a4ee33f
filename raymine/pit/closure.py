"""Maximum closure by the pseudoflow algorithm (Hochbaum, 2008), with highest labels and a gap rule.

Precedence arcs have no capacity, so only the arcs of the forest carry flow and nothing is stored for the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, kernel, lean, signed, unsigned32
from raymine.pit.arcs import Arcs

PARENT, CHILD, NEXT, PREVIOUS, SCAN, ARC = range(6)
NONE = -1
SETTLED = 2**30  # the label of a node that takes no further part
_ROOTS_PER_CALL = 500_000


@by_address
class Forest(NamedTuple):
    links: Array  # [node, 6] int32; a root's NEXT is its place in the queue of its label
    mass: Array  # [node] int64: the weight of the node's subtree
    hangs: Array  # [node] bool: the parent precedes the node (so mass >= 0), or else follows it (mass <= 0)
    label: Array  # [node] int32
    labelled: Array  # [label] int32: how many nodes have it
    queue: Array  # [label, 2] int32: one more than the first and the last root with positive mass


class Closure:
    """Finds the best set of nodes that holds all that its members need. Each solve starts from the last one's trees."""

    def __init__(self, arcs: Arcs) -> None:
        self._arcs = arcs
        count = len(arcs.first)
        self._forest = Forest(
            np.full((count, 6), NONE, np.int32),
            np.empty(count, np.int64),
            np.zeros(count, np.bool_),
            np.empty(count, np.int32),
            np.zeros(count + 3, np.int32),
            np.zeros((count + 3, 2), np.int32),
        )

    def solve(
        self, weights: Array, free: Array | None = None, stop: Callable[[], bool] = lambda: False
    ) -> Array | None:
        """The smallest closure of greatest weight, as a mask, or None if `stop` came true first.

        Nodes that `free` does not mark count as mined already: they are never chosen and cost nothing.
        """
        if free is None:
            free = np.ones(len(weights), np.bool_)
        _round(weights, free, self._forest.mass)
        highest = _plant(self._forest, free)
        while highest := _grow(self._arcs, self._forest, highest, _ROOTS_PER_CALL):
            if stop():
                self._forest.queue[: highest + 1] = 0
                return None
        return _harvest(self._arcs, self._forest, free)


def maximum_closure(arcs: Arcs, weights: Array, free: Array | None = None) -> Array:
    """The smallest closure of greatest weight, as a mask. See `Closure.solve`."""
    chosen = Closure(arcs).solve(weights, free)
    assert chosen is not None
    return chosen


@lean
def _round(weights: Array, free: Array, mass: Array) -> None:
    """Scale the weights to integers, since rounding errors in flows give wrong cuts.

    The scale is a power of ten, so that weights written with a few decimals tie exactly where they should.
    """
    gain = 0.0
    for node in range(len(weights)):
        if free[node] and weights[node] > 0:
            gain += weights[node]
    floor = -2 * gain - 1e-200  # a cost beyond all gains forbids its node, and needs no more range than that
    total, largest = 0.0, 1e-200
    for node in range(len(weights)):
        if free[node]:
            size = abs(max(weights[node], floor))
            total += size
            largest = max(largest, size)
    scale = 10.0 ** np.floor(np.log10(min(2.0**61 / max(total, largest), 2.0**50 / largest)))
    for node in range(len(weights)):
        mass[node] = signed(np.rint(max(weights[node], floor) * scale)) if free[node] else 0


@inline
def _attach(links: Array, node: int, parent: int) -> None:
    sibling = links[parent, CHILD]
    links[node, PARENT], links[node, NEXT], links[node, PREVIOUS] = parent, sibling, NONE
    if sibling != NONE:
        links[sibling, PREVIOUS] = node
    links[parent, CHILD] = node


@inline
def _detach(links: Array, node: int) -> None:
    before, after = links[node, PREVIOUS], links[node, NEXT]
    if before == NONE:
        links[links[node, PARENT], CHILD] = after
    else:
        links[before, NEXT] = after
    if after != NONE:
        links[after, PREVIOUS] = before
    links[node, PARENT] = NONE


@inline
def _enqueue(forest: Forest, root: int) -> None:
    if forest.label[root] == 0:
        forest.label[root] = 1
        forest.labelled[0] -= 1
        forest.labelled[1] += 1
    label = forest.label[root]
    forest.links[root, NEXT] = NONE
    if forest.queue[label, 0]:
        forest.links[forest.queue[label, 1] - 1, NEXT] = root
    else:
        forest.queue[label, 0] = root + 1
    forest.queue[label, 1] = root + 1


@lean
def _plant(forest: Forest, free: Array) -> int:
    """Sum the new weights up the old trees, cutting arcs whose flow would be negative, and reset the labels."""
    links, mass = forest.links, forest.mass
    for root in range(len(mass)):
        links[root, SCAN] = links[root, CHILD]
    for root in range(len(mass)):
        if links[root, PARENT] != NONE:
            continue
        node = root
        while True:
            child = links[node, SCAN]
            if child != NONE:
                links[node, SCAN] = links[child, NEXT]
                node = child
                continue
            if node == root:
                break
            parent = links[node, PARENT]
            if free[node] and free[parent] and (mass[node] > 0) == forest.hangs[node]:
                mass[parent] += mass[node]
            else:
                _detach(links, node)
            node = parent
    label = 0
    while label < 2 or forest.labelled[label] or label < forest.labelled[-1]:
        forest.labelled[label] = 0
        label += 1
    for node in range(len(mass)):
        links[node, ARC] = 0
        if not free[node]:
            forest.label[node] = SETTLED
            continue
        is_root = links[node, PARENT] == NONE
        label = 0 if is_root and mass[node] <= 0 else 1
        forest.label[node] = label
        forest.labelled[label] += 1
        if is_root and label:
            _enqueue(forest, node)
    return 1


@inline
def _lower_neighbour(arcs: Arcs, forest: Forest, node: int, label: int) -> int:
    """A node that this one needs and whose label is one less, or NONE."""
    first = arcs.first[node]
    for arc in range(first + forest.links[node, ARC], arcs.last[node]):
        above = node + arcs.step[unsigned32(arc)]
        if forest.label[unsigned32(above)] == label - 1:
            forest.links[node, ARC] = arc - first
            return above
    forest.links[node, ARC] = arcs.last[node] - first
    return NONE


@inline
def _merge(forest: Forest, root: int, node: int, above: int) -> None:
    """Hang the root's tree from `above` by `node`, and push its excess towards the new root."""
    links, mass, hangs = forest.links, forest.mass, forest.hangs
    excess = mass[root]
    parent, flow, hanging = above, 0, True
    while True:
        old_parent, old_flow, old_hanging = links[node, PARENT], mass[node], hangs[node]
        if old_parent != NONE:
            _detach(links, node)
        _attach(links, node, parent)
        mass[node], hangs[node] = flow, hanging
        if old_parent == NONE:
            break
        parent, flow, hanging = node, -old_flow, not old_hanging
        node = old_parent
    while excess > 0:
        parent = links[node, PARENT]
        before = mass[node]
        mass[node] += excess
        if parent == NONE:
            if before <= 0 < mass[node]:
                _enqueue(forest, node)
            break
        if not hangs[node] and mass[node] > 0:
            _detach(links, node)
            _enqueue(forest, node)
            excess = -before
        node = parent


@inline
def _process(arcs: Arcs, forest: Forest, root: int) -> bool:
    """Merge the tree with one of a lower label, or else raise its label. Returns whether it merged."""
    links, label = forest.links, forest.label[root]
    node, entering = root, True
    while True:
        if entering:
            above = _lower_neighbour(arcs, forest, node, label)
            if above != NONE:
                _merge(forest, root, node, above)
                return True
            child = links[node, CHILD]
        else:
            child = links[node, SCAN]
        while child != NONE and forest.label[child] != label:
            child = links[child, NEXT]
        entering = child != NONE
        if entering:
            links[node, SCAN] = links[child, NEXT]
            node = child
            continue
        forest.label[node] = label + 1
        forest.labelled[label] -= 1
        forest.labelled[label + 1] += 1
        links[node, ARC] = 0
        if node == root:
            _enqueue(forest, root)
            return False
        node = links[node, PARENT]


@inline
def _settle(forest: Forest, root: int) -> None:
    links, node = forest.links, root
    while True:
        forest.labelled[forest.label[node]] -= 1
        forest.label[node] = SETTLED
        if links[node, CHILD] != NONE:
            node = links[node, CHILD]
            continue
        while node != root and links[node, NEXT] == NONE:
            node = links[node, PARENT]
        if node == root:
            return
        node = links[node, NEXT]


@lean
def _grow(arcs: Arcs, forest: Forest, highest: int, roots: int) -> int:
    """Process up to so many roots. Returns the highest label that may still have one, or 0 at the end."""
    while highest and roots:
        root = forest.queue[highest, 0] - 1
        if root == NONE:
            highest -= 1
            continue
        forest.queue[highest, 0] = forest.links[root, NEXT] + 1
        roots -= 1
        if forest.labelled[highest - 1] == 0:
            _settle(forest, root)
        elif not _process(arcs, forest, root):
            highest += 1
            forest.labelled[-1] = max(forest.labelled[-1], highest + 1)  # how far the next solve must clear
    return highest


@kernel
def _harvest(arcs: Arcs, forest: Forest, free: Array) -> Array:
    """All that the remaining excess can reach, which is the smallest of the optimal closures."""
    links, mass = forest.links, forest.mass
    chosen = np.zeros(len(mass), np.bool_)
    stack = np.empty(len(mass), np.int32)
    depth = 0
    for node in range(len(mass)):
        if mass[node] > 0 and links[node, PARENT] == NONE:
            chosen[node] = True
            stack[depth] = node
            depth += 1
    while depth:
        depth -= 1
        node = stack[depth]
        for arc in range(arcs.first[node], arcs.last[node]):
            other = unsigned32(node + arcs.step[arc])
            if not chosen[other] and free[other]:
                chosen[other] = True
                stack[depth] = other
                depth += 1
        # Flow can also go back along a tree arc that carries some.
        neighbour, parent = links[node, CHILD], links[node, PARENT]
        while neighbour != NONE:
            if mass[neighbour] > 0 and not chosen[neighbour]:
                chosen[neighbour] = True
                stack[depth] = neighbour
                depth += 1
            neighbour = links[neighbour, NEXT]
        if parent != NONE and mass[node] < 0 and not chosen[parent]:
            chosen[parent] = True
            stack[depth] = parent
            depth += 1
    return chosen
