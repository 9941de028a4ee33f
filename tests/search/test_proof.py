"""Bounds for curved cash, uncertain prices and the CVaR: none lies below the best of all plans."""

import numpy as np
import pytest

import raymine
from raymine.errors import Place
from raymine.model.expressions import parse
from raymine.search.overestimate.envelopes import fit_convex_cover, fit_tangents
from raymine.search.overestimate.intervals import Arithmetic, Interval
from raymine.search.overestimate.trees import read_tree
from tests.marks import slow
from tests.search.enumeration import best_objective, linear_case, with_a_business_case, with_more_choices
from tests.search.small import bench, mine, small_case

CURVE = [[0.2, 0.3], [0.6, 0.8], [1.1, 0.75], [1.6, 0.95]]
RECOVERIES = (
    "curve(head)",
    "0.95 * (1 - exp(-2 * head))",
    "head / (head + 0.3)",
    "0.9 if head >= 1.2 else 0.75 if head > 0.6 else 0.4",
    "max(0, 0.97 - 0.2 / head)",
    "min(0.95, max(0, 0.8 + 0.2 * log(max(head, 1e-6))))",
    "curve(metal / max(tonnes, 1))",
    "curve(head) * (1 - 0.01 * tonnes)",
    "sqrt(head) / 1.5",
)
EXTRAS = (
    "0.5 * price * min(metal, 9)",
    "-3 * max(tonnes - 11, 0)",
    "-(20 if tonnes > 0 else 0)",
    "(15 if metal > 12 else 0)",
    "-0.1 * tonnes ** 2",
    "max(metal - tonnes, 0) * (period - 1.5) * 8",
    "-2 * abs(metal - tonnes)",
    "6 * sqrt(metal)",
    "-(9 if head < 0.8 else 0)",
    "-0.1 * price * metal * (price > 11)",
)


def with_curves(spec, rng):
    mill = spec["nodes"]["mill"]
    spec["curves"], mill["define"] = {"curve": CURVE}, {"head": "metal / tonnes", "recovery": rng.choice(RECOVERIES)}
    mill["cash"] = mill["cash"].replace("price * metal", "1.3 * recovery * metal * price")
    if rng.random() < 0.3:
        mill["targets"]["sold"] = {"of": "recovery * metal", "min": 6, "max": 14, "penalty": 3}


def with_kinks(spec, rng):
    mill = spec["nodes"]["mill"]
    mill["define"], mill["cash"] = {"head": "metal / tonnes"}, " + ".join([mill["cash"], *rng.sample(EXTRAS, 2)])
    if rng.random() < 0.3:
        spec["cash"] = "-0.1 * mill.cash - 0.5 * max(pit.tonnes - mill.tonnes - 8, 0)"


def with_paths(spec, rng):
    spec["parameters"]["price"] = {"paths": "price.csv"}
    if rng.random() < 0.3 and {mine["realisations"] for mine in spec["mines"].values()} != {1}:
        spec["scenarios"] = "paired"
    elif "investments" not in spec:
        spec |= {"tax": {"rate": 0.3, "depreciation": 0}}  # or the mean path would do
    return {"price": {path: [round(rng.uniform(3, 22), 1) for _ in range(spec["periods"])] for path in "ab"}}


def with_reactions(spec, rng):
    with_more_choices(spec, rng)
    for own in spec["mines"].values():
        if "clusters" in (ore := own["materials"]["ore"]):
            ore["reacts_to"] = {"price": 2}
    return with_paths(spec, rng)


def with_risk(spec, rng):
    spec["risk"] = {"weight": rng.choice([0.4, 1]), "tail": rng.choice([0.2, 0.5, 0.7])}
    return with_paths(spec, rng) if rng.random() < 0.6 else None


def with_all_and_a_business_case(spec, rng):
    with_a_business_case(spec, rng)
    with_curves(spec, rng)
    tables = with_risk(spec, rng)
    spec.pop("scenarios", None)
    return tables


@pytest.mark.parametrize(
    ("edit", "count"),
    [
        (with_curves, 18),
        (with_kinks, 18),
        (with_paths, 6),
        (with_reactions, 6),
        (with_risk, 10),
        (with_all_and_a_business_case, 6),
    ],
)
@slow
def test_no_bound_is_below_the_best_of_all_plans(edit, count, tmp_path):
    gaps = []
    for seed in range(500, 500 + count):
        path = linear_case(seed, tmp_path / str(seed), edit=edit)
        result, best = raymine.solve(path, rounds=1), best_objective(path)
        if result.feasible:
            assert result.bound is not None, (seed, result.notes)
            assert result.bound >= max(result.objective, -np.inf if best is None else best) - 1e-6, seed
            gaps.append(result.gap)
    assert len(gaps) > count / 2
    assert min(gaps) < 0.3, "a bound should be of some use"


