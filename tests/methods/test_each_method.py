"""What sets each method apart, against enumeration or plain arithmetic."""

import itertools
import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import raymine
from raymine.islands.codec import decode, encode
from raymine.methods.closures import redraw_boundary
from raymine.methods.evolution import Evolution, EvolutionMemory
from raymine.methods.network_flow import longest_path
from raymine.methods.swarm import Swarm, SwarmMemory
from raymine.methods.tabu import TabuMemory
from raymine.model.progress import Monitor
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.budget import Budget
from raymine.search.crossover.recombine import recombine_plans
from raymine.search.local.encoding import Encoding
from raymine.search.local.move_registry import NUMBERS
from tests import oracle
from tests.cases import write_table
from tests.islands.cases import pile_case
from tests.marks import slow
from tests.methods.cases import direct_case, started
from tests.search.enumeration import best_objective, linear_case, with_direct_clusters, with_direct_routes
from tests.search.small import bench, mine, periods_in, small_case


def row_case(folder, grades, fleet, periods):
    """Blocks side by side, each worth 10 times its grade, of which a period takes so many."""
    pit = mine(materials={}, cash="metal", targets={"fleet": {"of": "tonnes", "max": 10 * fleet}})
    return small_case(folder, bench(grades), {}, pit, periods=periods, discount_rate=0.25)


def from_periods(path, periods, method, **settings):
    write_table(path.parent / "given/schedule.csv", {"block": range(len(periods)), "period": periods})
    options = {"settings": {"start": "empty"} | settings, "start": path.parent / "given", "out": path.parent / "run"}
    raymine.solve(path, rounds=3, method=method, **options)
    return periods_in(path.parent / "run")


@pytest.mark.parametrize("edit", [with_direct_routes, with_direct_clusters])
@pytest.mark.parametrize("seed", range(400, 406))
@slow
def test_milp_proves_the_best_of_all_plans(seed, edit, tmp_path):
    path = linear_case(seed, tmp_path, edit=edit)
    result, optimum = raymine.solve(path, rounds=3, method="milp", settings={"start": "empty"}), best_objective(path)
    assert result.feasible == (optimum is not None)
    if result.feasible:
        assert (result.objective, result.gap) == (pytest.approx(optimum, abs=1e-6), pytest.approx(0, abs=1e-9))


def test_auto_comes_near_the_published_optimum_of_newman1(data):
    result = raymine.solve(data / "minelib/newman1/newman1.cpit", rounds=25)
    assert 0.999 * 24_176_865 <= result.objective <= 24_176_865.5 <= result.bound


def test_milp_refuses_a_large_problem(tmp_path):
    with pytest.raises(raymine.InputError, match="for small problems, and this has 72,000 choices"):
        raymine.solve(direct_case(tmp_path, shape=(10, 30, 30), periods=4), method="milp")


@pytest.mark.parametrize("seed", range(5))
def test_the_longest_path_is_that_of_a_graph_library(seed):
    rng = np.random.default_rng(seed)
    weights = np.where(rng.random((5, 4, 4)) < 0.3, -np.inf, rng.normal(size=(5, 4, 4)))
    weights[:, 0, 0] = 0
    graph = nx.DiGraph()
    for (layer, before, node), weight in np.ndenumerate(weights):
        if np.isfinite(weight):
            graph.add_edge((layer - 1, before), (layer, node), weight=-weight)
    lengths = nx.single_source_bellman_ford_path_length(graph, (-1, 0))
    length, path = longest_path(weights)
    assert length == pytest.approx(max(-value for (layer, _), value in lengths.items() if layer == 4))
    assert weights[range(5), [0, *path[:-1]], path].sum() == pytest.approx(length)


@slow
def test_network_flow_moves_a_chain_through_a_full_period(tmp_path):
    """The rich block can only come forward if the waste over it makes room, at a loss of its own."""
    pit = mine(materials={}, cash="metal", targets={"fleet": {"of": "tonnes", "max": 10}})
    blocks = {"x": [0, 0], "y": [0, 0], "z": [0, 1], "g_1": [9, -1]}
    path = small_case(tmp_path, blocks, {}, pit, periods=3, discount_rate=0.25)
    assert from_periods(path, [3, 2], "descent") == [3, 2]
    assert from_periods(path, [3, 2], "network-flow") == [2, 1]


