"""The best closure that uses no more than some room, by branch and bound on the Lagrangian relaxation.

At the right price for room, the best closure jumps from one that is too small to one that is too large. A branch takes
or forbids one block of the shell between them. The tree stays small, since a shell soon falls into pieces.
"""

import heapq
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel
from raymine.pit.arcs import Arcs, top_down
from raymine.pit.closure import Closure
from raymine.search.budget import Budget

_CANDIDATES = 64  # for a branch, each a bit of one word


class Fill(NamedTuple):
    """The relaxation of a branch: all of `inner`, and as much of the rest of `outer` as there is room for."""

    value: float
    price: float
    inner: Array
    outer: Array


class Knapsack:
    """No `use` is negative. A closure within `grain` of the room fits, and counts as if it just filled it."""

    def __init__(self, arcs: Arcs, value: Array, use: Array, room: float, grain: float) -> None:
        self._arcs, self._value, self._use, self._room, self._grain = arcs, value, use, room, grain
        self._closure, self._order = Closure(arcs), top_down(arcs, np.arange(len(value)))

    def solve(
        self, floor: float, branches: int, budget: Budget, rng: np.random.Generator
    ) -> tuple[float, Array | None]:
        """The best that is found above a floor in so many branches, as its value and a mask."""
        best, every = None, np.ones(len(self._value), bool)
        heap: list[tuple[float, int, Array, Array, Fill]] = []
        new: list[tuple[Array, Array, float | None]] = [(~every, every, None)]  # taken, free, and a guess at the price
        for number in range(branches):
            for side, (taken, free, guess) in enumerate(new):
                fill = self._relax(taken, free, guess)
                if fill.value > floor and (whole := self._whole(fill)) is not None:
                    floor, best = fill.value, whole
                elif fill.value > floor:
                    heapq.heappush(heap, (-fill.value, 2 * number + side, taken, free, fill))
            if not heap or heap[0][-1].value <= floor or budget.is_over():
                break
            _, _, taken, free, fill = heapq.heappop(heap)
            below, above = self._cones(fill, rng)
            new = [(taken, free & ~below, fill.price), (taken | above, free & ~above, fill.price)]
        return floor, best

    def _whole(self, fill: Fill) -> Array | None:
        short, over = self._room - self._use @ fill.inner, self._use @ fill.outer - self._room
        if fill.inner is fill.outer or short <= min(over, self._grain):
            return fill.inner
        return fill.outer if over <= self._grain else None

    def _relax(self, inner: Array, free: Array, guess: float | None) -> Fill:
        """Newton's method on the price. Closures shrink as it rises, so each solve has only the shell to decide."""
        value, use, outer = self._value, self._use, inner | free
        if use @ inner > self._room:
            return Fill(-np.inf, 0.0, inner, inner)
        guess = 0.0 if use @ outer <= self._room else guess
        while True:
            shell = outer & ~inner
            price = max(value @ shell / (use @ shell or np.inf), 0.0) if guess is None else guess
            more = self._closure.solve(value - price * use, shell)
            assert more is not None
            chosen = inner | more
            spare = self._room - use @ chosen
            if spare >= 0 and not price:
                return Fill(float(value @ chosen), 0.0, chosen, chosen)
            inner, outer = (inner, chosen) if spare < 0 else (chosen, outer)
            if guess is None and np.count_nonzero(more) == (np.count_nonzero(shell) if spare < 0 else 0):
                return Fill(value @ chosen + price * spare, price, inner, outer)
            guess = None

    def _cones(self, fill: Fill, rng: np.random.Generator) -> tuple[Array, Array]:
        """All below and all above that block of the shell which, either way, looks to lower the relaxation most."""
        shell, worth = fill.outer & ~fill.inner, self._value - fill.price * self._use
        blocks = np.flatnonzero(shell)
        richest = blocks[np.argsort(-worth[blocks])[: _CANDIDATES // 2]]
        picks = np.union1d(richest, rng.choice(blocks, _CANDIDATES // 2))
        below, above = np.zeros((2, len(shell)), np.uint64)
        below[picks] = above[picks] = np.uint64(1) << np.arange(len(picks), dtype=np.uint64)
        _spread(self._arcs, self._order, below, above)
        under, over = (
            np.unpackbits(words[blocks].astype("<u8").view(np.uint8), bitorder="little").reshape(-1, 64)[
                :, : len(picks)
            ]
            for words in (below, above)
        )
        beyond = self._use[blocks] @ over - (self._room - self._use @ fill.inner)
        taking = (-worth[blocks] @ over).clip(min=0) + 0.1 * fill.price * beyond.clip(min=0)
        least = 1e-6 * np.abs(worth[blocks]).mean()
        bit = above.dtype.type(1 << int(np.argmax((taking + least) * ((worth[blocks] @ under).clip(min=0) + least))))
        return below & bit > 0, above & bit > 0


@kernel
def _spread(arcs: Arcs, order: Array, below: Array, above: Array) -> None:
    """Pass each block's bits on to all that need it, and to all that it needs."""
    for block in order:
        for arc in range(arcs.first[block], arcs.last[block]):
            below[block] |= below[block + arcs.step[arc]]
    for block in order[::-1]:
        if above[block]:
            for arc in range(arcs.first[block], arcs.last[block]):
                above[block + arcs.step[arc]] |= above[block]
