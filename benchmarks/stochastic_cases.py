"""Generated stochastic linear cases of 800 blocks, 8 realisations and 4 periods, and a plain integer programme of them.

The programme is written from the arrays here, and shares no code with raymine. All economics are assumed.
"""

import csv
import json
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import highspy
import numpy as np
from scipy.ndimage import gaussian_filter

SHAPE, REALISATIONS, PERIODS, RATE = (5, 10, 16), 8, 4, 0.1  # cells along z, y and x
PRICE, MILLING, DIGGING = 5500.0, 11.0, 2.2  # per tonne of copper, of feed and of rock
FLEET, LEAST_FEED, MOST_FEED, UNDER, OVER = 1.3e6, 0.5e6, 0.55e6, 4.0, 25.0
LEAST_COPPER, MOST_COPPER, MOST_ARSENIC, OFF_COPPER, OFF_ARSENIC = 0.005, 0.008, 0.0003, 4000.0, 1e5


@dataclass(frozen=True)
class Case:
    tonnes: np.ndarray  # [block]
    copper: np.ndarray  # [realisation, block], in tonnes
    arsenic: np.ndarray
    blending: bool


def generate(seed: int, blending: bool) -> Case:
    rng = np.random.default_rng(seed)

    def field() -> np.ndarray:
        smooth = gaussian_filter(rng.standard_normal(SHAPE), (1.0, 1.6, 1.6), mode="wrap")
        return ((smooth - smooth.mean()) / smooth.std()).ravel()

    depth = np.indices(SHAPE)[0].ravel()[::-1]
    tonnes, trend, impurity = rng.uniform(9000, 11000, depth.size).round(), field() + 0.3 * (depth - 2), field()
    copper = [0.0028 * np.exp(0.7 * trend + 0.35 * field()) for _ in range(REALISATIONS)]
    arsenic = [0.00025 * np.exp(0.5 * impurity + 0.2 * trend + 0.25 * field()) for _ in range(REALISATIONS)]
    return Case(tonnes, (tonnes * copper).round(3), (tonnes * arsenic).round(4), blending)


def write(case: Case, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    columns = dict(zip("zyx", 10 * np.indices(SHAPE).reshape(3, -1), strict=True)) | {"t": case.tonnes}
    for name, table in (("cu", case.copper), ("ars", case.arsenic)):
        columns |= {f"{name}_{number}": values for number, values in enumerate(table, 1)}
    with (folder / "blocks.csv").open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*(values.tolist() for values in columns.values()), strict=True)])
    targets = {"feed": {"of": "tonnes", "min": LEAST_FEED, "max": MOST_FEED, "penalty": {"under": UNDER, "over": OVER}}}
    if case.blending:
        grade = {"of": "copper", "per": "tonnes", "min": LEAST_COPPER, "max": MOST_COPPER, "penalty": OFF_COPPER}
        targets |= {"grade": grade, "purity": {"of": "arsenic", "per": "tonnes", "max": MOST_ARSENIC}}
        targets["purity"]["penalty"] = OFF_ARSENIC
    mine = {
        "blocks": "blocks.csv",
        "block_size": [10, 10, 10],
        "realisations": REALISATIONS,
        "slope": {"angle": 45, "benches": 1},
        "attributes": {"tonnes": "t", "copper": "cu", "arsenic": "ars"},
        "materials": {"rock": {"to": ["mill", "dump"], "decide": "block"}},
        "cash": f"-{DIGGING} * tonnes",
        "targets": {"fleet": {"of": "tonnes", "max": FLEET}},
    }
    nodes = {"mill": {"cash": f"{PRICE} * copper - {MILLING} * tonnes", "targets": targets}, "dump": {}}
    problem = {"format": 1, "periods": PERIODS, "discount_rate": RATE, "mines": {"pit": mine}, "nodes": nodes}
    (folder / "problem.yaml").write_text(json.dumps(problem, indent=1))
    return folder / "problem.yaml"


