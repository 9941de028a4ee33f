import json
import pickle

import numpy as np
import pytest
from typer.testing import CliRunner

from raymine.cli.main import app
from raymine.examples import write_example
from raymine.formats.problem.problem_file import read_problem_file
from raymine.formats.tables.table import read_table
from raymine.geostat.deposit import fit_deposit, read_samples
from raymine.geostat.realisations import batches, draw_batch, draw_geometries
from raymine.geostat.spec import read_spec
from tests.browser import card, opened, shown_figures, traces
from tests.marks import slow

pytestmark = slow


@pytest.fixture(scope="module")
def laterite(tmp_path_factory):
    spec = write_example("laterite", tmp_path_factory.mktemp("laterite"))
    result = CliRunner().invoke(app, ["simulate", str(spec), "--out", str(spec.with_name("simulated"))])
    assert result.exit_code == 0, result.output
    assert "6 realisations of" in result.output
    return spec.parent


def test_the_laterite_goes_from_holes_to_a_problem(laterite):
    assert all("generated" in (laterite / name).read_text() for name in ("simulation.yaml", "problem.yaml"))
    problem = read_problem_file(laterite / "problem.yaml")
    assert problem.notes == ()
    assert (problem.material[:, 0] == problem.material[:, 1]).all()
    assert (problem.material[:, 0] != problem.material[:, 2]).any()
    for field in json.loads((laterite / "simulated" / "simulation.json").read_text())["fields"]:
        for figures in field["variables"].values():
            assert figures["simulated_mean"] == pytest.approx(figures["declustered_mean"], rel=0.08)
            assert 0.7 < figures["cover"] < 0.9


def test_the_page_shows_every_check_and_the_blocks_own_tonnes(laterite, browser):
    blocks = np.genfromtxt(laterite / "simulated" / "blocks.csv", delimiter=",", names=True)
    titles = (
        *("Histograms", "Variograms", "Cross-variograms", "Indicator variograms of the domains", "Left-out samples"),
        *(
            "Third-order cumulants",
            "Decorrelation of the factors",
            "Grades above the cut-off",
            "Ratios above the cut-off",
        ),
    )
    with opened(browser, laterite / "simulated" / "validation.html") as page:
        assert shown_figures(page)["blocks"] == len(blocks)
        for title in titles:
            assert all(any(value is not None for value in trace["y"]) for trace in traces(page, title).values()), title
        card(page, "Variograms").locator("select").select_option(label="SAP: ni")
        curve = traces(page, "Tonnes above the cut-off")["P50"]
    tonnes = [432 * blocks[f"density_{n}"] @ (blocks[f"ni_{n}"] >= curve["x"][10]) for n in range(1, 7)]
    assert curve["y"][10] == pytest.approx(np.median(tonnes), rel=1e-3)


def test_names_stay_text(site, browser):
    name = "=</script><img src=x onerror=alert(1)>"
    site.columns[name] = site.columns["au"]
    site.run(variables=[name, "cu"], name=name)
    assert site.path.read_text().startswith(f"x,y,z,'{name}_1,")
    with opened(browser, site.path.with_name("validation.html")) as page:
        assert page.locator("h1").inner_text() == name


def test_a_worker_draws_the_same_from_read_only_arrays(laterite):
    spec, spot = read_spec(laterite / "simulation.yaml")
    deposit = fit_deposit(spec, spot, read_samples(spec, spot, []), [])
    geometries = draw_geometries(deposit, spec.seed, 3, 6)
    buffers = []  # as Ray's object store passes them
    content = pickle.dumps((deposit, batches(geometries, spec.seed, 6)[3]), 5, buffer_callback=buffers.append)
    copy, batch = pickle.loads(content, buffers=[bytes(buffer) for buffer in buffers])
    assert not copy.cells.flags.writeable
    written = read_table(laterite / "simulated" / "blocks.csv")
    assert (draw_batch(copy, batch)[0, 0, :, 0] == written.numbers(written.require("ni_4")).astype(np.float32)).all()
