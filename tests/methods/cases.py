"""Problems that the methods' tests share, so that few flowsheets are compiled."""

import numpy as np

from raymine.methods import choose
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.context import make_context
from raymine.search.starts.start import start_from_relaxation
from tests.cases import write_table
from tests.search.small import mine, small_case


def pit_blocks(seed=0, shape=(4, 3, 4)):
    rng, (z, y, x) = np.random.default_rng(seed), np.indices(shape).reshape(3, -1)
    grades = rng.lognormal(-0.4, 0.6, len(x)) * rng.lognormal(0, 0.3, (3, len(x)))
    table = {"x": x.tolist(), "y": y.tolist(), "z": z.tolist(), "t": rng.integers(8, 13, len(x)).tolist()}
    return table | {f"g_{number}": row.round(3).tolist() for number, row in enumerate(grades, 1)}


def direct_case(folder, seed=0, shape=(4, 3, 4), least=40, periods=3, **keys):
    """One that every method fits. It has a hard maximum, a hard minimum and a soft band."""
    scale = int(np.prod(shape)) / 30 / periods
    pit = mine(
        attributes={"tonnes": "t", "metal": "t * g"},
        materials={"rock": {"to": ["mill", "dump"], "decide": "block"}},
        cash="-1.5 * tonnes",
        targets={"fleet": {"of": "tonnes", "max": 200 * scale}},
        **keys,
    )
    feed = {"of": "tonnes", "min": least * scale, "max": 100 * scale}
    band = {"of": "metal", "per": "tonnes", "min": 1.0, "max": 1.4, "penalty": 5}
    nodes = {"mill": {"cash": "12 * metal - 6 * tonnes", "targets": {"feed": feed, "band": band}}, "dump": {}}
    return small_case(folder, pit_blocks(seed, shape), nodes, pit, periods=periods, discount_rate=0.15)


def bench_by_bench(folder):
    """A poor but feasible plan for the usual `direct_case`: 8 blocks a period from the top, three of them milled."""
    blocks = np.arange(47, 23, -1)
    table = {"mine": ["pit"] * 24, "block": blocks.tolist(), "period": (np.arange(24) // 8 + 1).tolist()}
    write_table(folder / "schedule.csv", table | {"destination": (["mill"] * 3 + ["dump"] * 5) * 3})
    return folder


def started(problem, method, kind="cones"):
    """A method with a context and a state for its `advance`."""
    rng, empty, search = np.random.default_rng(0), empty_plan(problem, fit_clusters(problem)), choose(method, {})
    context = make_context(problem, empty.clusters, rng)
    start = start_from_relaxation(context, empty, None, Budget(Monitor()), rng, kind, search.method.needs_every_block)
    return search.method, start.context, start.state
