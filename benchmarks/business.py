"""Purchases, modes and closure, against all choices written out, a dynamic programme and fixed designs.

Two problems are solved at a time, on a core each. `expansion=60` runs one part for 60 s.
"""

import json
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from itertools import combinations_with_replacement, product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import raymine
from benchmarks.common import WORK, example, heading, millions, row, run_parts, variant
from benchmarks.gauntlet.deposits import SHAPES, SLOPE, generate_deposit

Spec = dict[str, Any]

KINDS = {"line and closure": 7, "satellite": 6, "grind": 5, "trucks": 6, "closure and tax": 12}  # and their periods
SCREENING, FINALISTS = 2, 3  # seconds for each written-out choice; how many of the best get the whole time


def in_pairs(job: Any, arguments: Iterable[Any]) -> Iterator[Any]:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield from pool.map(job, arguments)


def solve(path: Path, seconds: float, **options: Any) -> raymine.Result:
    result = raymine.solve(path, time=seconds, islands=1, tracking=False, **options)
    assert result.feasible
    return result


def save(spec: Spec, path: Path) -> Path:
    path.write_text(json.dumps(spec, indent=1))
    return path


def write_case(number: int, folder: Path) -> Spec:
    """A generated deposit of about 6,000 blocks, with one or two strategic decisions. All values are assumed."""
    rng, (kind, periods) = np.random.default_rng([number, 1964]), list(KINDS.items())[number % len(KINDS)]
    folder.mkdir(parents=True, exist_ok=True)
    mines, reserves = {}, []
    for name, blocks in [("north", 6000), ("south", 2500)][: 1 + (kind == "satellite")]:
        deposit = generate_deposit(rng, SHAPES[(number + len(mines)) % 3], blocks, 4, 1.9)
        (folder / f"{name}.csv").write_text(deposit.table())
        reserves.append(deposit.rough_reserve(0.42))
        mines[name] = {
            "blocks": f"{name}.csv",
            "realisations": 4,
            "slope": SLOPE,
            "attributes": {"tonnes": "2.6 * volume", "gold": "tonnes * au"},
            "materials": {"rock": {"to": ["mill", "dump"], "clusters": 12, "by": ["au"]}},
            "cash": "-3 * tonnes",
        }
    rock, ore, grade = reserves[0]
    margin, feed, fleet = ore * (48 * grade - 15), round(0.8 * ore / periods), round(1.2 * rock / periods)
    spec: Spec = {"format": 1, "periods": periods, "discount_rate": 0.1, "scenarios": "paired", "mines": mines}
    capacity, cash, trucks = str(feed), "48 * gold - 15 * tonnes", str(fleet)
    if "closure" in kind:
        spec["life"] = {"fixed_cost": round(0.25 * margin / periods), "closure_cost": round(0.03 * margin)}
    if kind == "line and closure":
        spec["investments"] = {"line": {"cost": round(0.04 * margin), "lead": 1}}
        capacity = f"{feed} * (0.7 + 0.6 * line)"
    elif kind == "satellite":
        mines["south"]["life"] = {"opening_cost": round(0.01 * margin), "fixed_cost": round(0.015 * margin)}
    elif kind == "grind":
        spec["modes"] = {"grind": {"fine": {"gain": 1.02, "rate": 0.9}, "coarse": {"gain": 0.98, "rate": 1.1}}}
        capacity, cash = f"{feed} * rate", f"gain * {cash}"
    elif kind == "trucks":
        spec["investments"] = {"trucks": {"cost": round(0.012 * margin), "lasts": 3, "max": 2}}
        trucks = f"{fleet} * (0.4 + 0.25 * trucks)"
    else:
        spec |= {"initial_capital": round(0.15 * margin), "tax": {"rate": 0.3, "depreciation": 8}}
        capacity = str(round(1.3 * feed))
    spec["nodes"] = {"mill": {"cash": cash, "capacity": {"tonnes": capacity}, "overflow": "dump"}, "dump": {}}
    return spec | {"targets": {"fleet": {"of": " + ".join(f"{name}.tonnes" for name in mines), "max": trucks}}}