@pytest.mark.parametrize("method", ["descent", "tabu", "closures", "windows"])
def test_full_periods_are_sorted_by_trading_blocks(method, tmp_path):
    path = row_case(tmp_path, [1, 2, 3, 4, 5, 6], 3, 2)
    assert from_periods(path, [1, 1, 1, 2, 2, 2], method) == [2, 2, 2, 1, 1, 1]


def test_descent_ends_where_no_shift_or_exchange_gains(tmp_path):
    problem = raymine.load(direct_case(tmp_path, shape=(2, 4, 4), least=0, periods=4))
    result = raymine.solve(problem, time=600, method="descent", settings={"start": "cones", "partners": 32})
    period, shifts = result.plan.period, itertools.product(range(32), (-1, 1))
    moves = [{block: step} for block, step in shifts if 0 <= period[block] + step <= 4]
    moves += [{one: 1, other: -1} for one, other in np.argwhere(period[:, None] + 1 == period)]
    feasible = 0
    for move in moves:
        changed = period.copy()
        changed[list(move)] += list(move.values())
        other = raymine.evaluate(problem, replace(result.plan, period=changed))
        feasible += other.feasible
        assert not other.feasible or other.objective <= result.objective + 1e-9
    assert feasible > 5


def test_tabu_gets_past_where_descent_ends(tmp_path):
    problem, options = raymine.load(direct_case(tmp_path, shape=(4, 5, 6), least=0)), {"settings": {"start": "cones"}}
    stuck = raymine.solve(problem, rounds=50, method="descent", **options)
    assert raymine.solve(problem, rounds=5, method="tabu", start=stuck.plan, **options).objective > stuck.objective + 1


def test_tabu_remembers_where_blocks_have_been_and_diversifying_widens_that(tmp_path):
    tabu, context, state = started(raymine.load(direct_case(tmp_path, shape=(4, 9, 9), least=0)), "tabu")
    visited = []
    for diversify in (0, 40):
        method = tabu.model_copy(update={"diversify": diversify, "patience": 50})
        visited.append(
            np.count_nonzero(method.advance(context, state, Budget(Monitor(), work=1e5)).recall(TabuMemory).visits)
        )
    assert 0 < visited[0] < visited[1]


def test_a_closure_trades_one_cone_for_a_richer_one(tmp_path):
    """Two columns of three blocks, with the ore at the bottom: no trade of single blocks gains."""
    blocks = {"x": [0, 9] * 3, "y": [0] * 6, "z": [0, 0, 1, 1, 2, 2], "g_1": [5, 9, -1, -1, -1, -1]}
    pit = mine(materials={}, cash="metal", targets={"fleet": {"of": "tonnes", "max": 30}})
    problem = raymine.load(small_case(tmp_path, blocks, {}, pit, periods=2, discount_rate=0.25))
    _, context, state = started(problem, "closures")
    poor_first = replace(state.current.plan, period=np.array([0, 1] * 3, np.int16))
    found = redraw_boundary(context, poor_first, np.zeros((2, 1)), np.arange(6), 0, np.random.default_rng(2))
    assert found.period.tolist() == [1, 0] * 3


@pytest.mark.parametrize(
    ("method", "settings"),
    [("swarm", {}), ("swarm", {"topology": "global"}), ("swarm", {"heuristics": False}), ("evolution", {})],
    ids=str,
)
def test_a_population_finds_the_best_destinations_and_split(method, settings, tmp_path):
    """The mill's 30 tonnes go to the three best blocks, and its 120 of metal fill the dear buyer's 45 first."""
    mill = {"capacity": {"tonnes": 30}, "outputs": {"metal": {"to": ["dear", "cheap"]}}}
    dear = {"cash": "3 * metal", "targets": {"most": {"of": "metal", "max": 45, "penalty": 5}}}
    nodes = {"mill": mill, "dear": dear, "cheap": {"cash": "metal"}, "dump": {}}
    pit = mine(materials={"ore": {"to": ["dump", "mill"], "decide": "block"}})
    path = small_case(tmp_path, bench([1, 5, 2, 4, 3]), nodes, pit)
    write_table(tmp_path / "fixed.csv", {"block": range(5), "period": [1] * 5})
    result = raymine.solve(path, rounds=4, method=method, settings=settings, fix_schedule=tmp_path / "fixed.csv")
    assert result.objective == pytest.approx(3 * 45 + 75, rel=1e-4)


