"""Particle swarm optimisation of destinations and shares, after Goodfellow and Dimitrakopoulos (2013 and 2016)."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field

from raymine.jit import Array
from raymine.methods.method import DownstreamMethod
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.encoding import Encoding
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable

_GENERATIONS_PER_TURN = 10  # generations between the turns of the local heuristics
# The local heuristics, which take turns: hill climbing on the best particle's destinations, the same on its shares,
# moving only the shares with its destinations fixed, and restarting all particles from it.
CLIMB_DESTINATIONS, CLIMB_SHARES, STREAMS_ONLY, RESTART = range(4)


@storable
@dataclass(frozen=True)
class SwarmMemory:
    """A swarm that was still improving when its round ended."""

    key: str = ""  # from `Encoding.identify`
    particles: Array = field(default_factory=lambda: np.zeros(0))  # [position or velocity or best, particle, gene]
    generation: int = 0
    stalled: int = 0


class Swarm(DownstreamMethod):
    """Each particle is a vector of an `Encoding`. The schedule stays fixed."""

    name = "swarm"

    particles: int = Field(default=30, ge=2, le=1000)
    topology: Literal["ring", "global"] = "ring"
    neighbours: int = Field(default=2, ge=1, le=1000)  # on either side, in a ring
    inertia: float = Field(default=0.7, ge=0, le=1)  # the share of its velocity that a particle keeps
    own_pull: float = Field(default=1.5, ge=0, le=4)  # towards a particle's own best
    social_pull: float = Field(default=1.5, ge=0, le=4)  # towards the best of its neighbours or of the swarm
    heuristics: bool = True  # whether the local heuristics are used

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """Move the swarm until each of the four local heuristics has had a turn without a gain.

        If the round or the time slice ends first, the next round goes on with the same particles.
        """
        encoding, part = Encoding(context, state.current.plan, rng), budget.lasting(budget.time_slice)
        if not len(encoding.start):
            return state.settled()
        memory, key = state.recall(SwarmMemory), encoding.identify(self.particles)
        if memory.key == key:
            position, velocity, best = memory.particles.copy()
            (best, values), generation, stalled = encoding.take_in_plan(best), memory.generation, memory.stalled
        else:
            position = encoding.population(self.particles, rng)
            velocity, generation, stalled = self._draw_velocities(encoding, position, rng), 0, 0
            best, values = position.copy(), encoding.value(position)
        best_value, free = values.max(), np.ones(len(encoding.start), bool)
        while stalled <= 4 and not part.is_over(encoding.work):
            before, pulls = encoding.work, rng.random((2, *position.shape), np.float32)
            velocity *= self.inertia
            velocity += self.own_pull * pulls[0] * (best - position)
            velocity += self.social_pull * pulls[1] * (best[self._leaders(values)] - position)
            np.clip(position + velocity * free, 0, encoding.upper, out=position)
            found = encoding.value(position)
            better = found > values
            best[better], values[better] = position[better], found[better]

            turn, generations = divmod(generation, _GENERATIONS_PER_TURN)
            if generations == _GENERATIONS_PER_TURN - 1:
                leader, heuristic = values.argmax(), turn % 4 if self.heuristics else None
                free = (
                    encoding.is_share if heuristic == STREAMS_ONLY and encoding.is_share.any() else np.ones_like(free)
                )
                if heuristic in (CLIMB_DESTINATIONS, CLIMB_SHARES):
                    tries = min(2 * len(free), 20_000)
                    values[leader] = encoding.climb(best[leader], tries, heuristic == CLIMB_SHARES)
                elif heuristic == STREAMS_ONLY:
                    position[:, ~free] = best[leader, ~free]
                elif heuristic == RESTART:
                    position[:] = best[leader]
                    velocity = self._draw_velocities(encoding, position, rng)
                stalled += 1
            generation += 1
            if values.max() > best_value + 1e-9 * abs(best_value):
                best_value, stalled = values.max(), 0
            context.evaluator.report_value(budget.monitor, best_value, encoding.work - before)
        if key and stalled <= 4:
            state = state.remember(SwarmMemory(key, np.stack([position, velocity, best]), generation, stalled))
        else:
            state = state.remember(SwarmMemory())
        return offer_plan(context, state, encoding.plan_of(best[values.argmax()]), budget, rng)

    def _draw_velocities(self, encoding: Encoding, position: Array, rng: np.random.Generator) -> Array:
        """[particle, gene]: random velocities, in all genes for some particles and in a few for others."""
        return rng.permutation(encoding.scattered(len(position), rng)) - encoding.start

    def _leaders(self, values: Array) -> Array:
        """[particle]: the one whose best vector it follows."""
        count = len(values)
        reach = count if self.topology == "global" else min(self.neighbours, count)
        seen = (np.arange(count)[:, None] + np.arange(-reach, reach + 1)) % count
        return seen[np.arange(count), values[seen].argmax(axis=1)]
