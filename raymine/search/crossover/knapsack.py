"""The precedence-constrained knapsack problem: the most valuable closure of blocks within one capacity.

It is solved by branch and bound on the Lagrangian relaxation of the capacity. At the critical price of capacity, the
maximum closure jumps from one that is too small to one that is too large. The blocks between the two are the shell, and
each branch takes or forbids one of them. The tree stays small, since a shell soon falls into separate pieces.
"""

import heapq
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel
from raymine.pit.arcs import Arcs, top_down
from raymine.pit.closure import Closure
from raymine.search.budget import Budget

_CANDIDATES = 64  # blocks that are considered for branching on; each is one bit of a 64-bit word


class RelaxedBranch(NamedTuple):
    """The relaxed solution of a branch: all of `inner`, and as much of the rest of `outer` as there is room for."""

    value: float  # an upper bound for the branch
    price: float  # of a unit of capacity
    inner: Array  # [block] bool: a closure that fits
    outer: Array  # [block] bool: a closure around it that is too large, or `inner` itself if there is no shell


class Knapsack:
    """Each block has a `value`, and a `use` of the capacity that is not negative. The capacity is `room`.

    A closure whose use is within `grain` of the room counts as fitting, and is valued as if it filled the room exactly.
    """

    def __init__(self, arcs: Arcs, value: Array, use: Array, room: float, grain: float) -> None:
        self._arcs, self._value, self._use, self._room, self._grain = arcs, value, use, room, grain
        self._closure, self._order = Closure(arcs), top_down(arcs, np.arange(len(value)))

    def solve(
        self, floor: float, branches: int, budget: Budget, rng: np.random.Generator
    ) -> tuple[float, Array | None]:
        """The best closure worth more than `floor` that is found in so many branches: its value and a [block] mask.

        If there is none, the result is (`floor`, None).
        """
        best, every = None, np.ones(len(self._value), bool)
        heap: list[tuple[float, int, Array, Array, RelaxedBranch]] = []
        new: list[tuple[Array, Array, float | None]] = [(~every, every, None)]  # taken, free, and a guess at the price
        for number in range(branches):
            for side, (taken, free, guess) in enumerate(new):
                relaxed = self._relax_branch(taken, free, guess)
                if relaxed.value > floor and (whole := self._round_to_closure(relaxed)) is not None:
                    floor, best = relaxed.value, whole
                elif relaxed.value > floor:
                    heapq.heappush(heap, (-relaxed.value, 2 * number + side, taken, free, relaxed))
            if not heap or heap[0][-1].value <= floor or budget.is_over():
                break
            _, _, taken, free, relaxed = heapq.heappop(heap)
            below, above = self._choose_branching(relaxed, rng)
            new = [(taken, free & ~below, relaxed.price), (taken | above, free & ~above, relaxed.price)]
        return floor, best

    def _round_to_closure(self, relaxed: RelaxedBranch) -> Array | None:
        """The inner or outer closure, if it is close enough to the room to end the branch."""
        short, over = self._room - self._use @ relaxed.inner, self._use @ relaxed.outer - self._room
        if relaxed.inner is relaxed.outer or short <= min(over, self._grain):
            return relaxed.inner
        return relaxed.outer if over <= self._grain else None

    def _relax_branch(self, inner: Array, free: Array, guess: float | None) -> RelaxedBranch:
        """Solve the branch that takes `inner` and may take `free`, by Newton's method on the price from a `guess`.

        Closures shrink as the price rises, so each maximum closure has only the present shell to decide.
        """
        value, use, outer = self._value, self._use, inner | free
        if use @ inner > self._room:
            return RelaxedBranch(-np.inf, 0.0, inner, inner)
        guess = 0.0 if use @ outer <= self._room else guess
        while True:
            shell = outer & ~inner
            price = max(value @ shell / (use @ shell or np.inf), 0.0) if guess is None else guess
            more = self._closure.solve(value - price * use, shell)
            assert more is not None
            chosen = inner | more
            spare = self._room - use @ chosen
            if spare >= 0 and not price:
                return RelaxedBranch(float(value @ chosen), 0.0, chosen, chosen)
            inner, outer = (inner, chosen) if spare < 0 else (chosen, outer)
            if guess is None and np.count_nonzero(more) == (np.count_nonzero(shell) if spare < 0 else 0):
                return RelaxedBranch(value @ chosen + price * spare, price, inner, outer)
            guess = None

    def _choose_branching(self, relaxed: RelaxedBranch, rng: np.random.Generator) -> tuple[Array, Array]:
        """Choose a block of the shell to branch on. Returns masks of the blocks that need it, and that it needs.

        Both include the block. It is the one that seems to lower the bound most, whether it is taken or forbidden.
        """
        shell, worth = relaxed.outer & ~relaxed.inner, self._value - relaxed.price * self._use
        blocks = np.flatnonzero(shell)
        richest = blocks[np.argsort(-worth[blocks])[: _CANDIDATES // 2]]
        picks = np.union1d(richest, rng.choice(blocks, _CANDIDATES // 2))
        below, above = np.zeros((2, len(shell)), np.uint64)
        below[picks] = above[picks] = np.uint64(1) << np.arange(len(picks), dtype=np.uint64)
        _spread_bits(self._arcs, self._order, below, above)
        under, over = (_unpack_bits(words[blocks], len(picks)) for words in (below, above))
        beyond = self._use[blocks] @ over - (self._room - self._use @ relaxed.inner)
        taking = (-worth[blocks] @ over).clip(min=0) + 0.1 * relaxed.price * beyond.clip(min=0)
        least = 1e-6 * np.abs(worth[blocks]).mean()
        bit = above.dtype.type(1 << int(np.argmax((taking + least) * ((worth[blocks] @ under).clip(min=0) + least))))
        return below & bit > 0, above & bit > 0


def _unpack_bits(words: Array, count: int) -> Array:
    """[word, bit]: the lowest `count` bits of some 64-bit words."""
    return np.unpackbits(words.astype("<u8").view(np.uint8), bitorder="little").reshape(-1, 64)[:, :count]


@kernel
def _spread_bits(arcs: Arcs, order: Array, below: Array, above: Array) -> None:
    """Pass each block's bits on: in `below` to all blocks that need it, and in `above` to all that it needs."""
    for block in order:
        for arc in range(arcs.first[block], arcs.last[block]):
            below[block] |= below[block + arcs.step[arc]]
    for block in order[::-1]:
        if above[block]:
            for arc in range(arcs.first[block], arcs.last[block]):
                above[block + arcs.step[arc]] |= above[block]
