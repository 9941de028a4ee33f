"""A random number generator for kernels: SplitMix64, whose state is an array of one number that each draw updates."""

import numpy as np

from raymine.jit import Array, inline


def new_state(rng: np.random.Generator) -> Array:
    """A state for the other functions here, seeded from `rng`."""
    return rng.integers(2**63, size=1, dtype=np.uint64)


@inline
def uniform(state: Array) -> float:
    """A uniform random number in [0, 1)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(mixed >> np.uint64(11)) * 2.0**-53


@inline
def below(state: Array, count: int) -> int:
    """A uniform random integer from 0 to `count - 1`."""
    return int(uniform(state) * count)


@inline
def draw_normal(state: Array) -> float:
    """A roughly standard normal number, from the sum of three uniform ones. That is good enough for a step's size."""
    return 2.0 * (uniform(state) + uniform(state) + uniform(state) - 1.5)
