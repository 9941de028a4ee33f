"""Problems of a few blocks whose best plans are plain arithmetic."""

from tests.cases import write_case
from tests.oracle.reading import read_rows


def mine(to="mill", **keys):
    """A mine of `blocks.csv`, whose blocks weigh 10 and have the grade `g`."""
    usual = {"blocks": "blocks.csv", "block_size": [1, 1, 1], "slope": 45}
    usual |= {"attributes": {"tonnes": 10, "metal": "10 * g"}, "materials": {"ore": {"to": to}}}
    return usual | keys


def bench(*realisations):
    """Blocks side by side, with a list of grades for each realisation."""
    count = len(realisations[0])
    table = {"x": list(range(count)), "y": [0] * count, "z": [0] * count}
    return table | {f"g_{number}": list(grades) for number, grades in enumerate(realisations, 1)}


def small_case(folder, blocks, nodes, pit=None, **keys):
    """Write a problem, by default of one period, with no discounting."""
    count = sum(name.startswith("g_") for name in blocks)
    mines = {"pit": {"realisations": count} | (pit or mine())}
    spec = {"format": 1, "periods": 1, "discount_rate": 0, "mines": mines, "nodes": nodes}
    return write_case(folder, spec | keys, blocks=blocks)


def periods_in(run):
    return [int(row["period"]) for row in read_rows(run / "schedule.csv")]


def plan_files(run):
    return [(run / f"{name}.csv").read_text() for name in ("schedule", "clusters", "policy", "streams")]