def write_out(spec: Spec) -> Iterator[Spec]:
    """Every choice as a problem of its own, with parameters by period in place of the decisions."""
    lasts = range(1, spec["periods"] + 1) if "life" in spec else [spec["periods"]]
    for last in lasts:
        plain = deepcopy({key: spec[key] for key in spec if key not in ("life", "investments", "modes")})
        plain, period, life = plain | {"periods": last, "cash": "-costs"}, np.arange(last), spec.get("life", {})
        costs = life.get("fixed_cost", 0) + life.get("closure_cost", 0) * (period == last - 1)
        choices: list[dict[str, np.ndarray]] = [{"costs": 0 * period}]
        for name, own in spec.get("investments", {}).items():
            age = period[:, None] - np.append(period, 10 * last) - own.get("lead", 0)
            serves = (age >= 0) & (age < own.get("lasts", last))
            bought = combinations_with_replacement(range(last + 1), own.get("max", 1))
            counts = [np.bincount(when, minlength=last + 1) for when in bought]
            choices = [{name: serves @ count, "costs": own["cost"] * count[:-1]} for count in counts]
        for options in spec.get("modes", {}).values():
            choices = [
                {key: np.array([each[key] for each in chosen]) for key in chosen[0]} | {"costs": 0 * period}
                for chosen in product(options.values(), repeat=last)
            ]
        if own := plain["mines"].get("south", {}).pop("life", None):
            plain["mines"]["south"]["targets"] = {"open": {"of": "tonnes", "max": "1e9 * is_open"}}
            runs = [(a <= period) & (period <= b) for a, b in [(1, 0), *combinations_with_replacement(period, 2)]]
            choices = [
                {"is_open": run * 1, "costs": run * (own["fixed_cost"] + own["opening_cost"] * (run.cumsum() == 1))}
                for run in runs
            ]
        for choice in choices:
            choice["costs"] = choice["costs"] + costs
            yield plain | {"parameters": {key: values.tolist() for key, values in choice.items()}}


def compare_with_choices(number: int, seconds: float) -> tuple[int, raymine.Result, float]:
    folder = WORK / "business" / str(number)
    spec = write_case(number, folder)
    paths = [save(plain, folder / f"choice-{at}.yaml") for at, plain in enumerate(write_out(spec))]
    screened = {path: solve(path, SCREENING).objective for path in paths}
    finalists = sorted(paths, key=screened.__getitem__)[-FINALISTS:]
    best = max(*screened.values(), *(solve(path, seconds / FINALISTS).objective for path in finalists))
    return len(paths), solve(save(spec, folder / "problem.yaml"), seconds), best


def choices(seconds: str = "60") -> None:
    heading("Case", "Decisions", "Choices", "Best written out", "All at once", "Share", "Gap")
    found = in_pairs(partial(compare_with_choices, seconds=float(seconds)), range(10))
    for number, (count, own, best) in enumerate(found):
        assert own.bound >= best
        cells = millions(best), millions(own.objective), f"{own.objective / best:.2%}", f"{own.gap:.1%}"
        row(number, list(KINDS)[number % len(KINDS)], count, *cells)


LANE = """
format: 1
periods: 20
discount_rate: 0.15
life: {fixed_cost: 300}
mines:
  pit:
    blocks: benches.csv
    block_size: [1, 1, 100]
    slope: 45
    attributes: {tonnes: t, metal: t * grade}
    materials: {rock: {to: [mill, dump], clusters: 20, by: [grade]}}
    cash: -1 * tonnes
    targets: {mining: {of: tonnes, max: 150}}
nodes:
  mill: {cash: (25 - 5) * metal - 2 * tonnes, capacity: {tonnes: 50, metal: 40}}
  dump: {}
"""
GRADES = (np.arange(20) + 0.5) / 20


def write_lane_case(folder: Path, benches: int) -> Path:
    """1,000 t with grades spread evenly from 0 to 1. Each bench has a block of each grade, and needs all above it."""
    folder.mkdir(parents=True, exist_ok=True)
    blocks = product(range(benches), enumerate(GRADES))
    rows = [f"{x},0,{100 * z},{1000 / benches / len(GRADES)},{grade}" for z, (x, grade) in blocks]
    (folder / "benches.csv").write_text("\n".join(["x,y,z,t,grade", *rows]))
    (folder / "problem.yaml").write_text(LANE)
    return folder / "problem.yaml"