@pytest.mark.parametrize(("name", "kind"), [("swarm", SwarmMemory), ("evolution", EvolutionMemory)])
def test_a_population_outlasts_its_round_and_takes_in_a_better_plan(name, kind, tmp_path, monkeypatch):
    method, context, state = started(raymine.load(pile_case(tmp_path)), name)
    first = method.advance(context, state, Budget(Monitor(), work=600))
    assert first.recall(kind).key
    better = method.advance(context, first, Budget(Monitor(), work=10**5)).current
    assert better.beats(first.current)

    monkeypatch.setattr(Encoding, "population", lambda *_: pytest.fail("the population was drawn anew"))
    stored = decode(encode(replace(first, current=better, best=better)), better.plan)
    memory = method.advance(context, stored, Budget(Monitor(), work=1)).recall(kind)
    before, after = (each.particles[2] if name == "swarm" else each.agents for each in (first.recall(kind), memory))
    (changed,) = np.flatnonzero((before != after).any(axis=1))
    assert np.array_equal(after[changed], Encoding(context, better.plan, np.random.default_rng(0)).start)


def test_a_ring_follows_its_neighbours_and_a_global_swarm_the_best():
    values = np.array([0, 9, 1, 2, 5, 3, 4])
    assert Swarm(neighbours=1)._leaders(values).tolist() == [1, 1, 1, 4, 4, 4, 6]
    assert Swarm(topology="global")._leaders(values).tolist() == [1] * 7


def test_offspring_are_rand_1_bin():
    agents = np.repeat(10.0 ** np.arange(5)[:, None], 2000, axis=1)
    children = Evolution(crossover=0.3, weight=0.5).offspring(agents, np.random.default_rng(0))
    for parent, child in zip(agents[:, 0], children, strict=True):
        [mutant] = set(child) - {parent}
        others = itertools.permutations(set(agents[:, 0]) - {parent}, 3)
        assert mutant in {base + 0.5 * (plus - minus) for base, plus, minus in others}
        assert np.mean(child == mutant) == pytest.approx(0.3, abs=0.04)


def test_annealing_learns_to_draw_less_of_a_move_that_never_pays(tmp_path):
    """No block is better off at the dump, which charges more than any block earns."""
    path = direct_case(tmp_path, least=0)
    path.write_text(path.read_text().replace("dump: {}", "dump: {cash: -1e4 * tonnes}"))
    _, context, state = started(raymine.load(path), "annealing")
    shares = []
    for learning in (0, 1):
        cycle = AnnealingRun(
            context, state.current.plan, state.prices, Cooling(0.3, learning=learning), np.random.default_rng(0)
        )
        cycle.cool(Budget(Monitor(), work=200_000))
        shares.append(cycle.chain.tried[NUMBERS["block_destination"]] / cycle.chain.tried.sum())
    assert shares[1] < shares[0] / 3


def test_settings_reach_the_method_and_the_summary(tmp_path):
    problem, values = raymine.load(direct_case(tmp_path, shape=(4, 9, 9), least=0)), set()
    for particles in ("2", 40):
        settings = {"particles": particles, "start": "cones"}
        values.add(raymine.solve(problem, rounds=1, method="swarm", settings=settings, out=tmp_path / "run").objective)
    assert len(values) == 2
    written = json.loads((tmp_path / "run/summary.json").read_text())["settings"]
    assert (written["particles"], written["start"], written["topology"]) == (40, "cones", "ring")


@pytest.mark.parametrize("method", ["auto", "annealing", "tabu", "milp"])
def test_a_run_ends_once_its_gap_is_proven(method, tmp_path):
    path = direct_case(tmp_path, least=0)
    assert raymine.solve(path, rounds=0, settings={"start": "empty"}).gap > 0.1
    result = raymine.solve(path, time=3600, gap=0.1, method=method, settings={"start": "empty"}, out=tmp_path / "run")
    assert 1 - oracle.value(path, tmp_path / "run").objective / result.bound <= 0.1
    assert not result.interrupted


def test_a_gap_that_was_not_proven_is_noted(tmp_path):
    result = raymine.solve(direct_case(tmp_path), rounds=1, gap=1e-6, method="descent")
    assert "The run ended before it proved a gap of 1e-06." in result.notes


def test_a_child_takes_the_better_side_of_each_region(tmp_path):
    """Each parent has one pair of periods in the right order and one in the wrong."""
    _, context, state = started(raymine.load(row_case(tmp_path, [4, 3, 2, 1], 1, 4)), "auto")
    parents = [replace(state.current.plan, period=np.array(order, np.int16)) for order in ([0, 1, 3, 2], [1, 0, 2, 3])]
    assert recombine_plans(context, *parents, Budget(Monitor())).period.tolist() == [0, 1, 2, 3]
