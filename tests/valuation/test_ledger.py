"""The compiled flowsheet against the plain valuation, and the ledger against a fresh one after many trials."""

from dataclasses import replace

import numba
import numpy as np
import pytest

import raymine
from raymine.formats.runs.plan_files import read_plan
from raymine.model.plan import open_destinations
from raymine.valuation import ledger as fields
from raymine.valuation.figures import Valuation, shares_by_scenario
from raymine.valuation.ledger import accept, move_block, move_policy, move_share, price, reject
from raymine.valuation.ledger_factory import LedgerFactory, read_excesses
from tests import oracle
from tests.cases import random_case, random_plan
from tests.search.flowsheets import SEEDS, features


@numba.njit(_nrt=False)
def trial(ledger, blocks, policies, shares, keep):
    for row in blocks:
        move_block(ledger, row[0], row[1], row[2])
    for row in policies:
        move_policy(ledger, row[0], row[1], row[2], row[3])
    for change in shares:
        move_share(ledger, int(change[0]), int(change[1]), int(change[2]), change[3])
    price(ledger)
    if keep:
        accept(ledger)
    else:
        reject(ledger)


class Books:
    """A random plan's ledger, and beside it the same decisions in plain arrays."""

    def __init__(self, seed, folder):
        self.path = random_case(seed, folder)
        self.folder = random_plan(seed, self.path, folder / "plan")
        self.problem = problem = raymine.load(self.path)
        self.plan = read_plan(problem, self.folder, complete=True)
        self.lanes = problem.scenarios.shape[1]
        self.shares = shares_by_scenario(problem.flowsheet, self.plan, np.arange(self.lanes)).copy()
        self.ledgers = LedgerFactory(problem, self.plan.clusters, self.lanes)
        self.ledger = self.ledgers.open(self.plan, problem.scenarios, self.shares)
        self.open_nodes = [open_destinations(problem.flowsheet, material) for material in problem.flowsheet.materials]

    def random_trial(self, rng):
        problem, flowsheet = self.problem, self.problem.flowsheet
        plan = replace(
            self.plan, **{key: getattr(self.plan, key).copy() for key in ("period", "destination", "policy")}
        )
        blocks, policies, changes, shares = [], [], [], self.shares.copy()
        groups = [group for group, kind in enumerate(self.ledgers.material_of) if flowsheet.materials[kind].clusters]
        if groups and rng.random() < 0.3:
            for group in rng.choice(groups, rng.integers(1, 4)):
                material, period = self.ledgers.material_of[group], rng.integers(flowsheet.periods)
                plan.policy[period, group] = node = rng.choice(self.open_nodes[material][period])
                policies.append([list(flowsheet.mines).index(flowsheet.materials[material].mine), group, period, node])
        else:
            for block in rng.permutation(problem.block_count)[: rng.integers(5)]:
                plan.period[block] = period = rng.integers(flowsheet.periods + 1)
                nodes = self.open_nodes[problem.material[block, 0]][period % flowsheet.periods]
                plan.destination[block] = rng.choice(nodes)
                blocks.append([block, period, plan.destination[block]])
        for stream, rows in flowsheet.decided:
            if rng.random() < 0.2:
                period = rng.integers(flowsheet.periods)
                new = rng.dirichlet(np.ones(len(stream.to) + (stream.rule == "share")))[: len(stream.to)]
                for lane in [rng.integers(self.lanes)] if stream.per_scenario else range(self.lanes):
                    shares[rows, period, lane] = new
                    changes += [[row, period, lane, share] for row, share in enumerate(new, rows.start)]
        keep = bool(rng.random() < 0.5)
        moves = np.array(blocks, np.int64).reshape(-1, 3), np.array(policies, np.int64).reshape(-1, 4)
        trial(self.ledger, *moves, np.array(changes, float).reshape(-1, 4), keep)
        if keep:
            self.plan, self.shares = plan, shares


def test_the_seeds_use_every_feature():
    assert set().union(*map(features, SEEDS)) == set().union(*map(features, range(200)))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_compiled_flowsheet_equals_the_oracle(seed, tmp_path):
    books = Books(seed, tmp_path)
    expected, ledger = oracle.value(books.path, books.folder), books.ledger
    assert ledger.totals[fields.OBJECTIVE] == pytest.approx(expected.objective, rel=1e-9)
    worst = read_excesses(ledger).max(axis=0)
    broken = {term.name for term, excess in zip(books.ledgers.compiled.hard, worst, strict=True) if excess > 0}
    assert broken == expected.broken


@pytest.mark.parametrize("seed", SEEDS)
def test_the_ledger_equals_a_fresh_valuation_after_many_trials(seed, tmp_path):
    books, rng = Books(seed, tmp_path), np.random.default_rng(seed)
    ledger, problem, seen = books.ledger, books.problem, set()
    for _ in range(12):
        for _ in range(100):
            books.random_trial(rng)
        fresh = Valuation(problem, books.plan, problem.scenarios, books.shares).figures
        size = abs(fresh.npv.mean) + fresh.penalty
        assert ledger.totals[fields.OBJECTIVE] == pytest.approx(fresh.objective, abs=1e-8 * size)
        assert ledger.counts[fields.BROKEN] == sum(line.startswith("In period") for line in fresh.violations)
        for decisions in ("period", "destination", "policy"):
            assert np.array_equal(getattr(ledger.routing, decisions), getattr(books.plan, decisions))
        assert np.array_equal(books.ledgers.lane_shares(books.ledgers.share_rows(ledger)), books.shares)
        seen.add(fresh.objective)
    assert len(seen) == 12
