import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from raymine.examples import write_example
from raymine.formats.tables.arrow import to_numpy


@pytest.mark.parametrize(
    ("chunks", "kind"),
    [([[1.5, None], [2.0]], "double"), ([], "double"), ([[1, None, 3]], "int8"), ([[True, False], [True]], "bool")],
)
def test_columns_convert_as_pyarrow_converts_them(chunks, kind):
    column = pa.chunked_array(chunks, kind)
    for part in (column, column[1:]):
        np.testing.assert_array_equal(to_numpy(part), part.to_numpy())


def test_reading_a_problem_imports_no_pandas(tmp_path):
    code = "import sys, raymine; raymine.load(sys.argv[1]); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, write_example("nickel", tmp_path)]).returncode == 0
