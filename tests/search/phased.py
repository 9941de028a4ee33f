"""Ragged block models with phases, and a plan's faults by the plain statement of the rules."""

import math

import numpy as np

import raymine
from raymine.pit.arcs import top_down
from tests.oracle import phases
from tests.search.wide import ragged_case


def load_phased(folder, seed, designed, mines=1):
    """Given designs are bowls or strips. Some undercut their slopes, skip a number or are too narrow."""
    rng = np.random.default_rng(seed)
    designs = ["(i < 4) + 2 * (i >= 4)", "1 + (i + j - k > 2) + (i + j - k > 7)", "(3 - 2 * (i < 3 + k)) * (j < 8)"]
    rules = {"count": int(rng.integers(1, 5))} if designed else {"of": designs[seed % 3]}
    rules |= {"benches_per_period": int(rng.integers(1, 4))} if rng.random() < 0.7 else {}
    if rng.random() < 0.6:
        rules["lead"] = [{"min": 0, "max": 1}, {"max": 0}, {"min": 0}, {"min": 1, "max": 2}][rng.integers(4)]
        rules.pop("benches_per_period", None) if rules["lead"].get("min") else None
    keys = {"phases": rules} | ({"mining_width": float(rng.choice([16, 25, 30]))} if rng.random() < 0.6 else {})
    keys |= {"sink_rate": {"max": 11}} if rng.random() < 0.25 else {}
    return raymine.load(ragged_case(folder, seed, mines=mines, **keys))


def plain_phase_faults(problem, plan):
    """The names of the broken rules, over all mines."""
    broken = set()
    for mine in (mine for mine in problem.mines if mine.phases):
        z, y, x = np.unravel_index(mine.cells.index, mine.cells.shape)
        cells = enumerate(zip(x.tolist(), y.tolist(), z.tolist(), strict=True), mine.blocks.start)
        cell_of = {block: cell for block, cell in cells if problem.amounts[block, : mine.searched, 0].any()}
        period = {
            cell: plan.period[at] if plan.period[at] < problem.periods else math.inf for at, cell in cell_of.items()
        }
        phase, rules = {cell: max(int(plan.phase[at]), 0) for at, cell in cell_of.items()}, mine.phases
        rates = [None] * problem.periods if rules.benches_per_period is None else rules.benches_per_period
        lead = rules.lead and dict(zip(("min", "max"), rules.lead, strict=True))
        broken |= phases.broken_in_schedule(period, phase, range(problem.periods), rates.__getitem__, lead)
        if rules.design is None:
            cones = {cell: top_down(problem.arcs, np.array([at])).tolist() for at, cell in cell_of.items()}
            above = {cell: [cell_of[at] for at in cone if at in cell_of] for cell, cone in cones.items()}
            broken |= phases.broken_in_design(period, phase, rules.most, above.get, mine.mining_width, mine.cells.size)
    return broken
