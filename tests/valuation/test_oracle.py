"""`evaluate` on random flowsheets and plans, against the plain valuation and against the laws of bookkeeping."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pytest

import raymine
from raymine.model import schema
from tests import oracle
from tests.cases import MONEYED, PHASED, RISKY, RandomCase, random_case, random_plan, write_case, write_table
from tests.oracle.reading import read_rows
from tests.rail.cases import railed

SEEDS = [*range(PHASED.stop), *MONEYED, *RISKY]


class Case(NamedTuple):
    problem: oracle.reading.Problem
    expected: oracle.Valuation
    result: object

    def mean(self, location, quantity):
        """[period], as raymine reports it."""
        return self.result.profiles[location, quantity][:, 0]


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-6)


def spread(values):
    return np.stack([values.mean(axis=-1), *np.percentile(values, [10, 50, 90], axis=-1)], axis=-1)


def check_figures(figures, expected):
    assert figures.scenarios == len(expected.npv)
    assert np.array(figures.npv) == close(spread(expected.npv))
    assert figures.penalty == close(expected.penalty)
    assert figures.objective == close(expected.objective)
    assert figures.cvar == (close(expected.cvar) if expected.risk else None)
    assert figures.feasible == expected.feasible, (figures.violations, expected.broken)
    for name in expected.broken:
        assert any(name in violation for violation in figures.violations), name
    for name, sides in expected.deviations.items():
        assert figures.deviations[name] == close(sides), name


def check_profiles(figures, expected):
    for (location, quantity), values in expected.flows.items():
        if (location, quantity) in figures.profiles or not quantity.startswith(("from.", "out.")) or values.any():
            np.testing.assert_allclose(
                figures.profiles[location, quantity], spread(values), 1e-9, 1e-6, err_msg=f"{location}.{quantity}"
            )


def check_balance(case):
    problem = case.problem
    plants = [node for node in problem.nodes if node not in problem.piles]
    senders = [name for name in [*problem.mines, *plants] if {"materials", "outputs"} & problem.locations[name].keys()]
    for name in problem.attributes:
        for pile, spec in problem.piles.items():
            change = case.mean(pile, name) - case.mean(pile, f"out.{name}")
            assert case.mean(pile, f"stock.{name}") == close(spec.get("opening", {}).get(name, 0) + change.cumsum())
        entered = sum(case.mean(source, f"out.{name}").sum() for source in senders)
        entered += sum(spec.get("opening", {}).get(name, 0) for spec in problem.piles.values())
        treated = sum(case.mean(plant, name).sum() for plant in plants)
        stock = sum(case.mean(pile, f"stock.{name}")[-1] for pile in problem.piles)
        assert entered == close(treated + stock + case.expected.in_transit[name]), name
    for mine in (name for name, mine in problem.mines.items() if mine.materials):
        assert all(case.mean(mine, f"out.{name}") == close(case.mean(mine, name)) for name in problem.attributes)


def check_stocks(case):
    for pile in case.problem.piles:
        for name in case.problem.attributes:
            assert case.result.profiles[pile, f"stock.{name}"].min() >= 0, (pile, name)


def check_provenance(case):
    for node, attribute in product(case.problem.nodes, case.problem.attributes):
        origins = [name for location, name in case.result.profiles if location == node and name.startswith("from.")]
        origins = [name for name in origins if name.endswith(f".{attribute}")]
        feed, nothing = case.mean(node, attribute), np.zeros(len(case.problem.periods))
        by_mine = [name for name in origins if name.count(".") == 2]
        by_material = [name for name in origins if name.count(".") == 3 or name.startswith("from.opening.")]
        for parts in (by_mine, by_material):
            assert sum((case.mean(node, name) for name in parts), nothing) == close(feed), node


@pytest.mark.parametrize("seed", SEEDS)
def test_evaluate_equals_the_oracle_and_its_books_balance(seed, tmp_path):
    path = random_case(seed, tmp_path)
    plan = random_plan(seed, path, tmp_path / "plan")
    case = Case(oracle.read_problem(path), oracle.value(path, plan), raymine.evaluate(path, plan))
    check_profiles(case.result, case.expected)
    check_figures(case.result, case.expected)
    check_balance(case)
    check_stocks(case)
    check_provenance(case)
    assert (case.result.holdout.scenarios if case.result.holdout else 0) == len(case.problem.held_out)
    if case.expected.holdout:
        check_figures(case.result.holdout, case.expected.holdout)


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_a_plan_that_undercuts_a_block_is_valued_but_infeasible(seed, tmp_path):
    path = random_case(seed, tmp_path)
    plan = random_plan(seed, path, tmp_path / "plan")
    rows = read_rows(plan / "schedule.csv")
    needs = oracle.read_problem(path).mines["north"].predecessors
    above = next(needs[block][0] for block in needs if needs[block] and rows[block]["period"] != "0")
    rows[above]["period"] = 0
    write_table(plan / "schedule.csv", {name: [row[name] for row in rows] for name in rows[0]})
    expected, result = oracle.value(path, plan), raymine.evaluate(path, plan)
    assert "north.slope" in expected.broken
    assert (result.feasible, result.objective) == (False, close(expected.objective))


def test_what_overflows_never_joins_a_queue(tmp_path):
    mine = {"blocks": "blocks.csv", "block_size": 10, "slope": 45, "attributes": {"tonnes": "t"}}
    pile = {"stockpile": {"to": "mill", "mixing": "fifo"}, "capacity": {"tonnes": 60}, "overflow": "dump"}
    spec = {"format": 1, "periods": 2, "discount_rate": 0, "nodes": {"pile": pile, "mill": {}, "dump": {}}}
    spec["mines"] = {"pit": mine | {"materials": {"ore": {"to": "pile"}}}}
    path = write_case(tmp_path, spec, blocks="x,y,z,t\n0,0,0,100\n", schedule="mine,block,period\npit,0,1\n")
    profiles = raymine.evaluate(path, tmp_path).profiles
    assert profiles["mill", "tonnes"][:, 0] == close([0, 60])
    assert profiles["pile", "stock.tonnes"][:, 0] == close([60, 0])


def words(value):
    """Every key and text in a nest of dicts and lists."""
    if isinstance(value, dict | list):
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from words(part)
    elif isinstance(value, str):
        yield value


def test_the_seeds_use_every_key_and_choice():
    sections = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, schema.Section)]
    wanted = {key for section in sections for key in section.model_fields}
    wanted |= {"end", "start", "middle", "paired", "fill", "all", "planned", "per_scenario", "blend", "fifo", "hard"}
    wanted -= {"topography", "boundary", "exclude", "no_data"}  # they only change the blocks: see tests/formats
    wanted -= schema.PathModel.model_fields.keys() - {"paths", "holdout", "start"}  # they only draw paths
    specs = [*(RandomCase(seed).spec for seed in SEEDS), railed(0).spec]  # trains meet the oracle in tests/haul
    assert wanted - {word for spec in specs for word in words(spec)} == set()
