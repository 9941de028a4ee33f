"""`evaluate` on MineLib's CPIT schedules gives their published values (Espinoza et al., 2013)."""

import numpy as np
import pytest

import raymine
from tests.cases import write_table


@pytest.mark.parametrize(("name", "value"), [("newman1", 23_483_671), ("kd", 396_858_193), ("marvin", 820_726_048)])
def test_a_published_schedule_has_its_published_value(data, name, value, tmp_path):
    folder = data / "minelib" / name
    block, _, period, fraction = np.loadtxt(folder / f"{name}_cpit.sol").T
    assert (fraction == 1).all()
    write_table(tmp_path / "schedule.csv", {"block": block.astype(int), "period": period.astype(int) + 1})
    result = raymine.evaluate(folder / f"{name}.cpit", tmp_path)
    assert result.feasible
    assert result.objective == pytest.approx(value, abs=1)