def solve_lane_exactly(step: float = 0.25) -> float:
    """A dynamic programme over the tonnes that are left. Each period chooses a cut-off and how much to mine."""
    ore = np.arange(len(GRADES), 0, -1) / len(GRADES)
    metal, mined = GRADES[::-1].cumsum()[::-1] / len(GRADES), step * np.arange(1, round(150 / step) + 1)[:, None]
    fits = (mined * ore <= 50 + 1e-9) & (mined * metal <= 40 + 1e-9)
    profit = np.where(fits, mined * (20 * metal - 2 * ore - 1) - 300, -np.inf).max(axis=1)
    value = np.zeros(round(1000 / step) + 1)
    for left in range(1, len(value)):
        later = value[left - 1 :: -1][: len(profit)]
        value[left] = max((profit[: len(later)] + later).max() / 1.15, 0.0)
    return float(value[-1])


def list_lane_cut_offs(path: Path, plan: raymine.Plan) -> list[float]:
    """For each period that mills, the cut-off that its share of ore stands for."""
    profiles = raymine.evaluate(path, plan).profiles
    flows = zip(profiles["mill", "tonnes"][:, 0], profiles["pit", "tonnes"][:, 0], strict=True)
    return [1 - milled / mined for milled, mined in flows if milled]


def lane(seconds: str = "30") -> None:
    path = write_lane_case(WORK / "business" / "lane", 200)
    own, exact = solve(path, float(seconds)), solve_lane_exactly()
    cut_offs = " ".join(f"{each:.2f}" for each in list_lane_cut_offs(path, own.plan))
    heading("`--time`", "NPV", "Dynamic programme", "Against it", "Cut-off by period")
    row(seconds, f"{own.objective:,.1f}", f"{exact:,.1f}", f"{own.objective / exact - 1:+.2%}", cut_offs)


def fix_design(text: str) -> str:
    """No second line, and the first fleet is replaced like for like whenever it wears out."""
    text = re.sub(r"investments:\n(  .*\n)+", "", text).replace("0.12 * main.tonnes", "0.12 * main.tonnes + renewal")
    renewal = "  renewal: {1: 0, 7: 30e6, 8: 0}\n"
    return text.replace("parameters:\n", f"parameters:\n  second_line: 0\n  trucks: {{1: 0, 8: 6}}\n{renewal}")


def fix_grind(text: str, option: str) -> str:
    return re.sub(rf"    (?!{option})(fine|coarse): .*\n", "", text)


def solve_expansion(path: Path, seconds: float) -> tuple[float, float, float, float | None]:
    result = solve(path, seconds, out=WORK / "runs" / f"expansion-{path.stem}")
    return result.objective, result.holdout.objective, result.bound, result.gap


def expansion(seconds: str = "300") -> None:
    both = example("expansion")
    cases = {
        "neither, fine": variant(both, "fine", lambda text: fix_grind(fix_design(text), "fine")),
        "neither, coarse": variant(both, "coarse", lambda text: fix_grind(fix_design(text), "coarse")),
        "investments, fine": variant(both, "bought-fine", partial(fix_grind, option="fine")),
        "investments, coarse": variant(both, "bought-coarse", partial(fix_grind, option="coarse")),
        "modes": variant(both, "modes", fix_design),
        "both": both,
        "both, linear form": variant(both, "linear", lambda text: text.replace("recovery * yield(head)", "recovery")),
    }
    found = dict(zip(cases, in_pairs(partial(solve_expansion, seconds=float(seconds)), cases.values()), strict=True))
    base = max(found["neither, fine"], found["neither, coarse"])[1]
    heading("Decided", "`--time`", "Objective", "Held out", "Gain, held out", "Bound", "Gap")
    for name, (objective, held_out, bound, gap) in found.items():
        proof = ("", millions(bound), f"{gap:.1%}") if gap else (f"{held_out / base - 1:+.1%}", "", "")
        row(name, seconds, millions(objective), millions(held_out), *proof)


if __name__ == "__main__":
    run_parts({"lane": lane, "choices": choices, "expansion": expansion})
