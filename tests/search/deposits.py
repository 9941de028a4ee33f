"""Generated deposits of a few thousand blocks, with problems on them as planners write them."""

import numpy as np

from tests.cases import write_case

FLAT = "0.9"


def pod_blocks(shape=(10, 16, 24), realisations=1):
    """Barren rock with a pod of about 1.5 g/t under cover, and a few rich blocks at the surface in one corner."""
    rng, (z, y, x) = np.random.default_rng(0), np.indices(shape).reshape(3, -1)
    in_pod = np.hypot((x - 12) / 3.2, (y - 8) / 3.2) ** 2 + ((z - 6) / 2.2) ** 2 < 1
    grade = np.where(in_pod, 1.5, np.where((x < 2) & (y < 2) & (z == shape[0] - 1), 6.0, 0.02))
    table = {"x": (10 * x).tolist(), "y": (10 * y).tolist(), "z": (10 * z).tolist()}
    grades = grade * rng.lognormal(0, 0.15, (realisations, len(x)))
    return table | {f"au_{number}": row.round(4).tolist() for number, row in enumerate(grades, 1)}


def pod_case(folder, recovery=FLAT):
    mine = {
        "blocks": "blocks.csv",
        "realisations": 1,
        "slope": 45,
        "attributes": {"tonnes": "2.5 * volume", "gold": "tonnes * au"},
        "materials": {"ore": {"where": "au > 0.4", "to": ["mill"]}, "waste": {"to": ["dump"]}},
        "cash": "-7 * tonnes",
        "targets": {"fleet": {"of": "tonnes", "max": 6e5}},
    }
    mill = {"define": {"head": "gold / tonnes"}, "cash": f"({recovery}) * gold * 50 - 14 * tonnes"}
    spec = {"format": 1, "periods": 4, "discount_rate": 0.08, "curves": {"curve": [[0.3, 0.3], [0.6, 0.8], [1, 0.9]]}}
    nodes = {"mill": mill | {"capacity": {"tonnes": 1.5e5}}, "dump": {}}
    return write_case(folder, spec | {"mines": {"pit": mine}, "nodes": nodes}, blocks=pod_blocks())


def graded_blocks(shape=(6, 12, 12), realisations=3):
    """Grade falls off from the middle, so that there is a cut-off to choose."""
    rng, (z, y, x) = np.random.default_rng(1), np.indices(shape).reshape(3, -1)
    trend = 0.05 + 2.2 * np.exp(-((x - 5.5) ** 2 + (y - 5.5) ** 2) / 12 - (z - 2) ** 2 / 8)
    table = {"x": (20 * x).tolist(), "y": (20 * y).tolist(), "z": (10 * z).tolist()}
    grades = trend * rng.lognormal(0, 0.35, (realisations, len(x)))
    return table | {f"au_{number}": row.round(3).tolist() for number, row in enumerate(grades, 1)}


def graded_spec(periods=6, realisations=3, money=1):
    """The deposit lasts about six years, which are cut into the periods. Each block weighs 10,000 t."""
    mine = {
        "blocks": "blocks.csv",
        "realisations": realisations,
        "slope": 40,
        "attributes": {"tonnes": "2.5 * volume", "gold": "tonnes * au"},
        "materials": {"rock": {"to": ["mill", "dump"], "clusters": 8, "by": ["au"]}},
        "cash": f"-{3 * money} * tonnes",
        "targets": {"fleet": {"of": "tonnes", "max": 6e6 / periods}},
    }
    mill = {"cash": f"{45 * money} * gold - {14 * money} * tonnes", "capacity": {"tonnes": 2.4e6 / periods}}
    spec = {"format": 1, "periods": periods, "discount_rate": 1.1 ** (6 / periods) - 1}
    return spec | {"mines": {"pit": mine}, "nodes": {"mill": mill | {"overflow": "dump"}, "dump": {}}}


def graded_case(folder, spec):
    return write_case(folder, spec, blocks=graded_blocks(realisations=spec["mines"]["pit"]["realisations"]))
