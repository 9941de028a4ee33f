"""Price paths from a model, and the errors of the keys on risk."""

import numpy as np
import pytest

import raymine
from raymine.report.paired import paired_difference
from raymine.search.linear.mean_paths import average_price_paths
from tests.search.small import bench, mine, small_case

GEOMETRIC = {"model": "geometric", "start": 100, "volatility": 0.2, "paths": 20_000}
REVERTING = GEOMETRIC | {"model": "reverting", "mean": 200, "half_life": 2}
FEW = GEOMETRIC | {"paths": 5}


def load(folder, parameters, cash="metal", pit=None, **keys):
    nodes = {"mill": {"cash": cash}, "dump": {}}
    return raymine.load(
        small_case(folder, bench([1], [2]), nodes, pit, **{"periods": 4, "parameters": parameters, **keys})
    )


def test_paths_have_the_moments_of_their_models(tmp_path):
    models = {"a": GEOMETRIC | {"drift": 0.05}, "b": REVERTING | {"correlation": {"a": -0.6}}}
    paths, years = (
        load(tmp_path, models, period_length={1: 0.5, 3: 2}).flowsheet.parameters,
        np.array([0.25, 0.75, 2, 4]),
    )
    assert paths["a"].mean(axis=1) == pytest.approx(100 * 1.05**years, rel=0.01)
    assert np.log(paths["a"]).std(axis=1) == pytest.approx(0.2 * np.sqrt(years), rel=0.02)
    assert paths["b"].mean(axis=1) == pytest.approx(200 * 0.5 ** (0.5 ** (years / 2)), rel=0.01)
    assert np.log(paths["b"]).var(axis=1) == pytest.approx(0.04 * (1 - 0.5**years) / np.log(2), rel=0.04)
    assert np.corrcoef(np.log(paths["a"][0]), np.log(paths["b"][0]))[0, 1] == pytest.approx(-0.6, abs=0.02)


def test_a_seed_gives_the_same_paths_for_good_and_more_paths_keep_the_first(tmp_path):
    few, more = (load(tmp_path, {"a": FEW | {"paths": count}}).flowsheet.parameters["a"] for count in (5, 9))
    assert np.array_equal(few, more[:, :5])
    assert few[0, 0] == pytest.approx(133.6240374822718, rel=1e-12)
    assert not np.isin(load(tmp_path, {"a": FEW | {"seed": 1}}).flowsheet.parameters["a"], few).any()


def test_modelled_paths_are_drawn_together_and_the_last_are_held_out(tmp_path):
    problem = load(tmp_path, {"a": FEW | {"holdout": 2}, "b": FEW | {"holdout": 2, "correlation": {"a": 1}}})
    assert problem.scenarios.T.tolist() == [[orebody, path, path] for orebody in (0, 1) for path in (0, 1, 2)]
    assert problem.held_out.T.tolist() == [[orebody, path, path] for orebody in (0, 1) for path in (3, 4)]
    change = np.array([1.0, 5, 9, 1, 5, 9])
    assert paired_difference(0 * change, change, problem.scenarios) == paired_difference(
        0 * change, change, problem.scenarios[:2]
    )


@pytest.mark.parametrize(("cash", "scenarios"), [("(a + b) * metal", 2), ("a * b * metal", 10)])
def test_the_mean_path_stands_in_only_where_cash_is_linear_in_them_together(cash, scenarios, tmp_path):
    assert average_price_paths(load(tmp_path, {"a": FEW, "b": FEW}, cash)).scenarios.shape[1] == scenarios


def reacting(**keys):
    return mine() | {"materials": {"ore": {"to": ["mill", "dump"], "clusters": 2, "by": ["g"], **keys}}}


@pytest.mark.parametrize(
    ("parameters", "keys", "message"),
    [
        ({}, {"risk": {"weight": 1.5}}, r"risk\.weight .*1"),
        ({}, {"risk": {"weight": 0.5, "tail": 0}}, r"risk\.tail .*0"),
        ({}, {"risk": {"weight": 0.5, "tail": 10}}, r"risk\.tail .*1"),
        ({"a": 5}, {"pit": reacting(reacts_to={"a": 3})}, r"reacts_to\.a has no paths.*Give it `paths` or a `model`"),
        ({"price": FEW}, {"pit": reacting(reacts_to={"prise": 3})}, "is not a parameter. Did you mean `price`"),
        ({"a": FEW}, {"pit": reacting(reacts_to={"a": 1})}, r"reacts_to\.a .*2"),
        ({"a": FEW}, {"pit": reacting(reacts_to={"a": 2}, to=["mill"])}, "needs a policy to vary"),
        ({"a": FEW, "b": FEW}, {"pit": reacting(reacts_to={"a": 9, "b": 9})}, "combinations of classes to 81"),
        ({"a": FEW | {"holdout": 5}}, {}, "leaves none of the 5 paths"),
        ({"a": FEW | {"volatility": 20}}, {}, r"a\.volatility .*2"),
        ({"a": FEW | {"model": "reverting"}}, {}, "lacks `half_life`"),
        ({"a": FEW | {"mean": 3}}, {}, "is for `model: reverting`"),
        ({"a": FEW, "b": GEOMETRIC}, {}, "drawn together"),
        ({"a": FEW | {"correlation": {"b": 0.5}}, "b": 3}, {}, "is no other parameter with a `model`"),
        ({"a": FEW | {"correlation": {"b": 0.5}}, "b": FEW | {"correlation": {"a": 0.4}}}, {}, "Keep one"),
        (
            {"a": FEW, "b": FEW, "c": FEW | {"correlation": {"a": 0.9, "b": 0.9}}},
            {},
            r"c\.correlation cannot hold.*Move them towards 0",
        ),
    ],
)
def test_bad_input_gets_its_line_and_a_remedy(parameters, keys, message, tmp_path):
    with pytest.raises(raymine.InputError, match=rf"problem\.yaml:\d+: .*{message}"):
        load(tmp_path, parameters, **keys)
