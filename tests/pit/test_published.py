"""Ultimate pits that others have published: MineLib's (Espinoza et al., 2013) and MineFlow's (Deutsch et al., 2022)."""

import pytest

from raymine.formats.minelib import read_minelib
from raymine.formats.problem.problem_file import read_problem_file
from raymine.pit.closure import maximum_closure
from tests.cases import write_case


def ultimate_pit(problem):
    values = problem.amounts[:, 0, problem.flowsheet.attributes.index("value")].copy()
    pit = maximum_closure(problem.arcs, values)
    return values[pit].sum(), pit.sum()


def one_mine(folder, **mine):
    return read_problem_file(
        write_case(folder, {"format": 1, "periods": 1, "discount_rate": 0, "mines": {"pit": mine}})
    )


@pytest.mark.parametrize(("name", "value"), [("newman1", 26_086_899), ("kd", 652_195_037), ("marvin", 1_415_655_436)])
def test_minelib(data, name, value):
    assert ultimate_pit(read_minelib(data / "minelib" / name / f"{name}.upit"))[0] == pytest.approx(value, abs=1)


def test_marvin_with_raymine_s_own_slopes(data, tmp_path):
    problem = one_mine(
        tmp_path,
        blocks=str(data / "minelib/marvin/marvin.blocks"),
        columns=["id", "ix", "iy", "iz", "tonnes", "au", "cu", "profit"],
        indices=["ix", "iy", "iz"],
        block_size=[30, 30, 30],
        slope=45,
        attributes={"value": "tonnes * (max(profit, 0) - 0.9)"},
    )
    assert ultimate_pit(problem)[0] == pytest.approx(1_415_655_436, abs=1)


def test_bauxite(data, tmp_path):
    problem = one_mine(
        tmp_path,
        blocks=str(data / "grids/bauxite.txt.gz"),
        columns=["value"],
        grid={"origin": [0, 0, 0], "count": [120, 120, 26]},
        block_size=[1, 1, 1],
        slope=45,
        attributes={"value": "value"},
    )
    assert ultimate_pit(problem) == (28_416_592, 74_412)
