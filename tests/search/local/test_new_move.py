"""The architecture page's kind of move is one new file, and annealing takes it up with no other change."""

import json
import subprocess
import sys

import pytest

from tests import oracle
from tests.manual.pages import TOP, blocks_of
from tests.marks import slow
from tests.methods.cases import direct_case

# The folder stands in for `moves/`, which a test must not write to.
SCRIPT = """
import gc, json, sys
from pathlib import Path

gc.set_threshold(200_000)
from raymine.search.local import moves
moves.__path__.append(sys.argv[1] + "/moves")

import numpy as np
import raymine
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.budget import Budget
from raymine.search.local.context import make_context
from raymine.search.local.move_registry import NUMBERS

problem, rng = raymine.load(Path(sys.argv[1], "problem.yaml")), np.random.default_rng(0)
run = AnnealingRun(make_context(problem, {}, rng), empty_plan(problem, {}), None, Cooling(0.5, strict=True), rng)
raymine.evaluate(problem, run.cool(Budget(Monitor(), work=50_000)), out=Path(sys.argv[1], "run"))
kind = NUMBERS["pair_shift"]
print(json.dumps([run.chain.tried[kind], run.chain.reward[kind], run.incumbent.objective[0]]))
""".lstrip()


@slow
def test_the_move_of_the_architecture_page_is_drawn_gains_and_keeps_the_rules(tmp_path):
    path = direct_case(tmp_path, least=0)
    (tmp_path / "moves").mkdir()
    (tmp_path / "moves/pair_shift.py").write_text(blocks_of("architecture", "python")[0].text)
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], cwd=TOP, text=True)
    (tried, reward, objective), expected = json.loads(printed), oracle.value(path, tmp_path / "run")
    assert tried > 500 and reward > 0
    assert expected.feasible and expected.objective == pytest.approx(objective) and objective > 0
