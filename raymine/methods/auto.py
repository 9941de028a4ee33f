"""The default: whatever pays on the problem at hand."""

import numpy as np

from raymine.methods.annealing import Annealing
from raymine.methods.method import Method
from raymine.search.budget import Budget
from raymine.search.state import State
from raymine.search.workspace import Workspace


class Auto(Method):
    name = "auto"

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        return Annealing().advance(space, state, budget)