def soft_limits(case: Case) -> list[tuple[np.ndarray, float, float]]:
    """For each limit in each realisation: what a milled block adds, the most that is free, and the price beyond it."""
    limits = [(-case.tonnes, -LEAST_FEED, UNDER), (case.tonnes, MOST_FEED, OVER)]
    for copper, arsenic in zip(case.copper, case.arsenic, strict=True) if case.blending else ():
        limits.append((LEAST_COPPER * case.tonnes - copper, 0.0, OFF_COPPER / REALISATIONS))
        limits.append((copper - MOST_COPPER * case.tonnes, 0.0, OFF_COPPER / REALISATIONS))
        limits.append((arsenic - MOST_ARSENIC * case.tonnes, 0.0, OFF_ARSENIC / REALISATIONS))
    return limits


def slopes() -> list[tuple[int, int]]:
    """Pairs of a block and one of the five above it."""
    number = np.arange(np.prod(SHAPE)).reshape(SHAPE)
    steps = (0, 0), (0, 1), (0, -1), (1, 0), (-1, 0)
    return [
        (number[z, y, x], number[z + 1, y + north, x + east])
        for z, y, x, (north, east) in product(range(SHAPE[0] - 1), range(SHAPE[1]), range(SHAPE[2]), steps)
        if 0 <= y + north < SHAPE[1] and 0 <= x + east < SHAPE[2]
    ]


def solve_with_highs(case: Case, seconds: float) -> tuple[float, float]:
    """The best value that HiGHS finds on one core, and its bound."""
    model, count = highspy.Highs(), len(case.tonnes)
    model.silent()
    for name, value in {"time_limit": float(seconds), "parallel": "off", "mip_rel_gap": 1e-6}.items():
        model.setOptionValue(name, value)
    by_end, milled = model.addBinaries(PERIODS, count), model.addBinaries(PERIODS, count)
    margin, objective = PRICE * case.copper.mean(axis=0) - MILLING * case.tonnes, 0
    for period in range(PERIODS):
        dug = by_end[period] - by_end[period - 1] if period else by_end[period]
        model.addConstrs(milled[period] <= dug)
        model.addConstrs(by_end[period, lower] <= by_end[period, upper] for lower, upper in slopes())
        model.addConstr(model.qsum(case.tonnes * dug) <= FLEET)
        cash = model.qsum(margin * milled[period]) - DIGGING * model.qsum(case.tonnes * dug)
        for amounts, most, penalty in soft_limits(case):
            beyond = model.addVariable()
            model.addConstr(model.qsum(amounts.round(6) * milled[period]) - beyond <= most)
            cash = cash - penalty * beyond
        objective = objective + cash * (1 + RATE) ** -(period + 1)
    model.maximize(objective)
    return model.getObjectiveValue(), model.getInfo().mip_dual_bound


def checked_value(case: Case, schedule: Path) -> float:
    """The objective of a written schedule, which must keep the slopes and the fleet's limit."""
    with schedule.open() as file:
        rows = sorted(csv.DictReader(file), key=lambda row: int(row["block"]))
    period = np.array([int(row["period"]) or PERIODS + 1 for row in rows])
    to_mill = np.array([row["destination"] == "mill" for row in rows])
    assert all(period[upper] <= period[lower] for lower, upper in slopes())
    margin, value = PRICE * case.copper.mean(axis=0) - MILLING * case.tonnes, 0.0
    for number in range(1, PERIODS + 1):
        dug, fed = case.tonnes[period == number].sum(), to_mill & (period == number)
        assert dug <= FLEET * (1 + 1e-9)
        penalties = sum(price * max(amounts[fed].sum() - most, 0) for amounts, most, price in soft_limits(case))
        value += (margin[fed].sum() - DIGGING * dug - penalties) / (1 + RATE) ** number
    return value