@pytest.mark.parametrize("text", [f"metal * ({each})" for each in RECOVERIES] + list(EXTRAS))
def test_an_interval_holds_every_value_within_it(text, tmp_path):
    mill = {"define": {"head": "metal / tonnes"}, "cash": "metal"}
    path = small_case(tmp_path, bench([1]), {"mill": mill}, parameters={"price": 1}, curves={"curve": CURVE})
    flowsheet, rng = raymine.load(path).flowsheet, np.random.default_rng(0)
    tree = read_tree(flowsheet, flowsheet.nodes["mill"], parse(text, Place(""), {"curve": np.array(CURVE)}))
    low, width = rng.uniform(0, 2, 5000) * (rng.uniform(size=5000) < 0.9), rng.uniform(0, 0.3, 5000) ** 2
    grade, mass, price = (
        low + width * rng.choice([0, 0.3, 1], 5000),
        30 * rng.uniform(size=5000) ** 3,
        rng.uniform(9, 13, 5000),
    )
    numbers = {"tonnes": mass, "metal": grade * mass, "price": price, "period": 1.0}
    true = tree.calculate(lambda name: numbers[getattr(name, "attribute", name)])
    ranges = {"tonnes": (1.0, 1.0, 1.0), "metal": (low, low + width, 1.0), "price": (9.0, 13.0), "period": (1.0, 1.0)}
    for arithmetic in (Arithmetic(30.0, max), Arithmetic(30.0, min)):
        found = arithmetic.evaluate(
            tree, lambda leaf: Interval(*ranges[getattr(leaf.detail, "attribute", leaf.detail)])
        )
        assert (found.low * mass**found.power <= true + 1e-9).all()
        assert (found.high * mass**found.power >= true - 1e-9).all()


def test_a_cover_is_convex_lies_above_and_is_close_where_the_weight_is():
    def metal(grade):
        return grade * np.interp(grade, [0, 0.2, 0.5, 1.2], [0, 0.66, 0.84, 0.92])

    grades = np.linspace(0, 3, 3001)
    cover = fit_convex_cover(lambda low, high: metal(high), grades, np.exp(-((grades - 0.5) ** 2) / 0.01))
    assert (cover(grades) >= metal(grades)).all()
    assert np.diff(cover(grades), 2).min() > -1e-12
    assert cover(0.5) == pytest.approx(metal(0.5), rel=0.01)


def test_tangents_touch_the_concave_envelope():
    slopes, intercepts = fit_tangents(lambda low, high: np.sqrt(high), 0.0, 100.0, np.array([4.0, 25.0]))
    assert slopes == pytest.approx([0.25, 0.1], rel=0.02)
    assert intercepts == pytest.approx([1, 2.5], rel=0.02)
    assert fit_tangents(lambda low, high: np.where(low > 0, 1.0, np.inf), 0.0, 1.0, np.ones(1)) is None


def test_a_quota_is_bounded_exactly(tmp_path):
    """Three blocks hold 10 of metal each, and only 20 can be sold."""
    nodes = {"mill": {"cash": "5 * min(metal, 20) - tonnes"}}
    result = raymine.solve(small_case(tmp_path, bench([1, 1, 1]), nodes), rounds=1)
    assert (result.objective, result.bound) == (80, pytest.approx(80, rel=1e-3))


@pytest.mark.parametrize(
    ("nodes", "keys", "reason"),
    [
        ({"mill": {"cash": "metal"}}, {"cash": "pit.metal * mill.tonnes / 100"}, "reads more than one flow"),
        (
            {
                "mill": {"outputs": {"rich": {"to": "port", "carries": {"metal": "sqrt(metal)"}}}},
                "port": {"cash": "metal"},
            },
            {},
            "what mill.outputs.rich carries is not linear",
        ),
    ],
)
def test_where_no_over_estimate_is_known_the_note_says_why(nodes, keys, reason, tmp_path):
    result = raymine.solve(small_case(tmp_path, bench([1, 2]), nodes, mine(), **keys), rounds=1)
    assert result.bound is None
    assert any(note.startswith("No bound is proven") and reason in note for note in result.notes)
