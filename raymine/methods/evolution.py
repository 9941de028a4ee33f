"""Differential evolution (rand/1/bin) of destinations and shares, after Goodfellow and Dimitrakopoulos (2016)."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from raymine.jit import Array
from raymine.methods.method import DownstreamMethod
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.encoding import Encoding
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable

_MOST_STALLED = 400  # generations without a new best value after which a population is drawn anew


@storable
@dataclass(frozen=True)
class EvolutionMemory:
    """A population that was still improving when its round ended."""

    key: str = ""  # from `Encoding.identify`
    agents: Array = field(default_factory=lambda: np.zeros(0))  # [agent, gene]
    stalled: int = 0


class Evolution(DownstreamMethod):
    """Each agent is a vector of an `Encoding`. The schedule stays fixed."""

    name = "evolution"

    agents: int = Field(default=16, ge=4, le=1000)
    crossover: float | None = Field(default=None, ge=0, le=1)  # the chance that a gene changes; by default, that two do
    weight: float = Field(default=0.8, gt=0, le=2)  # of the difference between two agents

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        encoding, part = Encoding(context, state.current.plan, rng), budget.lasting(budget.time_slice)
        if not len(encoding.start):
            return state.settled()
        memory, key = state.recall(EvolutionMemory), encoding.identify(self.agents)
        if memory.key == key:
            (agents, values), stalled = encoding.take_in_plan(memory.agents), memory.stalled
        else:
            agents = encoding.population(self.agents, rng)
            values, stalled = encoding.value(agents), 0
        best_value = values.max()
        while stalled < _MOST_STALLED and not part.is_over(encoding.work):
            before, trials = encoding.work, self.offspring(agents, rng).clip(0, encoding.upper)
            found = encoding.value(trials)
            kept = found >= values
            agents[kept], values[kept] = trials[kept], found[kept]
            best_value, stalled = (
                (values.max(), 0) if values.max() > best_value + 1e-9 * abs(best_value) else (best_value, stalled + 1)
            )
            context.evaluator.report_value(budget.monitor, best_value, encoding.work - before)
        state = state.remember(
            EvolutionMemory(key, agents, stalled) if key and stalled < _MOST_STALLED else EvolutionMemory()
        )
        return offer_plan(context, state, encoding.plan_of(agents[values.argmax()]), budget, rng)

    def offspring(self, agents: Array, rng: np.random.Generator) -> Array:
        """[agent, gene]: a child of each agent, by mutation and binomial crossover.

        Some of its genes, at least one, are those of a second agent plus the weighted difference of two more.
        """
        count, size = agents.shape
        others = (np.arange(count)[:, None] + 1 + rng.random((count, count - 1)).argsort(axis=1)[:, :3]) % count
        crossed = rng.random(agents.shape, np.float32) < (
            min(2 / size, 0.5) if self.crossover is None else self.crossover
        )
        crossed[np.arange(count), rng.integers(size, size=count)] = True
        agent, gene = np.nonzero(crossed)
        base, plus, minus = agents[others[agent].T, gene]
        children = agents.copy()
        children[agent, gene] = base + self.weight * (plus - minus)
        return children
