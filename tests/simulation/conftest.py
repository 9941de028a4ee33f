import json

import numpy as np
import pytest

from raymine.formats.tables.table import read_table
from raymine.simulation import simulate
from tests.browser import browser  # noqa: F401


class Site:
    """A folder with 300 scattered samples of two correlated grades, and a SPEC for them."""

    def __init__(self, folder):
        rng, self.folder = np.random.default_rng(0), folder
        x, y, z = (rng.random((300, 3)) * [100, 80, 20]).T
        wave = np.sin(x / 12) + np.cos(y / 9) + 0.5 * rng.standard_normal(300)
        self.columns = {
            "x": x,
            "y": y,
            "z": z,
            "cu": np.exp(wave / 2),
            "au": np.exp(wave / 2 + rng.normal(0, 0.4, 300)),
        }
        self.spec = {
            "format": 1,
            "samples": "samples.csv",
            "variables": ["cu", "au"],
            "grid": {"origin": [5, 5, 2.5], "size": [10, 10, 5], "count": [10, 8, 4], "points": [2, 2, 1]},
            "variograms": {"nugget": 0.2, "structures": [{"model": "spherical", "sill": 0.8, "ranges": 40}]},
            "realisations": 4,
        }

    def write(self, name, columns):
        rows = [columns, *zip(*columns.values(), strict=True)]
        (self.folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))

    def run(self, out="out", options=None, **keys):
        self.write("samples.csv", self.columns)
        spec = {key: value for key, value in (self.spec | keys).items() if value is not None}
        (self.folder / "spec.yaml").write_text(json.dumps(spec, indent=1))
        self.path = simulate(self.folder / "spec.yaml", out=self.folder / out, **options or {})
        self.summary = json.loads(self.path.with_name("simulation.json").read_text())
        self.notes, self.blocks = " ".join(self.summary["notes"]), read_table(self.path)
        return self

    def __getitem__(self, name):
        """[block] for a plain column, [block, realisation] for numbered ones."""
        found = [
            self.blocks.data.column(n).to_numpy()
            for n, own in enumerate(self.blocks.names)
            if own.rsplit("_", 1)[0] == name
        ]
        return found[0] if name in self.blocks.names else np.column_stack(found)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)
