"""Ragged block models for the hard rules on shapes: hillsides, holes, blocks with no mass and unequal sides."""

import math

import numpy as np

import raymine
from raymine.pit.arcs import latest_above, top_down
from tests.cases import write_case
from tests.oracle import room

SIZES = ([10, 10, 10], [10, 15, 5], [12, 8, 6])


def ragged_case(folder, seed, columns=None, mines=1, **keys):
    """Write a problem whose mines have random rules, unless `keys` give them. Some blocks are worth mining."""
    rng, tables = np.random.default_rng(seed), {}
    spec = {"format": 1, "periods": int(rng.integers(1, 6)), "discount_rate": 0.1, "mines": {}}
    for name in ["pit", "far", "free"][:mines]:
        shape = int(rng.integers(3, 7)), int(rng.integers(1, 12)), columns or int(rng.integers(4, 14))
        z, y, x = np.indices(shape).reshape(3, -1)
        is_ground = z <= shape[0] - 1 - rng.uniform(0, 3) * x / shape[2] - rng.uniform(0, 0.2) * y
        is_kept = is_ground & (rng.random(len(z)) > rng.choice([0, 0.03, 0.15])) | (z + y + x == 0)
        tonnes = np.where(rng.random(len(z)) < rng.choice([0, 0.05]), 0, rng.integers(5, 15, len(z)))
        table = {"i": x, "j": y, "k": z, "t": tonnes, "v": tonnes * rng.normal(0.3, 2, len(z)).round(2)}
        tables[name] = {key: values[is_kept].tolist() for key, values in table.items()}
        rules = {"mining_width": float(rng.choice([16, 25, 30, 40, 55, 70]))} if rng.random() < 0.85 else {}
        if not rules or rng.random() < 0.3:
            rules["sink_rate"] = {"max": rng.choice([5, 10, 21], spec["periods"]).tolist()}
        spec["mines"][name] = {
            "blocks": f"{name}.csv",
            "indices": ["i", "j", "k"],
            "block_size": SIZES[rng.integers(len(SIZES))],
            "slope": 50,
            "attributes": {"tonnes": "t", "value": "v"},
            "cash": "value",
            "targets": {"fleet": {"of": "tonnes", "max": int(tonnes[is_kept].sum() * rng.uniform(0.1, 0.4)) + 20}},
        } | ({} if name == "free" else keys or rules)
    return write_case(folder, spec, **tables)


def load_ragged(folder, seed, **keys):
    return raymine.load(ragged_case(folder, seed, **keys))


def random_schedule(problem, rng):
    """[block] periods that keep the slopes, with broad and narrow cuts."""
    period = np.full(problem.block_count, problem.periods, np.int16)
    for _ in range(rng.integers(2, 25)):
        mine = problem.mines[rng.integers(len(problem.mines))]
        cell = np.column_stack(np.unravel_index(mine.cells.index, mine.cells.shape))
        near = (np.abs(cell - cell[rng.integers(len(cell))]) <= [0, *rng.integers(0, 6, 2)]).all(axis=1)
        cone = top_down(problem.arcs, mine.blocks.start + np.flatnonzero(near))
        period[cone] = np.minimum(period[cone], rng.integers(problem.periods))
    return latest_above(problem.arcs, top_down(problem.arcs, np.arange(len(period))), period)


def plain_breaches(problem, period):
    """The blocks that break the rules, ascending, by the plain statement of those."""
    found = []
    for mine in problem.mines:
        z, y, x = np.unravel_index(mine.cells.index, mine.cells.shape)
        blocks = range(mine.blocks.start, mine.blocks.stop)
        cells = zip(x.tolist(), y.tolist(), z.tolist(), strict=True)
        block_at = {cell: block for cell, block in zip(cells, blocks, strict=True) if problem.amounts[block, 0, 0]}
        schedule = {cell: period[at] if period[at] < problem.periods else math.inf for cell, at in block_at.items()}
        broken = room.without_room(schedule, mine.mining_width, mine.cells.size) if mine.mining_width else set()
        if mine.hard_sink_rate is not None:
            broken |= room.too_deep(schedule, mine.hard_sink_rate.__getitem__, mine.cells.size[2])
        found += [block_at[cell] for cell in broken]
    return sorted(found)
