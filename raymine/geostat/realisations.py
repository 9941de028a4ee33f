"""Realisations of a deposit, in batches that any process may draw. The seed alone fixes each one."""

from dataclasses import dataclass

import numpy as np

from raymine.geostat.deposit import Deposit
from raymine.geostat.layers import rock_types
from raymine.jit import Array

_LARGEST_BATCH = 32


@dataclass(frozen=True)
class Geometries:
    rock: Array  # [block, geometry]
    thickness: Array  # [layer, column, geometry] at a point of each column; empty without layers
    of: Array  # [realisation] its geometry


@dataclass(frozen=True)
class Batch:
    """Realisations of grades in one geometry."""

    numbers: Array
    rock: Array  # [block]
    path: np.random.SeedSequence
    seeds: list[np.random.SeedSequence]


def draw_geometries(deposit: Deposit, seed: int, count: int, realisations: int) -> Geometries:
    of, plan, ground = np.arange(realisations) * count // realisations, deposit.grid.plan(), deposit.frame.ground
    if not deposit.thickness or ground is None:
        return Geometries(deposit.rock[:, None], np.empty((0, 0, 1)), np.zeros(realisations, int))
    path, *rngs = map(np.random.default_rng, _seeds(seed)[0].spawn(1 + count))
    means, points = np.empty((2, len(deposit.domains) - 1, np.prod(plan.count), count), np.float32)
    for part in deposit.thickness:
        means[part.variables], points[part.variables] = part.field.realise(
            plan, plan.cells(), path, rngs, deposit.neighbours
        )
    column = deposit.cells[:, 0] + plan.count[0] * deposit.cells[:, 1]
    return Geometries(rock_types(ground.depth(deposit.grid.centres(deposit.cells)), means[:, column]), points, of)


def batches(geometries: Geometries, seed: int, fewest: int = 1) -> list[Batch]:
    """At least `fewest`, if there are enough realisations. Fewer are less work, since a batch shares its weights."""
    count = geometries.rock.shape[1]
    paths, seeds = _seeds(seed)[1].spawn(count), _seeds(seed)[2].spawn(len(geometries.of))
    found = []
    for geometry, path in enumerate(paths):
        numbers = np.flatnonzero(geometries.of == geometry)
        pieces = min(max(-(-fewest // count), -(-len(numbers) // _LARGEST_BATCH)), len(numbers))
        rock = geometries.rock[:, geometry].copy()
        found += [Batch(own, rock, path, [seeds[number] for number in own]) for own in np.array_split(numbers, pieces)]
    return found


def draw_batch(deposit: Deposit, batch: Batch) -> Array:
    """[2, variable, block, realisation]: each block's grades, and those at one point of it."""
    path, rngs = np.random.default_rng(batch.path), [np.random.default_rng(seed) for seed in batch.seeds]
    grades = np.empty((2, len(deposit.variables), len(deposit.cells), len(rngs)), np.float32)
    for number, domain in enumerate(deposit.domains):
        blocks = np.flatnonzero(batch.rock == number)
        for variable, value in domain.constant.items():
            grades[:, variable, blocks] = value
        for part in domain.parts if len(blocks) else ():
            drawn = part.field.realise(deposit.grid, deposit.levelled[blocks], path, rngs, deposit.neighbours)
            grades[:, np.array(part.variables)[:, None], blocks] = drawn
    return grades


def _seeds(seed: int) -> list[np.random.SeedSequence]:
    """Those of the geometries, of the paths and of the grades."""
    return np.random.SeedSequence(seed).spawn(3)
